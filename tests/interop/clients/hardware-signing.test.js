// A realm whose signing keys are in SoftHSM2: what it signs, and what happens while the token hangs or is gone.
import assert from "node:assert/strict";
import { verify, X509Certificate } from "node:crypto";
import { join } from "node:path";
import { after, test } from "node:test";

import { createLocalJWKSet, decodeJwt, jwtVerify } from "jose";
import * as oidc from "openid-client";

import { ALICE, BATCH, BATCH_JWT, SPA, WEB } from "../frame/acme.js";
import { eventually } from "../frame/process.js";
import { authorize, discover, prepare, register, signIn } from "../frame/relying-party.js";
import { NodeSaml } from "../frame/saml/node-saml.js";
import { assertBack, enter, enterUnasked, loginUrl, logoutUrl, SamlRealm } from "../frame/saml/realm.js";
import { certificates, isSigned } from "../frame/saml/xml.js";
import { PIN, SoftHsm } from "../frame/softhsm.js";

const DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code";
const hsm = await SoftHsm.start();
const flags = ["--signing-keys-uri", hsm.uri(), "--signing-timeout", "1500"];
const realm = await SamlRealm.start({ flags, env: hsm.env });
const { server } = realm;
const issuer = server.issuer("acme");
const [web, spa, batch, batchJwt] = await Promise.all([WEB, SPA, BATCH, BATCH_JWT].map((it) => discover(issuer, it)));
const [app, neighbour] = [await NodeSaml.start(await realm.metadata()), await NodeSaml.start(await realm.metadata())];
for (const each of [app, neighbour]) await realm.register(each, { saml_encrypt_assertions: false });
const upstream = (await realm.metadata())
  .replace("<md:IDPSSODescriptor", '$& WantAuthnRequestsSigned="true"')
  .replaceAll(realm.url, "https://idp.example");
await realm.admin("POST", "/providers", { name: "corp", saml_metadata: upstream });
after(async () => {
  await Promise.all([app.stop(), neighbour.stop(), server.stop()]);
  await hsm.remove();
  assert.ok(!server.process.output.includes(PIN));
});

const readiness = async () => (await (await fetch(`${server.url}/health/ready`)).json()).reason ?? "ready";
const becomes = (state) => eventually(`the node is ${state}`, async () => (await readiness()) === state);
const signingKeys = async () => (await realm.admin("GET", "/keys")).keys.filter((key) => key.jwk.use === "sig");
const holds = (count) =>
  eventually(`${count} keys are left`, async () => (await hsm.objects("privkey")).length === count, 200);
const isUnavailable = (error) => (error.status ?? error.cause?.status) === 503;

test("each signing key was made in the token, cannot leave it, and can only sign", async () => {
  assert.deepEqual((await signingKeys()).map((key) => key.in_device), Array(10).fill(true));
  const objects = await hsm.objects("privkey");
  assert.equal(objects.length, 10);
  for (const object of objects) {
    assert.match(object, /Access: +sensitive, always sensitive, never extractable, local/);
    assert.match(object, /Usage: +sign\n/);
  }
});

test("openid-client verifies an ID token of each algorithm, and jose an access token", async () => {
  const visitor = realm.visitor();
  const keySet = async () => createLocalJWKSet(await (await fetch(web.serverMetadata().jwks_uri)).json());
  for (const alg of ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]) {
    const tokens = await signIn(await register(issuer, { id_token_signed_response_alg: alg }), { visitor });
    await jwtVerify(tokens.id_token, await keySet(), { algorithms: [alg] });
  }
  const { access_token } = await oidc.clientCredentialsGrant(batchJwt);
  await jwtVerify(access_token, await keySet(), { typ: "at+jwt" });
  assert.equal((await oidc.tokenIntrospection(batchJwt, access_token)).active, true);
});

test("xmlsec1 verifies SAML's signatures, and a logout reaches the other application", async () => {
  const [certificate] = certificates(await realm.metadata());
  const parsed = new X509Certificate(certificate);
  assert.ok(parsed.verify(parsed.publicKey));
  const visitor = realm.visitor();
  await enter(app, visitor);
  for (const name of ["Response", "Assertion"]) assert.ok(isSigned(visitor.messages.at(-1), name, certificate), name);
  await enterUnasked(neighbour, visitor);
  assertBack(app, await visitor.open(logoutUrl(app)));
  assert.equal(await neighbour.who(visitor), null, neighbour.log);
});

/** Gives requests that each need a signature, and that would fail later if an earlier try had spent anything. */
async function pendingRequests() {
  const visitor = realm.visitor();
  const { refresh_token } = await signIn(spa, { visitor });
  const { callback, checks } = await authorize(web, { visitor });

  const metadata = { grant_types: [DEVICE_GRANT], response_types: [], redirect_uris: [] };
  const device = await register(issuer, metadata);
  const started = await oidc.initiateDeviceAuthorization(device, { scope: "openid" });
  const { verification_uri, user_code, device_code } = started;
  await visitor.approve(await visitor.submit(await visitor.open(verification_uri), { user_code }), ALICE);

  // A pushed request gets one answer.
  const jarm = await register(issuer, { authorization_signed_response_alg: "ES256" });
  oidc.useJwtResponseMode(jarm);
  await signIn(jarm, { visitor });
  const pushed = await oidc.buildAuthorizationUrlWithPAR(jarm, (await prepare(jarm)).parameters);
  const succeeds = (page) => (page.status === 503 ? Promise.reject(page) : page);

  return {
    code: () => oidc.authorizationCodeGrant(web, callback, checks),
    refresh: () => oidc.refreshTokenGrant(spa, refresh_token),
    device: () => oidc.genericGrantRequest(device, DEVICE_GRANT, { device_code }),
    client: () => oidc.clientCredentialsGrant(batchJwt),
    async jarm() {
      const { url } = await succeeds(await visitor.open(pushed));
      assert.ok(decodeJwt(url.searchParams.get("response")).code);
    },
    saml: async () => assertBack(app, await succeeds(await visitor.open(loginUrl(app)))),
    async upstream() {
      const request = oidc.buildAuthorizationUrl(web, (await prepare(web, { idp: "corp" })).parameters);
      const { url } = await succeeds(await realm.visitor().open(request));
      const signature = Buffer.from(url.searchParams.get("Signature"), "base64");
      const covered = Buffer.from(url.search.slice(1).split("&Signature=")[0]);
      assert.ok(verify("sha256", covered, certificates(await realm.metadata())[0], signature));
    },
  };
}

async function issued() {
  const types = ["TokensIssued", "CodeIssued", "CodeRedeemed", "RefreshTokenRotated"];
  const pages = types.map((type) => server.admin("GET", `/events?realm=acme&type=${type}&limit=1000`));
  return (await Promise.all(pages)).flatMap((page) => page.events).length;
}

for (const [outage, begin] of [["hangs", () => hsm.hang()], ["is gone", () => hsm.unplug()]]) {
  test(`while the token ${outage} nothing is spent, and the node recovers by itself`, async (t) => {
    const requests = Object.entries(await pendingRequests());
    const stolen = await signIn(spa);
    const successor = await oidc.refreshTokenGrant(spa, stolen.refresh_token);
    const leaving = realm.visitor();
    await enter(app, leaving);
    const [before, failures] = [await issued(), await server.metric("annalist_key_device_failures_total")];

    const end = await begin();
    t.after(() => end().catch(() => {}));
    await Promise.all(requests.map(([name, request]) => assert.rejects(request, isUnavailable, name)));
    await becomes("key_device");
    assert.equal(await server.metric("annalist_key_device_up"), 0);
    assert.ok((await server.metric("annalist_key_device_failures_total")) >= failures + requests.length);
    assert.equal(await issued(), before);

    // What needs no signature goes on, and so does whatever takes access away.
    assert.ok((await oidc.clientCredentialsGrant(batch)).access_token);
    assert.equal(certificates(await realm.metadata()).length, 2);
    await assert.rejects(oidc.refreshTokenGrant(spa, stolen.refresh_token), { error: "invalid_grant" });
    await leaving.submit(await leaving.open(`${realm.url}/logout`), { logout: "yes" });
    assert.equal(await realm.hasSession(leaving), false);

    await end();
    await becomes("ready");
    assert.equal(await server.metric("annalist_key_device_up"), 1);
    for (const [, request] of requests) await request();
    // The reference token counts in place of the upstream request, which issues nothing.
    assert.equal(await issued(), before + requests.length);
    await assert.rejects(oidc.refreshTokenGrant(spa, successor.refresh_token), { error: "invalid_grant" });
  });
}

test("withdrawn and unused keys leave the token, and a restore makes new ones in it", async () => {
  const backup = join(hsm.folder, "backup");
  await server.cli("backup", "--out", backup);
  await realm.admin("POST", "/keys/rotate", {});
  await assert.rejects(realm.admin("POST", "/keys/rotate", {}), /answered 409/);
  await holds(15);
  const retired = (await signingKeys()).find((key) => key.status === "retired");
  await realm.admin("DELETE", `/keys/${retired.kid}`);
  await holds(14);
  await signIn(await discover(issuer, WEB));

  await realm.admin("POST", "/keys/rotate", { emergency: true });
  await holds(10);
  await signIn(await discover(issuer, WEB));

  const place = ["--data", join(hsm.folder, "restored"), "--notices", join(server.data, "withdrawals")];
  const restore = (...more) =>
    server.cliThrough(["env", "-u", "ANNALIST_DATABASE"], "restore", backup, "--no-checkpoint", ...place, ...more);
  await assert.rejects(restore(), /give --signing-keys-uri/);
  assert.match((await restore(...flags)).stdout, /new keys +for the realm acme/);
  await holds(20);
});

test("a node that lacks the flag is unready, and makes no key outside the token", async () => {
  await server.process.stop();
  flags.length = 0;
  await server.serve();
  assert.equal(await readiness(), "key_device");
  await assert.rejects(oidc.clientCredentialsGrant(batchJwt), isUnavailable);
  await assert.rejects(realm.admin("POST", "/keys/rotate", {}), /503.*--signing-keys-uri/);
});
