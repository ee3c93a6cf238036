// The rows of the benchmark. Before each round, `request` says what to send (see load.js); after it, `verify` checks
// the last answer in more depth than the load generator has time for.
import assert from "node:assert/strict";

import { createRemoteJWKSet, jwtVerify } from "jose";
import * as oidc from "openid-client";

import { BATCH, BATCH_JWT, LEDGER } from "../interop/frame/acme.js";
import { discover } from "../interop/frame/relying-party.js";

const SCOPE = "ledger.read";
/** Few enough for the peer, whose store keeps only the latest thousand. */
const INTROSPECTED_TOKENS = 256;
const RSA_2048_SIGNATURE_BYTES = 256;

async function post(issuer, endpoint, client, forms) {
  return {
    url: (await discover(issuer, client)).serverMetadata()[endpoint],
    headers: {
      Authorization: `Basic ${btoa(`${client.client_id}:${client.client_secret}`)}`,
      "Content-Type": "application/x-www-form-urlencoded",
    },
    bodies: forms.map((form) => String(new URLSearchParams(form))),
  };
}

const grants =
  (client, tokenStart) =>
  async ({ issuer }) => ({
    ...(await post(issuer, "token_endpoint", client, [{ grant_type: "client_credentials", scope: SCOPE }])),
    expect: [`"access_token":"${tokenStart}`, '"token_type":"Bearer"', `"scope":"${SCOPE}"`],
    distinct: true,
  });

function assertDescribesBatch({ active, client_id, scope }) {
  assert.deepEqual({ active, client_id, scope }, { active: true, client_id: BATCH.client_id, scope: SCOPE });
}

export const WORKLOADS = [
  {
    id: "reference",
    title: "Client credentials, reference tokens",
    request: grants(BATCH, ""),
    async verify({ issuer }, { access_token }) {
      assertDescribesBatch(await oidc.tokenIntrospection(await discover(issuer, LEDGER), access_token));
    },
  },
  {
    id: "jwt",
    title: "Client credentials, RS256 JWTs",
    request: grants(BATCH_JWT, "eyJ"),
    async verify({ issuer }, { access_token }) {
      const metadata = (await discover(issuer, BATCH_JWT)).serverMetadata();
      const expected = { issuer: metadata.issuer, audience: "ledger", typ: "at+jwt", algorithms: ["RS256"] };
      await jwtVerify(access_token, createRemoteJWKSet(new URL(metadata.jwks_uri)), expected);
      assert.equal(Buffer.from(access_token.split(".")[2], "base64url").length, RSA_2048_SIGNATURE_BYTES);
    },
  },
  {
    id: "introspection",
    title: "Introspection",
    async request({ issuer }) {
      const [batch, forms] = [await discover(issuer, BATCH), []];
      while (forms.length < INTROSPECTED_TOKENS) {
        forms.push({ token: (await oidc.clientCredentialsGrant(batch, { scope: SCOPE })).access_token });
      }
      return { ...(await post(issuer, "introspection_endpoint", LEDGER, forms)), expect: ['"active":true'] };
    },
    verify: (_, answer) => assertDescribesBatch(answer),
  },
];
