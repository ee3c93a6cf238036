// Second factors and the account page in a real browser: an authenticator app, and a virtual passkey.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, ALICE, JURI } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { addAuthenticator, allow, enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { prepare, register } from "../frame/relying-party.js";
import { Site } from "../frame/site.js";
import { code } from "../frame/totp.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());
const site = await Site.start();
after(() => site.stop());

// An IP address cannot be a relying party.
const issuer = Object.assign(server.issuer("acme"), { hostname: "localhost" });
const file = (await readFile(ACME, "utf8")).replace("[realm]\n", `[realm]\nurl = "${issuer}"\n`);
await server.admin("POST", "/apply", { file });

/** Sends the page to a new application's sign-in. It gives a function that consents and awaits the ID token's claims. */
async function begin(page, extra) {
  const config = await register(issuer, { redirect_uris: [`${site.url}/callback`] });
  const { parameters, checks } = await prepare(config, extra);
  await page.goto(oidc.buildAuthorizationUrl(config, parameters).href);
  return async () => {
    await allow(page);
    await page.waitForURL(({ origin }) => origin === site.url);
    return (await oidc.authorizationCodeGrant(config, (await site.take("/callback")).url, checks)).claims();
  };
}

async function enterCode(page, otp) {
  await page.fill("[name=otp]", otp);
  await page.press("[name=otp]", "Enter");
}

async function assertFits(page) {
  const { x, width } = await page.locator("main").boundingBox();
  for (const part of await page.locator("main :is(input, button, svg, li, p):visible").all()) {
    const box = await part.boundingBox();
    assert.ok(box.x + box.width <= x + width && x + width <= 320, `${await part.textContent()} sticks out`);
  }
}

test("an app is enrolled and then asked for, at 320 px and without JavaScript", async (t) => {
  const page = await openPage(browser, t, { javaScriptEnabled: false, viewport: { width: 320, height: 640 } });
  let finish = await begin(page, { acr_values: "2" });
  await enterLogin(page, JURI);
  const key = await page.textContent("#key");
  assert.equal(await page.isVisible("#passkey"), false);
  await assertFits(page);
  await enterCode(page, code(key));
  await page.waitForSelector("#recovery-codes");
  await assertFits(page);
  const recoveryCodes = await page.locator("#recovery-codes li").allTextContents();
  await page.click("button.primary");
  assert.equal((await finish()).acr, "2");

  await page.context().clearCookies();
  finish = await begin(page);
  await enterLogin(page, JURI);
  await enterCode(page, code(key, 1));
  assert.deepEqual((await finish()).amr, ["pwd", "otp", "mfa"]);

  await page.context().clearCookies();
  await page.goto(`${issuer}/account`);
  await enterLogin(page, JURI);
  await page.click("summary");
  await page.fill("[name=recovery_code]", recoveryCodes[0]);
  await page.press("[name=recovery_code]", "Enter");
  assert.equal(await page.textContent("#codes-left"), "9 left");
  await assertFits(page);
});

test("a passkey is added on the account page, signs in with and without the password, and is removed", async (t) => {
  const page = await openPage(browser, t);
  await addAuthenticator(page);

  await page.goto(`${issuer}/account`);
  await enterLogin(page, ALICE);
  await page.click("[name=add][value=passkey]");
  await page.waitForSelector("#passkey");
  await page.fill("[name=label]", "<Laptop>");
  await page.press("[name=label]", "Enter");
  await page.waitForSelector("#recovery-codes");
  await page.click("a.primary");
  assert.equal(await page.textContent("#factors bdi"), "<Laptop>");

  await page.context().clearCookies();
  let finish = await begin(page);
  await enterLogin(page, ALICE);
  await page.click("#passkey.primary");
  assert.deepEqual((await finish()).amr, ["pwd", "pop", "mfa"]);

  await page.context().clearCookies();
  finish = await begin(page);
  await page.click("#passkey");
  const { amr, acr } = await finish();
  assert.deepEqual([amr, acr], [["pop", "mfa"], "2"]);

  await page.goto(`${issuer}/account`);
  await page.click("#factors [name=remove]");
  await page.click("[name=confirmed]");
  await page.waitForSelector("#done");
  await page.context().clearCookies();
  await page.goto(`${issuer}/account`);
  await page.click("#passkey");
  assert.match(await page.textContent("#notice"), /passkey was not accepted/);
});
