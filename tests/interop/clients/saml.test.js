// @node-saml/node-saml as the application, and xmlsec1 as a second judge of what Annalist signs and encrypts.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ALICE, JURI, WEB } from "../frame/acme.js";
import { NodeSaml } from "../frame/saml/node-saml.js";
import { assertBack, enter, enterUnasked, givePassword, loginUrl, logoutUrl, SamlRealm } from "../frame/saml/realm.js";
import { checkApplication } from "../frame/saml/stories.js";
import { certificates, decrypt, elements, isSigned, keyPair, only, status } from "../frame/saml/xml.js";
import { Site } from "../frame/site.js";
import { code } from "../frame/totp.js";

const MFA = "https://refeds.org/profile/mfa";

const realm = await SamlRealm.start({ flags: ["--allow-outbound", "127.0.0.1"] });
after(() => realm.server.stop());
const idp = await realm.metadata();
const [certificate, nextCertificate] = certificates(idp);

async function start(t, metadata, how) {
  const app = await NodeSaml.start(metadata, how);
  t.after(() => app.stop());
  return app;
}

async function registered(t, settings, how) {
  const app = await start(t, idp, how);
  await realm.register(app, settings);
  return app;
}

for (const binding of ["Redirect", "POST"]) {
  test(`node-saml by ${binding}`, (t) => checkApplication(t, (metadata) => start(t, metadata, { binding })));
}

test("xmlsec1 verifies the response and the assertion, whatever characters they hold", async (t) => {
  const awkward = `a\tb\r\nc <d> & "e" 'f' ]]> õ 🌸`;
  const mappers = [{ claim: `urn:example:a&b"c`, value: JSON.stringify(awkward) }];
  const app = await registered(t, { saml_encrypt_assertions: false, mappers });
  const visitor = realm.visitor();
  await enter(app, visitor);
  const response = visitor.messages.at(-1);

  const attribute = elements(response, "Attribute").find((node) => node.getAttribute("Name") === mappers[0].claim);
  assert.equal(attribute.textContent, awkward);
  for (const name of ["Response", "Assertion"]) {
    assert.ok(isSigned(response, name, certificate), name);
    assert.ok(!isSigned(response, name, nextCertificate), name);
    assert.ok(!isSigned(response.replace("Alice Tamm", "Alice Tam"), name, certificate), name);
  }
});

test("xmlsec1 decrypts an assertion, which is signed inside", async (t) => {
  const app = await registered(t);
  const visitor = realm.visitor();
  await enter(app, visitor);
  const response = visitor.messages.at(-1);

  assert.doesNotMatch(response, /alice@/);
  assert.ok(isSigned(response, "Response", certificate));
  assert.ok(isSigned(decrypt(response, app.keys.key), "Assertion", certificate));
});

test("xmlsec1 verifies a refusal, and both messages of a logout", async (t) => {
  const [first, second] = [await registered(t), await registered(t)];
  const visitor = realm.visitor();
  await visitor.open(loginUrl(first, { IsPassive: true }));
  assert.ok(isSigned(visitor.messages.at(-1), "Response", certificate));

  await enter(first, visitor);
  await enterUnasked(second, visitor);
  await visitor.open(logoutUrl(first));
  const [request, response] = visitor.messages.slice(-2);
  assert.ok(isSigned(request, "LogoutRequest", certificate));
  assert.ok(isSigned(response, "LogoutResponse", certificate));
});

test("an application with no metadata and no key signs in and out", async (t) => {
  const app = await start(t, idp, { privateKey: undefined, decryptionPvk: undefined });
  const urls = { redirect_uris: [`${app.url}/saml/postResponse`], saml_logout_url: `${app.url}/saml/logout` };
  await realm.register(app, { client_id: app.entityId, ...urls });
  const visitor = realm.visitor();

  assert.equal((await enter(app, visitor)).nameId, "alice@acme.example");
  assertBack(app, await visitor.open(logoutUrl(app)));
  assert.equal(await realm.hasSession(visitor), false);
});

test("name_id_format chooses what the person is known by", async (t) => {
  const app = await registered(t);
  async function nameIds(name_id_format) {
    await realm.change(app, { name_id_format });
    return [(await enter(app, realm.visitor())).nameId, (await enter(app, realm.visitor())).nameId];
  }
  const { sub } = await realm.signInToWeb(realm.visitor(), ALICE);

  assert.deepEqual(await nameIds("persistent"), [sub, sub]);
  assert.deepEqual(await nameIds("unspecified"), ["alice", "alice"]);
  assert.equal(new Set([sub, ...(await nameIds("transient"))]).size, 3);
});

test("an application that is not trusted gets nothing until the person allows it", async (t) => {
  const app = await registered(t, { trusted: false });
  const visitor = realm.visitor();
  await visitor.submit(await givePassword(app, visitor), { decision: "deny" });
  assert.deepEqual(status(visitor.messages.at(-1)), ["Responder", "RequestDenied"]);

  assertBack(app, await visitor.submit(await visitor.open(loginUrl(app)), { decision: "allow" }));
  await enterUnasked(app, visitor);
});

test("asking for a second factor steps the session up", async (t) => {
  const app = await registered(t, { saml_encrypt_assertions: false });
  const visitor = realm.visitor();
  const stated = () => only(visitor.messages.at(-1), "AuthnContextClassRef").textContent;
  await enter(app, visitor, loginUrl(app), JURI);
  assert.match(stated(), /:PasswordProtectedTransport$/);

  const enrolment = await visitor.open(loginUrl(app, { AuthnContext: MFA }));
  const recoveryCodes = await visitor.submit(enrolment, { otp: code(enrolment.document.querySelector("#key").text) });
  assertBack(app, await visitor.submit(recoveryCodes, {}));
  assert.equal(stated(), MFA);
});

test("a SAML logout reaches an OpenID application by both channels", async (t) => {
  const [app, site] = [await registered(t), await Site.start()];
  t.after(() => site.stop());
  const uris = { backchannel_logout_uri: `${site.url}/back`, frontchannel_logout_uri: `${site.url}/front` };
  await realm.admin("PATCH", `/clients/${WEB.client_id}`, uris);
  const visitor = realm.visitor(site.url);
  const { sid } = await realm.signInToWeb(visitor, ALICE);
  await enterUnasked(app, visitor);

  assertBack(app, await visitor.open(logoutUrl(app)));
  assert.equal((await site.take("/front")).url.searchParams.get("sid"), sid);
  assert.match((await site.take("/back")).body, /^logout_token=/);
});

const MISTAKES = [
  ["signs with SHA-1", { signatureAlgorithm: "sha1", digestAlgorithm: "sha1" }, /SHA-256 or better/],
  ["signs with another key", { privateKey: keyPair().key }, /signature/],
  ["does not sign", { privateKey: undefined }, /must sign/],
  ["names another consumer", { callbackUrl: "https://elsewhere.example/acs" }, /consumer URL/],
  ["has another entity ID", { issuer: "urn:example:unknown" }, /entity ID/],
];
for (const [mistake, options, advice] of MISTAKES) {
  test(`an application that ${mistake} gets a page that says so`, async (t) => {
    for (const binding of ["Redirect", "POST"]) {
      const app = await registered(t, {}, { binding });
      app.reconfigure(options);
      const page = await realm.visitor().open(loginUrl(app));
      assert.deepEqual([page.status, page.url.origin], [400, realm.server.url], String(page));
      assert.match(page.document.structuredText, advice);
    }
  });
}
