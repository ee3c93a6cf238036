// openid-client runs the everyday flows with the clients of acme.toml.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { createRemoteJWKSet, jwtVerify } from "jose";
import * as oidc from "openid-client";

import { ACME, ALICE, BATCH, BATCH_JWT, JURI, LEDGER, SPA, WEB } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { authorize, discover, prepare, signIn } from "../frame/relying-party.js";
import { Visitor } from "../frame/visitor.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const issuer = server.issuer("acme");
const [web, spa, batch, batchJwt, ledger] = await Promise.all(
  [WEB, SPA, BATCH, BATCH_JWT, LEDGER].map((client) => discover(issuer, client)),
);

test("RFC 8414 discovery describes the same server", async () => {
  const options = { algorithm: "oauth2", execute: [oidc.allowInsecureRequests] };
  const config = await oidc.discovery(issuer, WEB.client_id, undefined, undefined, options);
  assert.equal(config.serverMetadata().token_endpoint, web.serverMetadata().token_endpoint);
  assert.ok(config.serverMetadata().supportsPKCE());
});

test("the code flow signs a user in, and userinfo gives the claims of the scopes", async () => {
  const tokens = await signIn(web, { extra: { scope: "openid email policy" } });
  const claims = await oidc.fetchUserInfo(web, tokens.access_token, tokens.claims().sub);
  assert.equal(claims.email, "alice@acme.example");
  assert.equal(claims.email_verified, true);
  assert.equal(claims.policy_number, "P-1001");
  assert.equal(claims.name, undefined);
});

test("a public client signs in a user whose name and password are not ASCII", async () => {
  const tokens = await signIn(spa, { user: JURI });
  assert.equal((await oidc.fetchUserInfo(spa, tokens.access_token, tokens.claims().sub)).name, "Jüri Šokolaad");
});

test("one sign-in serves a second client, and satisfies max_age", async () => {
  const visitor = new Visitor(issuer);
  const first = await signIn(web, { visitor, extra: { max_age: 3600 } });
  const { callback, checks } = await authorize(spa, { visitor, user: {}, extra: { max_age: 3600 } });
  const second = await oidc.authorizationCodeGrant(spa, callback, { ...checks, maxAge: 3600 });
  assert.equal(second.claims().sub, first.claims().sub);
  assert.equal(second.claims().auth_time, first.claims().auth_time);
});

test("prompt=none without a session is login_required", async () => {
  await assert.rejects(signIn(web, { extra: { prompt: "none" } }), { error: "login_required" });
});

test("a refused consent is access_denied", async () => {
  const visitor = new Visitor(issuer);
  const { parameters, checks } = await prepare(web, { prompt: "consent" });
  const consent = await visitor.submit(await visitor.open(oidc.buildAuthorizationUrl(web, parameters)), ALICE);
  const { url } = await visitor.submit(consent, { decision: "deny" });
  await assert.rejects(oidc.authorizationCodeGrant(web, url, checks), { error: "access_denied" });
});

test("a code that is redeemed again takes its tokens with it", async () => {
  const { callback, checks } = await authorize(web);
  const tokens = await oidc.authorizationCodeGrant(web, callback, checks);
  await assert.rejects(oidc.authorizationCodeGrant(web, callback, checks), { error: "invalid_grant" });
  assert.equal((await oidc.tokenIntrospection(web, tokens.access_token)).active, false);
});

test("a refresh token rotates, and the spent one ends the grant if it comes back", async () => {
  const first = await signIn(web);
  const second = await oidc.refreshTokenGrant(web, first.refresh_token);
  assert.notEqual(second.refresh_token, first.refresh_token);
  assert.equal(second.claims().sub, first.claims().sub);
  assert.equal((await oidc.fetchUserInfo(web, second.access_token, first.claims().sub)).name, "Alice Tamm");

  await assert.rejects(oidc.refreshTokenGrant(web, first.refresh_token), { error: "invalid_grant" });
  await assert.rejects(oidc.refreshTokenGrant(web, second.refresh_token), { error: "invalid_grant" });
});

test("an API introspects a client's token until the client revokes it", async () => {
  const { access_token } = await oidc.clientCredentialsGrant(batch, { scope: "ledger.read" });
  const { active, client_id, scope } = await oidc.tokenIntrospection(ledger, access_token);
  assert.deepEqual({ active, client_id, scope }, { active: true, client_id: "batch", scope: "ledger.read" });

  await oidc.tokenRevocation(batch, access_token);
  assert.deepEqual(await oidc.tokenIntrospection(ledger, access_token), { active: false });
});

test("a JWT access token verifies against the published keys", async () => {
  const { access_token } = await oidc.clientCredentialsGrant(batchJwt, { scope: "ledger.read" });
  const keys = createRemoteJWKSet(new URL(batchJwt.serverMetadata().jwks_uri));
  const expected = { issuer: issuer.href, audience: "ledger", typ: "at+jwt", requiredClaims: ["sub", "jti"] };
  const { payload } = await jwtVerify(access_token, keys, expected);
  assert.equal(payload.client_id, "batch-jwt");
  assert.equal(payload.exp - payload.iat, 600);
});

test("revoking a refresh token ends the access token too, and userinfo says so in its challenge", async () => {
  const tokens = await signIn(web);
  await oidc.tokenRevocation(web, tokens.refresh_token, { token_type_hint: "refresh_token" });
  await assert.rejects(oidc.fetchUserInfo(web, tokens.access_token, tokens.claims().sub), ({ cause: [challenge] }) => {
    assert.deepEqual([challenge.scheme, challenge.parameters.error], ["bearer", "invalid_token"]);
    return true;
  });
});
