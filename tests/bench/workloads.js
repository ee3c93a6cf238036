// The rows that are measured beside the peer. Before each round, `load` says what to send (see load.js); after it,
// `verify` checks the last answer in more depth than the load generator has time for.
import assert from "node:assert/strict";

import { createRemoteJWKSet, jwtVerify } from "jose";
import * as oidc from "openid-client";

import { ALICE, BATCH, BATCH_JWT, LEDGER } from "../interop/frame/acme.js";
import { discover } from "../interop/frame/relying-party.js";
import { basic, PORTAL } from "./clients.js";
import { onConnections } from "./load.js";
import { Person } from "./person.js";

const SCOPE = "ledger.read";
export const MACHINE_GRANT = `grant_type=client_credentials&scope=${SCOPE}`;
/** Few enough for the peer, whose store keeps only the latest thousand. */
const INTROSPECTED_TOKENS = 256;
const RSA_2048_SIGNATURE_BYTES = 256;

const endpoint = ({ issuer, paths }, name) => new URL(paths[name], issuer).href;

export const grants = (provider, clients, tokenStart = "") => ({
  url: endpoint(provider, "token"),
  turns: clients.map((client) => [basic(client), MACHINE_GRANT]),
  expect: [`"access_token":"${tokenStart}`, '"token_type":"Bearer"', `"scope":"${SCOPE}"`],
  distinct: true,
});

export const introspections = (provider, tokens) => ({
  url: endpoint(provider, "introspection"),
  turns: tokens.map((token) => [basic(LEDGER), `token=${token}`]),
  expect: ['"active":true'],
});

export async function machineTokens({ issuer }) {
  const [batch, tokens] = [await discover(issuer, BATCH), []];
  while (tokens.length < INTROSPECTED_TOKENS) {
    tokens.push((await oidc.clientCredentialsGrant(batch, { scope: SCOPE })).access_token);
  }
  return tokens;
}

/** One for each connection, with a session and a grant of its own. */
function signedIn({ issuer, paths }) {
  return onConnections(issuer, async (connection) => {
    const person = new Person(paths, connection);
    return { person, tokens: await person.redeem(PORTAL, await person.signIn(PORTAL, ALICE)) };
  });
}

/** Each connection repeats `step` as its own person. */
async function asPeople(provider, step) {
  const people = await signedIn(provider);
  return {
    url: provider.issuer,
    async step(connection, index) {
      const own = people[index];
      own.person.connection = connection;
      return (own.tokens = await step(own));
    },
  };
}

function assertDescribesBatch({ active, client_id, scope }) {
  assert.deepEqual({ active, client_id, scope }, { active: true, client_id: BATCH.client_id, scope: SCOPE });
}

async function assertSigned({ issuer }, token, expected) {
  const metadata = (await discover(issuer, PORTAL)).serverMetadata();
  const options = { issuer: metadata.issuer, algorithms: ["RS256"], ...expected };
  await jwtVerify(token, createRemoteJWKSet(new URL(metadata.jwks_uri)), options);
  assert.equal(Buffer.from(token.split(".")[2], "base64url").length, RSA_2048_SIGNATURE_BYTES);
}

const REFERENCE = {
  load: (provider) => grants(provider, [BATCH]),
  async verify({ issuer }, { access_token }) {
    assertDescribesBatch(await oidc.tokenIntrospection(await discover(issuer, LEDGER), access_token));
  },
};
const verifyIdToken = (provider, { id_token }) => assertSigned(provider, id_token, { audience: PORTAL.client_id });

export const WORKLOADS = [
  { id: "reference", title: "Client credentials, reference tokens", target: 3, ...REFERENCE },
  {
    id: "jwt",
    title: "Client credentials, RS256 JWTs",
    target: 1.3,
    load: (provider) => grants(provider, [BATCH_JWT], "eyJ"),
    verify: (provider, { access_token }) => assertSigned(provider, access_token, { audience: "ledger", typ: "at+jwt" }),
  },
  {
    id: "introspection",
    title: "Introspection",
    target: 12,
    load: async (provider) => introspections(provider, await machineTokens(provider)),
    verify: (_, answer) => assertDescribesBatch(answer),
  },
  {
    id: "userinfo",
    title: "Userinfo",
    target: 12,
    load: async (provider) => ({
      url: endpoint(provider, "userinfo"),
      turns: (await signedIn(provider)).map(({ tokens }) => [`Bearer ${tokens.access_token}`, ""]),
      expect: ['"sub":"', '"email":"alice@acme.example"'],
    }),
    verify: (_, { name }) => assert.equal(name, "Alice Tamm"),
  },
  {
    id: "refresh",
    title: "Refresh with rotation and an ID token",
    target: 1.5,
    load: (provider) => asPeople(provider, ({ person, tokens }) => person.refresh(PORTAL, tokens)),
    verify: verifyIdToken,
  },
  {
    id: "code",
    title: "Single sign-on code flow",
    target: 1.5,
    load: (provider) => asPeople(provider, async ({ person }) => person.redeem(PORTAL, await person.singleSignOn(PORTAL))),
    verify: verifyIdToken,
  },
  { id: "postgres", title: "Reference tokens on PostgreSQL", target: 1.5, onPostgres: true, ...REFERENCE },
];
