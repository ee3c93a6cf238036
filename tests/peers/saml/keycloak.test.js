// A real Keycloak on both sides of Annalist. Each side is set up from the other's metadata.
import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import { decodeJwt } from "jose";

import { ALICE, JURI } from "../../interop/frame/acme.js";
import { enterLogin, launchChromium, openPage } from "../../interop/frame/chromium.js";
import { NodeSaml } from "../../interop/frame/saml/node-saml.js";
import { assertBack, enter, enterUnasked, loginUrl, logoutUrl, pageOf, SamlRealm } from "../../interop/frame/saml/realm.js";
import { certificates, elements, isSigned, only, status } from "../../interop/frame/saml/xml.js";
import { Keycloak } from "../keycloak/server.js";

const KATI = { username: "kati", password: "a kettle on the stove" };
const CALLBACK = "https://shop.example/callback";

const keycloak = await Keycloak.start();
after(() => keycloak.remove());
const browser = await launchChromium();
after(() => browser.close());

async function startRealm(t) {
  const realm = await SamlRealm.start({ flags: ["--allow-outbound", "127.0.0.1", "--allow-outbound", "::1"] });
  t.after(() => realm.server.stop());
  const app = await NodeSaml.start(await realm.metadata());
  t.after(() => app.stop());
  await realm.register(app);
  return { realm, app };
}

const textAt = async (url) => (await fetch(url)).text();

/** The client that Keycloak's "Import client" makes of metadata. */
async function clientOf(metadata) {
  const form = { grant_type: "password", client_id: "admin-cli", username: "admin", password: keycloak.password };
  const tokenUrl = `${keycloak.issuer("master")}/protocol/openid-connect/token`;
  const { access_token } = await (await fetch(tokenUrl, { method: "POST", body: new URLSearchParams(form) })).json();
  const headers = { authorization: `Bearer ${access_token}`, "content-type": "application/xml" };
  const url = `${keycloak.url}/admin/realms/master/client-description-converter`;
  const response = await fetch(url, { method: "POST", headers, body: metadata });
  assert.equal(response.status, 200, metadata);
  return response.json();
}

test("Keycloak as the upstream", async (t) => {
  const { realm, app } = await startRealm(t);
  const person = { firstName: "Kati", lastName: "Mägi", email: "kati@corp.example", emailVerified: true };
  const credentials = [{ type: "password", value: KATI.password }];
  await keycloak.admin("POST", "", { realm: "corp", enabled: true });
  await keycloak.admin("POST", "/corp/users", { username: KATI.username, enabled: true, credentials, ...person });
  const saml_metadata = `${keycloak.issuer("corp")}/protocol/saml/descriptor`;
  await realm.admin("POST", "/providers", { name: "corp", saml_metadata, trust_email_verified: true });

  const client = await clientOf(await textAt(`${realm.url}/saml/sp/metadata`));
  const protocolMappers = ["email", "firstName", "lastName"].map((name) => ({
    name,
    protocol: "saml",
    protocolMapper: "saml-user-property-mapper",
    config: { "user.attribute": name, "attribute.name": name },
  }));
  const id = await keycloak.admin("POST", "/corp/clients", { ...client, protocolMappers });
  const configure = (attributes) => keycloak.admin("PUT", `/corp/clients/${id}`, { attributes });

  const newVisitor = () => realm.visitor(keycloak.url);
  async function passUpstream(visitor, flags) {
    const page = await visitor.submit(await visitor.open(loginUrl(app, flags)), { idp: "corp" });
    assert.ok(page.has("password") && page.url.origin === keycloak.url, `${page}\n${realm.server.process.output}`);
    // When it asks again, it asks for the password alone.
    return visitor.submit(page, page.has("username") ? KATI : { password: KATI.password });
  }
  /** Gives what Keycloak sent. */
  async function signIn(visitor = newVisitor(), flags = {}) {
    const page = await passUpstream(visitor, flags);
    assert.equal(page.url.href, pageOf(app), `${page}\n${realm.server.process.output}`);
    const { nameId, attributes } = await app.who(visitor);
    assert.deepEqual([nameId, attributes.given_name, attributes.family_name], [person.email, "Kati", "Mägi"]);
    return visitor.messages.findLast((xml) => xml.includes(keycloak.issuer("corp")));
  }
  async function assertRefused() {
    const visitor = newVisitor();
    await passUpstream(visitor);
    assert.equal(await app.who(visitor), null);
    assert.equal((await realm.lastLogin()).reason, "upstream_invalid");
  }

  await t.test("the client that it makes of our metadata works as it is", async () => {
    await signIn();
    const { method, outcome } = await realm.lastLogin();
    assert.deepEqual([method, outcome], ["upstream:corp", "success"]);
  });

  const [certificate] = certificates(await textAt(saml_metadata));
  for (const [response, assertion] of [[true, false], [false, true], [true, true]]) {
    for (const encrypted of [false, true]) {
      const signed = [response && "response", assertion && "assertion"].filter(Boolean).join(" and ");
      await t.test(`a signed ${signed}, ${encrypted ? "encrypted" : "in the clear"}`, async () => {
        await configure({ "saml.server.signature": response, "saml.assertion.signature": assertion, "saml.encrypt": encrypted });
        const sent = await signIn();
        assert.equal(isSigned(sent, "Response", certificate), response);
        if (encrypted) only(sent, "EncryptedAssertion");
        else assert.equal(isSigned(sent, "Assertion", certificate), assertion);
      });
    }
  }

  await t.test("every sign-in found the same account", async () => {
    assert.equal((await realm.server.admin("GET", "/events?type=IdentityLinked&realm=acme")).events.length, 1);
  });

  await t.test("ForceAuthn is passed on, and the session serves an OpenID application", async () => {
    const visitor = newVisitor();
    await signIn(visitor);
    await signIn(visitor, { ForceAuthn: true });
    assert.deepEqual((await realm.signInToWeb(visitor, ALICE)).amr, ["fed"]);
  });

  await t.test("its answer comes across sites in Chromium", async (story) => {
    const page = await openPage(browser, story);
    await page.goto(loginUrl(app));
    await page.click("[name=idp][value=corp]");
    await page.waitForURL((url) => url.origin === keycloak.url);
    await enterLogin(page, KATI);
    await page.waitForURL((url) => url.href === pageOf(app));
    assert.equal(JSON.parse(await page.textContent("body")).nameId, person.email);
  });

  await t.test("a new key of its own is found in its metadata", async () => {
    const key = { providerId: "rsa-generated", providerType: "org.keycloak.keys.KeyProvider", config: { priority: ["200"] } };
    await keycloak.admin("POST", "/corp/components", { name: "next", ...key });
    assert.ok(!isSigned(await signIn(), "Response", certificate));
  });

  await t.test("SHA-1 is refused", async () => {
    await configure({ "saml.signature.algorithm": "RSA_SHA1" });
    await assertRefused();
  });

  await t.test("an answer with no signature is refused, though it is encrypted", async () => {
    await configure({ "saml.signature.algorithm": "RSA_SHA256", "saml.server.signature": false, "saml.assertion.signature": false });
    await assertRefused();
  });
});

/** A realm of Keycloak's that sends everyone to Annalist, with an OpenID client of its own. */
class Broker {
  static async create(name, realm, config) {
    const issuer = keycloak.issuer(name);
    const broker = Object.assign(new Broker(), { url: keycloak.url, issuer, entityId: issuer });
    const shop = { clientId: "shop", publicClient: true, redirectUris: [CALLBACK] };
    await keycloak.admin("POST", "", { realm: name, enabled: true, clients: [shop] });
    const source = { providerId: "saml", fromUrl: `${realm.url}/saml/metadata` };
    const imported = await keycloak.admin("POST", `/${name}/identity-provider/import-config`, source);
    const strict = { validateSignature: true, wantAssertionsSigned: true, wantAuthnRequestsSigned: true };
    broker.provider = { alias: "annalist", providerId: "saml", config: { ...imported, ...strict, ...config } };
    broker.path = `/${name}/identity-provider/instances/annalist`;
    await keycloak.admin("POST", `/${name}/identity-provider/instances`, broker.provider);
    for (const [attribute, field] of Object.entries({ email: "email", given_name: "firstName", family_name: "lastName" })) {
      await keycloak.admin("POST", `${broker.path}/mappers`, {
        name: attribute,
        identityProviderAlias: "annalist",
        identityProviderMapper: "saml-user-attribute-idp-mapper",
        config: { "attribute.name": attribute, "user.attribute": field },
      });
    }
    broker.metadata = await textAt(`${issuer}/broker/annalist/endpoint/descriptor`);
    return broker;
  }

  async configure(config) {
    const provider = await keycloak.admin("GET", this.path);
    await keycloak.admin("PUT", this.path, { ...provider, config: { ...provider.config, ...config } });
  }

  #endpoint(name, parameters) {
    return `${this.issuer}/protocol/openid-connect/${name}?${new URLSearchParams({ client_id: "shop", ...parameters })}`;
  }

  loginUrl(extra = { kc_idp_hint: "annalist" }) {
    return this.#endpoint("auth", { response_type: "code", scope: "openid", redirect_uri: CALLBACK, ...extra });
  }

  logoutUrl(id_token_hint) {
    return this.#endpoint("logout", { id_token_hint, post_logout_redirect_uri: CALLBACK });
  }

  /** With no user, no password may be asked for. Gives the ID token. */
  async signIn(visitor, user) {
    let page = await visitor.open(this.loginUrl());
    if (user) page = await visitor.submit(page, user);
    const code = page.url.searchParams.get("code");
    assert.ok(code, `the visitor is at ${page}`);
    const body = new URLSearchParams({ grant_type: "authorization_code", client_id: "shop", redirect_uri: CALLBACK, code });
    return (await (await fetch(this.#endpoint("token"), { method: "POST", body })).json()).id_token;
  }

  async hasSession(visitor) {
    return (await visitor.open(this.loginUrl({ prompt: "none" }))).url.searchParams.has("code");
  }
}

describe("Keycloak as the application", () => {
  for (const binding of ["Redirect", "POST"]) {
    test(`by ${binding}`, async (t) => {
      const { realm, app } = await startRealm(t);
      const posts = binding === "POST";
      const config = { postBindingAuthnRequest: posts, postBindingLogout: posts, wantAssertionsEncrypted: posts };
      const broker = await Broker.create(binding.toLowerCase(), realm, config);
      await realm.register(broker, { assigned_users: [ALICE.username] });

      await t.test(`it reads ${posts ? "an encrypted" : "a signed"} assertion`, async () => {
        const visitor = realm.visitor();
        const { email, name } = decodeJwt(await broker.signIn(visitor, ALICE));
        assert.deepEqual([email, name], ["alice@acme.example", "Alice Tamm"]);
        assert.equal(elements(visitor.messages.at(-1), "EncryptedAssertion").length, Number(posts));
      });

      await t.test("someone who is not assigned is refused", async () => {
        const visitor = realm.visitor();
        await visitor.submit(await visitor.open(broker.loginUrl()), JURI);
        assert.deepEqual(status(visitor.messages.at(-1)), ["Responder", "RequestDenied"]);
        assert.equal(await broker.hasSession(visitor), false);
      });

      await t.test("its logout reaches Annalist and another application", async () => {
        const visitor = realm.visitor();
        const idToken = await broker.signIn(visitor, ALICE);
        await enterUnasked(app, visitor);
        const page = await visitor.open(broker.logoutUrl(idToken));
        assert.equal(page.url.href, CALLBACK, String(page));
        const left = [await broker.hasSession(visitor), await realm.hasSession(visitor), await app.who(visitor)];
        assert.deepEqual(left, [false, false, null]);
      });

      await t.test("another application's logout reaches it", async () => {
        const visitor = realm.visitor();
        await enter(app, visitor);
        await broker.signIn(visitor);
        assert.equal(await broker.hasSession(visitor), true);
        assertBack(app, await visitor.open(logoutUrl(app)));
        assert.equal(await broker.hasSession(visitor), false);
      });

      await t.test("its ForceAuthn asks again", async () => {
        const visitor = realm.visitor();
        await realm.signInToWeb(visitor, ALICE);
        await broker.configure({ forceAuthn: true });
        await broker.signIn(visitor, ALICE);
      });
    });
  }
});
