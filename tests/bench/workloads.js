// The work that servers are compared on. Before each round, `load` says what to send (see load.js); after it,
// `verify` checks the last answer in more depth than the load generator has time for.
import assert from "node:assert/strict";

import { createRemoteJWKSet, jwtVerify } from "jose";

import { BATCH, BATCH_JWT, LEDGER } from "../interop/frame/acme.js";
import { basic, IDENTITY, PORTAL } from "./clients.js";
import { CONNECTIONS, onConnections } from "./load.js";
import { account, claimsOf, LOWEST_COST } from "./people.js";
import { expect, Person } from "./person.js";

const SCOPE = "ledger.read";
export const MACHINE_GRANT = `grant_type=client_credentials&scope=${SCOPE}`;
/** Few enough for `oidc-provider`, whose store keeps only the latest thousand. */
const INTROSPECTED_TOKENS = 256;
const FIRST_USES_PER_SECOND = 1024;
const RSA_2048_SIGNATURE_BYTES = 256;

const endpoint = ({ issuer, paths }, name) => new URL(paths[name], issuer).href;
const machineGrant = ({ quirks }) => MACHINE_GRANT + (quirks?.parameters ?? "");

export const grants = (provider, clients, tokenStart = "") => ({
  url: endpoint(provider, "token"),
  turns: clients.map((client) => [basic(client), machineGrant(provider)]),
  expect: [`"access_token":"${tokenStart}`, `"token_type":"${provider.quirks?.tokenType ?? "Bearer"}"`, `"scope":"${SCOPE}"`],
  distinct: true,
});

export const introspections = (provider, tokens) => ({
  url: endpoint(provider, "introspection"),
  turns: tokens.map((token) => [basic(LEDGER), `token=${token}`]),
  expect: ['"active":true'],
});

/** A new browser each time: the page, and then its form. Each connection is another person's. */
export const signIns = ({ issuer, paths }) => ({
  url: issuer,
  async step(connection, number) {
    const person = new Person(paths, connection);
    return { person, code: await person.signIn(PORTAL, account(number)) };
  },
});

/** Gives `make(connection, number)` for each number below `count`, with all connections at work. */
async function many({ issuer }, count, make) {
  const made = [];
  await onConnections(issuer, async (connection, first) => {
    for (let number = first; number < count; number += CONNECTIONS) made[number] = await make(connection, number);
  });
  return made;
}

export function machineTokens(provider) {
  return many(provider, INTROSPECTED_TOKENS, async (connection) => {
    const answer = await connection.send(provider.paths.token, `authorization: ${basic(BATCH)}\r\n`, machineGrant(provider));
    expect(answer, answer.status === 200);
    return JSON.parse(answer.body).access_token;
  });
}

/** People who each have a session and a grant. */
export function signedIn(provider, count = CONNECTIONS, scope = IDENTITY) {
  return many(provider, count, async (connection, number) => {
    const person = new Person(provider.paths, connection);
    return { person, tokens: await person.redeem(PORTAL, await person.signIn(PORTAL, account(number), scope)) };
  });
}

/** Lets one of `people` take `step` on a connection, and keeps the tokens that it gives. */
const taking = (people, step) => async (connection, number) => {
  const own = people[number];
  own.person.connection = connection;
  return (own.tokens = await step(own));
};

/** Each connection repeats `step` as its own person. */
const asPeople = async (provider, step) => ({ url: provider.issuer, step: taking(await signedIn(provider), step) });

const refresh = ({ person, tokens }) => person.refresh(PORTAL, tokens);

const crowds = new WeakMap();

/** The many people of `first-use`, who sign in once for all its rounds. */
async function crowdOf(provider, { people }) {
  if (!crowds.has(provider)) crowds.set(provider, await signedIn(provider, people, `${IDENTITY} ${SCOPE}`));
  return crowds.get(provider);
}

const introspectionsOf = (provider, crowd) => introspections(provider, crowd.map(({ tokens }) => tokens.access_token));

function assertDescribesBatch({ active, client_id, scope }) {
  assert.deepEqual({ active, client_id, scope }, { active: true, client_id: BATCH.client_id, scope: SCOPE });
}

async function assertSigned(provider, token, expected) {
  const options = { issuer: provider.iss, algorithms: ["RS256"], ...expected };
  await jwtVerify(token, createRemoteJWKSet(new URL(endpoint(provider, "keys"))), options);
  assert.equal(Buffer.from(token.split(".")[2], "base64url").length, RSA_2048_SIGNATURE_BYTES);
}

export async function introspect(provider, api, token) {
  const request = { method: "POST", headers: { authorization: basic(api) }, body: new URLSearchParams({ token }) };
  return (await fetch(endpoint(provider, "introspection"), request)).json();
}

export const REFERENCE = {
  load: (provider) => grants(provider, [BATCH]),
  async verify(provider, { access_token: token }) {
    assert.ok(!token.startsWith("eyJ"), "a reference token is no JWT");
    assertDescribesBatch(await introspect(provider, LEDGER, token));
  },
};
const verifyIdToken = (provider, { id_token }) => assertSigned(provider, id_token, { audience: PORTAL.client_id });

/** A workload's `settings` join the options that its servers start with. A `warmUpLoad` stands in while they warm up. */
export const WORKLOADS = [
  { id: "reference", title: "Reference grants", ...REFERENCE },
  { id: "latency", title: "Reference grants", ...REFERENCE },
  {
    id: "jwt",
    title: "RS256 grants",
    load: (provider) => grants(provider, [BATCH_JWT], "eyJ"),
    verify: (provider, { access_token }) =>
      assertSigned(provider, access_token, { audience: "ledger", typ: provider.quirks?.typ ?? "at+jwt" }),
  },
  {
    id: "introspection",
    title: "Introspection, repeated",
    load: async (provider) => introspections(provider, await machineTokens(provider)),
    verify: (_, answer) => assertDescribesBatch(answer),
  },
  {
    id: "first-use",
    title: "Introspection of people's tokens, each once and not cached",
    settings: ({ seconds }) => ({ people: seconds * FIRST_USES_PER_SECOND, cost: LOWEST_COST }),
    warmUpLoad: async (provider, settings) => introspectionsOf(provider, await crowdOf(provider, settings)),
    async load(provider, settings) {
      const crowd = await crowdOf(provider, settings);
      await many(provider, crowd.length, taking(crowd, refresh));
      await provider.forget?.();
      return { ...introspectionsOf(provider, crowd), distinct: true, once: true };
    },
    verify(_, { client_id, scope, sub }) {
      assert.equal(client_id, PORTAL.client_id);
      assert.ok(sub && scope.split(" ").includes(SCOPE));
    },
  },
  {
    id: "userinfo",
    title: "Userinfo",
    load: async (provider) => ({
      url: endpoint(provider, "userinfo"),
      turns: (await signedIn(provider)).map(({ tokens }) => [`Bearer ${tokens.access_token}`, ""]),
      expect: ['"sub":"', '@acme.example"'],
    }),
    verify: (_, { name, email }) => assert.equal(name, claimsOf(/\d+/.exec(email)[0]).name),
  },
  {
    id: "code",
    title: "Single sign-on with its code",
    load: (provider) => asPeople(provider, async ({ person }) => person.redeem(PORTAL, await person.singleSignOn(PORTAL))),
    verify: verifyIdToken,
  },
  {
    id: "refresh",
    title: "Refresh with rotation and an ID token",
    load: (provider) => asPeople(provider, refresh),
    verify: verifyIdToken,
  },
  {
    id: "password",
    title: "Password sign-in",
    load: signIns,
    async verify(provider, { person, code }) {
      const redeem = (connection) => Object.assign(person, { connection }).redeem(PORTAL, code);
      const [tokens] = await onConnections(provider.issuer, redeem, 1);
      await verifyIdToken(provider, tokens);
    },
  },
];
