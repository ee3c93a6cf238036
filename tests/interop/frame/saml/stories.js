// What every SAML application must be able to do with Annalist.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";

import { ALICE, JURI } from "../acme.js";
import { NodeSaml } from "./node-saml.js";
import { assertBack, enter, enterUnasked, givePassword, loginUrl, logoutUrl, pageOf, SamlRealm } from "./realm.js";
import { decrypt, elements, only, status } from "./xml.js";

const CAROL = { username: "carol", password: "a ferry leaves at seven" };
const POLICY = `<P-1001> & "Söhne"`;
const SETTINGS = {
  assigned_users: [ALICE.username, JURI.username],
  saml_encrypt_assertions: false,
  mappers: [
    { claim: "groups", value: "user.groups + ['staff']" },
    { claim: "policy", value: `'${POLICY}'` },
  ],
};

/**
 * @param t the test
 * @param {(idp: string) => Promise<object>} start starts the application, given the identity provider's metadata
 * @param {boolean} [abilities.canForce] whether it can send ForceAuthn
 */
export async function checkApplication(t, start, { canForce = true } = {}) {
  const realm = await SamlRealm.start();
  t.after(() => realm.server.stop());
  const idp = await realm.metadata();
  const app = await start(idp);
  const neighbour = await NodeSaml.start(idp);
  t.after(() => neighbour.stop());
  await realm.admin("POST", "/users", CAROL);
  await realm.register(app, SETTINGS);
  await realm.register(neighbour);

  await t.test("a sign-in that begins at the application brings the attributes", async () => {
    const { attributes } = await enter(app, realm.visitor());
    const values = ["email", "name", "groups", "policy"].map((name) => [attributes[name]].flat());
    assert.deepEqual(values, [["alice@acme.example"], ["Alice Tamm"], ["customers", "staff"], [POLICY]]);
    const { outcome, client_id } = await realm.lastLogin();
    assert.deepEqual([outcome, client_id], ["success", app.entityId]);
  });

  await t.test("a sign-in may begin at Annalist", async () => {
    const visitor = realm.visitor();
    const { attributes } = await enter(app, visitor, realm.startUrl(app, pageOf(app)), JURI);
    assert.deepEqual([attributes.name].flat(), ["Jüri Šokolaad"]);
    assert.ok(!only(visitor.messages.at(-1), "Response").hasAttribute("InResponseTo"));
  });

  await t.test("it reads an encrypted assertion", async (story) => {
    await realm.change(app, { saml_encrypt_assertions: true });
    story.after(() => realm.change(app, { saml_encrypt_assertions: false }));
    const visitor = realm.visitor();
    const { nameId } = await enter(app, visitor);
    const response = visitor.messages.at(-1);
    assert.deepEqual(elements(response, "Assertion"), []);
    assert.equal(only(decrypt(response, app.keys.key), "NameID").textContent, nameId);
  });

  await t.test("someone who is not assigned is refused", async () => {
    const visitor = realm.visitor();
    const page = await givePassword(app, visitor, loginUrl(app), CAROL);
    assert.deepEqual(status(visitor.messages.at(-1)), ["Responder", "RequestDenied"], String(page));
    const own = await visitor.open(realm.startUrl(app, pageOf(app)));
    assert.deepEqual([own.status, own.url.origin], [403, realm.server.url], String(own));
    assert.equal(await app.who(visitor), null);
    assert.match(await realm.server.cli("trace", CAROL.username, "--realm", "acme"), /AccessRefused .*not_assigned/);
  });

  await t.test("IsPassive shows no page, with or without a session", async () => {
    const visitor = realm.visitor();
    const page = await visitor.open(loginUrl(app, { IsPassive: true }));
    assert.equal(page.url.origin, app.url, String(page));
    assert.deepEqual(status(visitor.messages.at(-1)), ["Responder", "NoPassive"]);
    assert.equal(await app.who(visitor), null);
    await enter(neighbour, visitor);
    await enterUnasked(app, visitor, { IsPassive: true });
  });

  if (canForce) {
    await t.test("ForceAuthn asks again, and moves AuthnInstant", async () => {
      const visitor = realm.visitor();
      const instant = () => Date.parse(only(visitor.messages.at(-1), "AuthnStatement").getAttribute("AuthnInstant"));
      await enter(app, visitor);
      const first = instant();
      // Times are in whole seconds.
      await sleep(1000);
      await enterUnasked(app, visitor);
      assert.equal(instant(), first);
      await enter(app, visitor, loginUrl(app, { ForceAuthn: true }));
      assert.ok(instant() > first);
    });
  }

  await t.test("one session serves it and an OpenID application, whichever comes first", async () => {
    const [samlFirst, openIdFirst] = [realm.visitor(), realm.visitor()];
    await realm.signInToWeb(openIdFirst, ALICE);
    await enterUnasked(app, openIdFirst);
    await enter(app, samlFirst);
    const { sub } = await realm.signInToWeb(samlFirst);
    assert.equal(sub, (await realm.admin("GET", "/users/alice")).id);
  });

  /** Signs one person in to both applications in two browsers, and has `leave` sign out in one of them. */
  async function checkLogout(leave) {
    const [leaving, staying] = [realm.visitor(), realm.visitor()];
    for (const visitor of [staying, leaving]) {
      await enter(app, visitor);
      await enterUnasked(neighbour, visitor);
    }
    await leave(leaving);
    assert.equal(await app.who(leaving), null, app.log);
    assert.equal(await neighbour.who(leaving), null, neighbour.log);
    assert.deepEqual([await realm.hasSession(leaving), await realm.hasSession(staying)], [false, true]);
    assert.ok(await neighbour.who(staying));
  }

  await t.test("a logout that begins at it reaches another application", () =>
    checkLogout(async (visitor) => assertBack(app, await visitor.open(logoutUrl(app)))));

  await t.test("a logout that begins at another application reaches it", () =>
    checkLogout(async (visitor) => assertBack(neighbour, await visitor.open(logoutUrl(neighbour)))));

  await t.test("a logout that begins at Annalist reaches it", () =>
    checkLogout(async (visitor) => visitor.submit(await visitor.open(`${realm.url}/logout`), { logout: "yes" })));

  await t.test("it signs out when it is alone in the session", async () => {
    const visitor = realm.visitor();
    await enter(app, visitor);
    assertBack(app, await visitor.open(logoutUrl(app)));
    assert.deepEqual(status(visitor.messages.at(-1)), ["Success"]);
    await enter(app, visitor);
  });

  await t.test("the metadata that it has already holds the key after a rotation", async () => {
    const signer = async () => {
      const visitor = realm.visitor();
      await enter(app, visitor);
      return elements(visitor.messages.at(-1), "X509Certificate")[0].textContent;
    };
    const before = await signer();
    await realm.admin("POST", "/keys/rotate", {});
    assert.notEqual(await signer(), before);
  });
}
