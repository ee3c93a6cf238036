// A realm's theme in a real browser, on the way from an invitation through the terms to a client.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { allow, enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { Mailbox } from "../frame/mailbox.js";
import { prepare, register } from "../frame/relying-party.js";
import { Site } from "../frame/site.js";
import { assertAccessible } from "./eid-frame.js";

const MARI = { username: "mari", password: "lantern over quiet fjord" };
const LOGO = '<svg xmlns="http://www.w3.org/2000/svg" width="80" height="40"><circle cx="20" cy="20" r="18"/></svg>';
// Yellow can be read neither under white text nor on a white card.
const THEME = { logo: btoa(LOGO), color: "#ffd500", css: ".card { border-radius: 1px }" };

const mailbox = await Mailbox.start();
const server = await Annalist.start({ realms: [ACME], env: mailbox.env });
after(() => server.stop().finally(() => mailbox.stop()));
const browser = await launchChromium();
after(() => browser.close());
const site = await Site.start();
after(() => site.stop());

const open = (t) => openPage(browser, t, { viewport: { width: 320, height: 640 } });

async function assertThemed(page) {
  await page.waitForLoadState("load");
  const style = (selector, name) =>
    page.$eval(selector, (element, key) => element.computedStyleMap().get(key).toString(), name);
  assert.equal(await style(".button.primary", "background-color"), "rgb(255, 213, 0)");
  assert.equal(await style(".card", "border-top-left-radius"), "1px");
  assert.equal(await page.$eval(".masthead img", (image) => image.naturalWidth), 80);
}

test("a preview shows a theme that is not saved", async (t) => {
  const page = await open(t);
  await page.goto((await server.admin("POST", "/realms/acme/theme/preview", THEME)).url);
  await assertThemed(page);
});

test("an invited person chooses a password and accepts the terms, on pages in the theme", async (t) => {
  const terms = { version: "1", url: "https://acme.example/terms" };
  await server.admin("PATCH", "/realms/acme", { theme: THEME, terms });
  await server.admin("POST", "/realms/acme/users", { username: MARI.username, claims: { email: "mari@post.example" } });
  await server.admin("POST", "/realms/acme/users/mari/invite");
  const [mail, page] = [await mailbox.take("mari@post.example"), await open(t)];
  await page.setContent(mail.html);
  assert.equal(await page.getByRole("link").getAttribute("href"), mail.link);

  await page.goto(mail.link);
  await assertThemed(page);
  await page.fill("[name=new_password]", MARI.password);
  await page.fill("[name=confirm_password]", MARI.password);
  await page.press("[name=confirm_password]", "Enter");
  await page.locator("#onward").waitFor();

  const config = await register(server.issuer("acme"), { redirect_uris: [`${site.url}/callback`] });
  const { parameters, checks } = await prepare(config);
  await page.goto(oidc.buildAuthorizationUrl(config, parameters).href);
  await enterLogin(page, MARI);
  await assertAccessible(page, "#terms");
  await assertThemed(page);
  await page.getByRole("button", { name: "Accept" }).click();
  await page.locator("[data-scope=openid]").waitFor();
  await allow(page);
  await oidc.authorizationCodeGrant(config, (await site.take("/callback")).url, checks);
});
