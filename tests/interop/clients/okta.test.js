// Okta's own libraries for servers, unchanged: the token verifier, and the management SDK at the System Log.
import assert from "node:assert/strict";
import { test } from "node:test";

import OktaJwtVerifier from "@okta/jwt-verifier";
import okta from "@okta/okta-sdk-nodejs";

import { JO, JO_ID, startOrg } from "../frame/okta.js";
import { eventually } from "../frame/process.js";
import { Visitor } from "../frame/visitor.js";

const LOGINS = 'eventType eq "user.session.start"';

async function org(t, settings) {
  const started = await startOrg(settings);
  t.after(() => started.server.stop());
  return started;
}

async function implicitTokens(issuer) {
  const metadata = await (await fetch(`${issuer}/.well-known/openid-configuration`)).json();
  const query = new URLSearchParams({
    client_id: "webapp",
    redirect_uri: "https://webapp.example/callback",
    response_type: "token id_token",
    scope: "openid email",
    state: "the-state",
    nonce: "the-nonce",
  });
  const callback = await new Visitor(issuer).authorize(`${metadata.authorization_endpoint}?${query}`, JO);
  return Object.fromEntries(new URLSearchParams(callback.hash.slice(1)));
}

function signIn(orgUrl, password) {
  const body = JSON.stringify({ ...JO, password });
  return fetch(`${orgUrl}/api/v1/authn`, { method: "POST", headers: { "content-type": "application/json" }, body });
}

async function systemLog({ server, orgUrl }) {
  const expires_at = new Date(Date.now() + 86_400_000);
  const order = { name: "siem", owner: "Security operations", role: "analyst", realm: "okta", expires_at };
  return new okta.Client({ orgUrl, token: (await server.admin("POST", "/tokens", order)).token }).systemLogApi;
}

for (const [kind, settings] of [
  ["the org's server", {}],
  ["a custom server", { issuer_path: "/oauth2/default", default_audience: "api://default" }],
]) {
  test(`jwt-verifier accepts both tokens of ${kind}`, async (t) => {
    t.mock.method(console, "warn", () => {});
    const { issuer } = await org(t, settings);
    const [tokens, audience] = [await implicitTokens(issuer), settings.default_audience ?? issuer];
    const verifier = (assertClaims) =>
      new OktaJwtVerifier({ issuer, assertClaims, testing: { disableHttpsCheck: true } });

    const forApi = verifier({ cid: "webapp", "scp.includes": ["email"] });
    const access = await forApi.verifyAccessToken(tokens.access_token, audience);
    assert.deepEqual([access.claims.sub, access.claims.uid], [JO.username, JO_ID]);
    const id = await verifier().verifyIdToken(tokens.id_token, "webapp", "the-nonce");
    assert.deepEqual([id.claims.sub, id.claims.email], [JO_ID, JO.username]);

    await assert.rejects(verifier().verifyAccessToken(tokens.id_token, audience), /audience/);
    await assert.rejects(verifier().verifyIdToken(tokens.access_token, "webapp"), /audience/);
  });
}

test("the SDK pages through a stretch of the System Log", async (t) => {
  const started = await org(t);
  const passwords = [JO.password, "wrong", "wrong again", JO.password, JO.password];
  for (const password of passwords) await signIn(started.orgUrl, password);
  const [api, until] = [await systemLog(started), new Date(Date.now() + 1).toISOString()];
  const read = async (query) => {
    const entries = [];
    for await (const entry of await api.listLogEvents({ until, limit: 2, ...query })) entries.push(entry);
    return entries;
  };

  const logins = await read({ filter: LOGINS });
  assert.deepEqual(
    logins.map(({ actor, outcome }) => [actor.alternateId, outcome.result]),
    passwords.map((password) => [JO.username, password === JO.password ? "SUCCESS" : "FAILURE"]),
  );
  assert.ok(logins[0].published instanceof Date && logins[0].published < new Date(until));
  assert.deepEqual(await read({ filter: LOGINS, sortOrder: "DESCENDING" }), logins.toReversed());
  assert.deepEqual(await read({ q: "invalid_credentials" }), logins.slice(1, 3));
});

test("the SDK's subscription is given what happens later", async (t) => {
  const started = await org(t);
  const collection = await (await systemLog(started)).listLogEvents({ filter: LOGINS });
  const [seen, errors] = [[], []];
  const subscription = collection.subscribe({
    interval: 25,
    next: ({ outcome }) => seen.push(outcome.result),
    error: (error) => errors.push(error),
    complete() {},
  });
  try {
    for (const [index, password] of ["wrong", JO.password].entries()) {
      await signIn(started.orgUrl, password);
      await eventually("the sign-in is reported", () => seen.length > index || errors.length > 0);
    }
  } finally {
    subscription.unsubscribe();
  }
  assert.deepEqual([seen, errors], [["FAILURE", "SUCCESS"], []]);
});

test("the SDK reads the error of a wrong token", async (t) => {
  const api = new okta.Client({ orgUrl: (await org(t)).orgUrl, token: "made-up" }).systemLogApi;
  await assert.rejects(async () => (await api.listLogEvents({})).next(), { status: 401, errorCode: "E0000011" });
});
