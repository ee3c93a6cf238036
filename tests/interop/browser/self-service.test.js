// Sign-up, verification and reset in a real browser without JavaScript, with mail through a real SMTP server.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, JURI } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { allow, enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { Mailbox } from "../frame/mailbox.js";
import { prepare, register } from "../frame/relying-party.js";
import { Site } from "../frame/site.js";

const PASSWORD = "lantern over quiet fjord";

const mailbox = await Mailbox.start();
const server = await Annalist.start({ realms: [ACME], env: mailbox.env });
after(() => server.stop().finally(() => mailbox.stop()));
const browser = await launchChromium();
after(() => browser.close());
const site = await Site.start();
after(() => site.stop());
await server.admin("POST", "/apply", {
  file: '[realm]\nname = "club"\ndisplay_name = "Club Õu"\nself_sign_up = true\nclient_registration = "open"',
});

/** Opens the sign-in page. `finish` consents, and gives a function that asks for userinfo. */
async function begin(t, realm, locale) {
  const config = await register(server.issuer(realm), { redirect_uris: [`${site.url}/callback`] });
  const page = await openPage(browser, t, { javaScriptEnabled: false, locale });
  const { parameters, checks } = await prepare(config);
  await page.goto(oidc.buildAuthorizationUrl(config, parameters).href);
  const finish = async () => {
    await allow(page);
    const tokens = await oidc.authorizationCodeGrant(config, (await site.take("/callback")).url, checks);
    return () => oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub);
  };
  return { page, finish };
}

async function openElsewhere(t, link) {
  const page = await openPage(browser, t, { javaScriptEnabled: false });
  await page.goto(link);
  return page;
}

async function choosePassword(page) {
  await page.fill("[name=new_password]", PASSWORD);
  await page.fill("[name=confirm_password]", PASSWORD);
  await page.press("[name=confirm_password]", "Enter");
}

test("a person signs up, and verifies their address in another browser", async (t) => {
  const { page, finish } = await begin(t, "club", "en-GB");
  await page.getByRole("button", { name: "Create an account" }).click();
  await page.getByLabel("Email address").fill("mari@post.example");
  await choosePassword(page);
  const userinfo = await finish();

  const mail = await mailbox.take("mari@post.example");
  assert.deepEqual([mail.secure, mail.from], [true, { name: "Club Õu", address: "login@acme.example" }]);
  const other = await openElsewhere(t, mail.link);
  assert.equal((await userinfo()).email_verified, false);
  await other.getByLabel("Password").fill(PASSWORD);
  await other.getByRole("button", { name: "Confirm" }).click();
  await other.getByRole("heading", { name: "Your address is confirmed" }).waitFor();
  assert.equal((await userinfo()).email_verified, true);
});

test("a person resets their password, in their own language", async (t) => {
  const { page, finish } = await begin(t, "acme", "et-EE");
  await page.fill("[name=username]", JURI.username);
  await page.getByRole("button", { name: "Unustasid parooli?" }).click();
  await page.getByRole("button", { name: "Saada mulle link" }).click();

  const mail = await mailbox.take("juri@acme.example");
  assert.equal(mail.subject, "Lähtesta oma parool");
  const other = await openElsewhere(t, mail.link);
  await choosePassword(other);
  await other.getByRole("heading", { name: "Your password is changed" }).waitFor();
  assert.equal((await mailbox.take("juri@acme.example")).subject, "Sinu parooli muudeti");
  assert.equal((await other.goto(mail.link)).status(), 400);

  await page.getByRole("button", { name: "Tagasi sisselogimise juurde" }).click();
  await enterLogin(page, { username: JURI.username, password: PASSWORD });
  const userinfo = await finish();
  assert.equal((await userinfo()).name, "Jüri Šokolaad");
  assert.ok(!server.process.output.includes(mail.link.split("token=")[1]));
});
