// Every form is double-clicked over a slow link, and the page that it leads to is reloaded.
import assert from "node:assert/strict";
import { readFile, readdir } from "node:fs/promises";
import { after, test } from "node:test";

import { Annalist } from "../frame/annalist.js";
import { addAuthenticator, enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { Mailbox } from "../frame/mailbox.js";
import { Site } from "../frame/site.js";
import { SlowLink } from "../frame/slow-link.js";
import { code } from "../frame/totp.js";
import { Simulator } from "./eid-frame.js";

const [PASSWORD, NEW_PASSWORD] = ["plum tree on the north wall", "lantern over quiet fjord"];
const [link, mailbox, site, simulator, browser] = await Promise.all([
  SlowLink.start(),
  Mailbox.start(),
  Site.start(),
  Simulator.start(),
  launchChromium(),
]);
// Beside another realm the demo stages no history.
const realms = [new URL("../../realms/gluu.toml", import.meta.url).pathname];
const flags = ["--demo", "--public-url", link.url, "--allow-outbound", "127.0.0.1"];
const server = await Annalist.start({ realms, flags, env: mailbox.env });
link.target = server.url;
after(async () => {
  await browser.close();
  await Promise.all([link.stop(), site.stop(), simulator.stop(), server.stop()]);
  await mailbox.stop();
});

const issuer = `${link.url}/realms/club`;
const SECRET = "the-secret-of-every-client-0123456789";
const DEVICE = "urn:ietf:params:oauth:grant-type:device_code";
const application = (id, more) => `
  [[clients]]
  client_id = "${id}"
  client_secret = "${SECRET}"
  redirect_uris = ["${site.url}/callback"]
  ${more}`;
const file = `
  [realm]
  name = "club"
  self_sign_up = true
  [[providers]]
  name = "partner"
  issuer = "${link.url}/realms/gluu"
  client_id = "club"
  client_secret = "${SECRET}"
  ${application("app", `frontchannel_logout_uri = "${site.url}/forget"`)}
  ${application("library", 'required_claims = ["family_name", "email_verified"]')}
  ${application("tv", `grant_types = ["${DEVICE}"]`)}
  ${await simulator.tables()}`;
await server.admin("POST", "/apply", { file });
await server.admin("POST", "/realms/gluu/clients", {
  client_id: "club",
  client_secret: SECRET,
  redirect_uris: [`${issuer}/upstream/callback`],
  trusted: true,
});

/** The templates whose forms have been double-clicked, with `#id` where one has several. */
const covered = new Set();

/** A person, and their browser. */
class Person {
  static async of(t, name, javaScriptEnabled) {
    const person = Object.assign(new Person(), { username: `${name}-${javaScriptEnabled}`, password: PASSWORD });
    person.email = `${person.username}@post.example`;
    person.page = await openPage(browser, t, { javaScriptEnabled });
    // With JavaScript the second click overtakes the first, and without it the first is done by then.
    person.secondClick = javaScriptEnabled ? "received" : "answered";
    return person;
  }

  create(more, realm = "club") {
    const { username, password, email } = this;
    return server.admin("POST", `/realms/${realm}/users`, { username, password, claims: { email, email_verified: true }, ...more });
  }

  async begin(client, more) {
    const query = { client_id: client, redirect_uri: `${site.url}/callback`, response_type: "code", scope: "openid", ...more };
    await this.page.goto(`${issuer}/authorize?${new URLSearchParams(query)}`);
  }

  async fill(fields) {
    for (const [name, text] of Object.entries(fields)) await this.page.fill(`[name=${name}]`, text);
  }

  /** Double-clicks a button, which must lead to `expected`. So must a reload, unless `reloaded` says otherwise. */
  async twice(form, button, expected, reloaded = expected, via = link) {
    const { page } = this;
    const target = page.locator(button).first();
    await page.waitForLoadState();
    await target.scrollIntoViewIfNeeded();
    const { x, y, width, height } = await target.boundingBox();
    const click = () => page.mouse.click(x + width / 2, y + height / 2);
    const [sent, held] = [via.posts.length, via.holdNextAnswer(this.secondClick)];
    await click();
    await held;
    await Promise.all([page.waitForEvent("load"), click()]);
    assert.equal(via.posts[sent + 1], via.posts[sent], `${form} was not sent twice`);
    await this.#assertAt(form, expected);
    const shown = await page.locator("body").innerText();
    await page.reload();
    await this.#assertAt(`${form}, reloaded,`, reloaded);
    covered.add(form);
    return shown;
  }

  /** `expected` is a selector, or the start of a URL. */
  async #assertAt(what, expected) {
    const { page } = this;
    const text = `${what} led to ${page.url()}: ${await page.locator("body").innerText()}`;
    assert.ok(expected.startsWith("http") ? page.url().startsWith(expected) : await page.locator(expected).count(), text);
    assert.equal(await page.locator("#notice").count(), Number(expected.includes("#notice")), text);
  }

  /** Each of these events is in the person's trail so many times, and no failure is, beyond being asked to link an account. */
  async assertTrail(counts) {
    const { events } = await server.admin("GET", `/events?realm=club&user=${this.username}&limit=1000`);
    const count = (type) => events.filter((event) => event.type === type).length;
    assert.deepEqual(Object.fromEntries(Object.keys(counts).map((type) => [type, count(type)])), counts);
    assert.deepEqual(events.filter(({ outcome, data }) => outcome === "failure" && data.reason !== "link_required"), []);
  }
}

const [SUBMIT, ALLOW, CALLBACK] = ["button.primary", "[name=decision][value=allow]", `${site.url}/callback?code=`];
const NEW = { new_password: NEW_PASSWORD, confirm_password: NEW_PASSWORD };
const codesIn = (text) => text.match(/\b\w{4,6}(?:-\w{4,6})+\b/g);

for (const javaScriptEnabled of [true, false]) {
  const setting = javaScriptEnabled ? "with JavaScript" : "without JavaScript";

  test(`signing up, giving claims, confirming an address and resetting a password, ${setting}`, async (t) => {
    const mari = await Person.of(t, "mari", javaScriptEnabled);
    await mari.begin("library");
    await mari.twice("signin", "[name=self_service][value=sign_up]", "[name=confirm_password]");
    await mari.fill({ email: mari.email, username: mari.username, family_name: "Mets", ...NEW });
    await mari.twice("sign_up", SUBMIT, "[name=send]");
    await mari.twice("verification_needed", "[name=send]", "[name=send]");
    await mari.page.goto((await mailbox.take(mari.email)).link);
    await mari.twice("verify_email", SUBMIT, "#verify_email");
    await mailbox.take(mari.email);

    await server.admin("PATCH", `/realms/club/users/${mari.username}`, { claims: { family_name: null } });
    await mari.begin("library");
    await mari.fill({ family_name: "Kask" });
    await mari.twice("missing_claims", SUBMIT, ALLOW);
    await mari.twice("decision", ALLOW, CALLBACK);
    await mari.begin("library", { prompt: "select_account" });
    await mari.twice("accounts", "[name=account]", CALLBACK);

    await mari.begin("app", { prompt: "login" });
    await mari.page.click("[name=self_service][value=reset]");
    await mari.twice("reset_request", SUBMIT, "#sent");
    await mari.page.goto((await mailbox.take(mari.email)).link);
    await mari.fill({ new_password: PASSWORD, confirm_password: PASSWORD });
    await mari.twice("reset_password", SUBMIT, "#reset_password");
    await mari.assertTrail({ UserCreated: 1, MailRequested: 3, PasswordSet: 2 });
  });

  test(`a temporary password, a second factor, a recovery code and a logout, ${setting}`, async (t) => {
    const jaan = await Person.of(t, "jaan", javaScriptEnabled);
    await jaan.create({ temporary_password: true });
    await jaan.begin("app");
    await jaan.fill({ username: jaan.username, password: PASSWORD });
    await jaan.twice("signin", SUBMIT, "[name=current_password]");
    await jaan.fill({ current_password: PASSWORD, ...NEW });
    await jaan.twice("temporary_password", SUBMIT, ALLOW);

    await jaan.begin("app", { acr_values: "2" });
    const key = await jaan.page.textContent("#key");
    await jaan.fill({ otp: code(key) });
    const codes = codesIn(await jaan.twice("factor_enrol", SUBMIT, "#recovery-codes", "#notice:has-text('already set up')"));
    await jaan.page.click("summary");
    await jaan.fill({ recovery_code: codes[0] });
    await jaan.twice("factor", "details button", ALLOW);
    await jaan.twice("decision", ALLOW, CALLBACK);

    await jaan.page.goto(`${issuer}/logout`);
    await jaan.twice("logout", SUBMIT, "#onward");
    await site.take("/forget");
    await jaan.begin("app");
    await enterLogin(jaan.page, { username: jaan.username, password: NEW_PASSWORD });
    await jaan.fill({ otp: code(key, 1) });
    await jaan.twice("factor", SUBMIT, CALLBACK);
    await jaan.assertTrail({ PasswordSet: 2, TotpAdded: 1, RecoveryCodesIssued: 1, RecoveryCodeUsed: 1, SessionEnded: 1 });
  });

  test(`the account page, ${setting}`, async (t) => {
    const olga = await Person.of(t, "olga", javaScriptEnabled);
    const { page } = olga;
    await Promise.all([olga.create(), olga.create({}, "gluu")]);
    await olga.begin("app", { idp: "partner" });
    await enterLogin(page, olga);
    await page.waitForURL(({ pathname }) => pathname.startsWith("/realms/club/"));
    await enterLogin(page, olga);
    await page.click(ALLOW);
    await page.waitForURL(({ origin }) => origin === site.url);
    await page.context().clearCookies();
    await page.goto(`${issuer}/account`);
    await enterLogin(page, olga);

    await olga.twice("account_access#sessions", "#sessions li:not(:has(.tag)) button", "#done");
    await olga.twice("account_access#links", "#links button", "#done");
    await olga.twice("account_access#consents", "#consents button", "#done");
    await olga.fill({ email: `new-${olga.email}` });
    await olga.twice("account#profile", "#profile button", "#awaited");
    await olga.twice("account#address", "#address [name=send]", "#done");
    await olga.twice("account#address", "#address [name=cancel]", "#done");
    await olga.fill({ current_password: PASSWORD, ...NEW });
    await olga.twice("account#password", "#password button", "#done");

    await olga.twice("account_factors", "[name=add][value=app]", "#key");
    await olga.fill({ otp: code(await page.textContent("#key")) });
    await olga.twice("factor_enrol", SUBMIT, "#recovery-codes", "#done");
    await olga.twice("account_factors", "[name=add][value=recovery_codes]", "#recovery-codes", "#done");
    await olga.twice("account_factors", "[name=remove]", "#remove-last");
    await olga.twice("account_last_factor", "[name=confirmed]", "#done");
    const once = ["IdentityUnlinked", "ConsentWithdrawn", "EmailChangeRequested", "EmailChangeCancelled", "TotpRemoved"];
    await olga.assertTrail({ ...Object.fromEntries(once.map((type) => [type, 1])), MailRequested: 2, RecoveryCodesIssued: 2 });
  });

  test(`a device, and the page after the first recovery codes, ${setting}`, async (t) => {
    const udo = await Person.of(t, "udo", javaScriptEnabled);
    await udo.create();
    await udo.begin("app", { acr_values: "2" });
    await enterLogin(udo.page, udo);
    await udo.fill({ otp: code(await udo.page.textContent("#key")) });
    await udo.page.click(SUBMIT);
    await udo.page.waitForSelector("#recovery-codes");
    await udo.twice("recovery_codes", SUBMIT, ALLOW);

    const body = new URLSearchParams({ client_id: "tv", client_secret: SECRET });
    const device = await (await fetch(`${server.url}/realms/club/device_authorization`, { method: "POST", body })).json();
    await udo.page.goto(device.verification_uri_complete);
    await udo.twice("device", SUBMIT, ALLOW);
    await udo.twice("decision", ALLOW, "h1:has-text('Device connected')");
    await udo.assertTrail({ DeviceApproved: 1 });
  });

  test(`the terms, ${setting}`, async (t) => {
    const tiit = await Person.of(t, "tiit", javaScriptEnabled);
    await tiit.create();
    await server.admin("PATCH", "/realms/club", { terms: { version: "1", url: "https://club.example/terms" } });
    t.after(() => server.admin("PATCH", "/realms/club", { terms: null }));
    await tiit.begin("app");
    await enterLogin(tiit.page, tiit);
    await tiit.page.waitForSelector("#terms");
    await tiit.twice("decision", ALLOW, "[data-scope=openid]");
    await tiit.assertTrail({ TermsAccepted: 1 });
  });
}

test("Smart-ID asks the phone once, and the card's page can be left", async (t) => {
  const person = await Person.of(t, "eid", false);
  await person.begin("app");
  await person.twice("signin", "[name=eid]", "[name=method]");
  await person.twice("eid_methods", "[name=method][value=idcard_ee]", "[data-nonce]");
  await person.twice("eid_card", "[name=back]", "[name=method]");
  await person.page.click("[name=method][value=sid_ee]");
  await person.fill({ personal_code: "37001010018" });
  await person.twice("eid_details", SUBMIT, "#verification-code");
  const phones = await simulator.call("/sessions");
  assert.deepEqual(phones.map((phone) => phone.verification_code), [await person.page.textContent("#verification-code")]);
  await simulator.call("/answer", { person: phones[0].person });
  await person.twice("eid_wait", "#confirmed", ALLOW);
  await person.page.goto(`${issuer}/account`);
  assert.doesNotMatch(await person.page.innerText("body"), /eid-[0-9a-f]{4}/);
});

test("a passkey's button ignores a second click", async (t) => {
  const kai = await Person.of(t, "kai", true);
  await Promise.all([kai.create(), addAuthenticator(kai.page)]);
  await kai.page.goto(`${issuer}/account`);
  await enterLogin(kai.page, kai);
  await kai.page.click("[name=add][value=passkey]");
  await kai.page.waitForSelector("#passkey");
  // One click comes during the ceremony, and one while its answer is on the way.
  await kai.page.locator("#passkey").evaluate((button) => {
    const { navigator, sessionStorage } = button.ownerDocument.defaultView;
    const [create, submit] = [navigator.credentials.create.bind(navigator.credentials), button.form.submit.bind(button.form)];
    navigator.credentials.create = (options) => {
      sessionStorage.ceremonies = Number(sessionStorage.ceremonies ?? 0) + 1;
      return create(options).finally(() => button.click());
    };
    button.form.submit = () => setTimeout(() => [button.click(), submit()]);
  });
  await kai.page.click("#passkey");
  await kai.page.waitForSelector("#recovery-codes");
  assert.equal(await kai.page.evaluate("sessionStorage.ceremonies"), "1");
  await kai.assertTrail({ PasskeyAdded: 1, RecoveryCodesIssued: 1 });
});

test("the form that carries a response gives the client the same code twice", async (t) => {
  const person = await Person.of(t, "pia", false);
  const toSite = Object.assign(await SlowLink.start(), { target: site.url });
  t.after(() => toSite.stop());
  const redirect_uri = `${toSite.url}/posted`;
  await server.admin("POST", "/realms/club/clients", { client_id: "poster", redirect_uris: [redirect_uri], trusted: true });
  await person.create();
  await person.begin("poster", { response_mode: "form_post", redirect_uri });
  await enterLogin(person.page, person);
  await person.page.waitForSelector("#form-post");
  await person.twice("form_post", SUBMIT, redirect_uri, redirect_uri, toSite);
  assert.match(toSite.posts[0], /code=/);
});

test("the demo signs out", async (t) => {
  const person = await Person.of(t, "demo", true);
  const { page } = person;
  await page.goto(`${link.url}/demo`);
  const password = await page.innerText("#demo-password");
  await page.getByRole("link", { name: "Sign in" }).click();
  await enterLogin(page, { username: "alice", password });
  await page.click(ALLOW);
  await person.twice("demo", "form button", "#demo-password");
  assert.equal((await server.admin("GET", "/events?realm=demo&user=alice&type=SessionEnded")).events.length, 1);
});

test("no template has a form that is left out", async () => {
  const folder = new URL("../../../web/templates/", import.meta.url);
  const forms = [];
  for (const name of await readdir(folder)) {
    const tags = (await readFile(new URL(name, folder), "utf8")).match(/<form[^>]*>/g) ?? [];
    const idOf = (tag) => (tags.length > 1 ? `#${tag.match(/ id="([^"]+)"/)[1]}` : "");
    forms.push(...tags.map((tag) => name.replace(".html", idOf(tag))));
  }
  assert.deepEqual([...covered].sort(), forms.sort());
});
