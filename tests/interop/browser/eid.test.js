// Smart-ID, Mobile-ID and the ID-card in Chromium, against the simulator, through PAR with openid-client.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, test } from "node:test";

import jsQR from "jsqr";
import * as oidc from "openid-client";

import { ACME } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { allow, launchChromium, openPage } from "../frame/chromium.js";
import { eventually } from "../frame/process.js";
import { discover, prepare } from "../frame/relying-party.js";
import { Site } from "../frame/site.js";
import { Simulator, assertAccessible, installExtension } from "./eid-frame.js";

const WAITS = "37001010018";
const AGE_OVER = "https://id.authentigate.eu/claims/age_over";
const PHONE = { viewport: { width: 320, height: 640 } };

const server = await Annalist.start();
after(() => server.stop());
const simulator = await Simulator.start();
after(() => simulator.stop());
const browser = await launchChromium();
after(() => browser.close());
const site = await Site.start();
after(() => site.stop());

const realm = await readFile(new URL("../../realms/authentigate.toml", import.meta.url), "utf8");
const limits = "[realm.eid]\nstarts_per_person = 100\nstarts_per_address = 100";
await server.admin("POST", "/apply", { file: [realm, limits, await simulator.tables()].join("\n") });
const logo = `<svg xmlns="http://www.w3.org/2000/svg" width="120" height="40"><rect width="120" height="40" fill="#703"/>
  <script>fetch("${site.url}/from-the-logo"); top.document.title = "taken";</script></svg>`;
const client = { client_id: "shop", client_secret: "shop-secret-0123456789abcdefghijklmnopqr", redirect_uris: [`${site.url}/callback`] };
await server.admin("PATCH", "/realms/gate/clients/shop", { redirect_uris: client.redirect_uris, logo: btoa(logo) });
const config = await discover(server.issuer("gate"), client);

/** Opens the page of methods. It gives a function that awaits the ID token's claims. */
async function begin(page) {
  const { parameters, checks } = await prepare(config, { scope: `openid given_name ${AGE_OVER}`, age_comparator: "18" });
  await page.goto((await oidc.buildAuthorizationUrlWithPAR(config, parameters)).href);
  return async () => {
    await page.waitForURL(({ origin }) => origin === site.url);
    return (await oidc.authorizationCodeGrant(config, new URL(page.url()), checks)).claims();
  };
}

const choose = (page, method) => page.click(`[name=method][value=${method}]`);

async function enter(page, method, code) {
  await choose(page, method);
  await page.getByLabel("Personal code").fill(code);
  if (method.startsWith("mid")) await page.getByLabel("Phone number").fill("5550 0001");
  await page.keyboard.press("Enter");
}

/** Reads a QR code as a camera would, from the dark squares of its path. */
function scan(path) {
  const [scale, side] = [4, 400];
  const pixels = new Uint8ClampedArray(side * side * 4).fill(255);
  for (const [, x, y] of path.matchAll(/M(\d+) (\d+)/g)) {
    for (let row = y * scale; row < y * scale + scale; row++) {
      const start = (row * side + x * scale) * 4;
      pixels.fill(0, start, start + scale * 4);
    }
  }
  return jsQR(pixels, side, side).data;
}

async function signWithCard({ challengeNonce, libraryVersion }, origin) {
  assert.match(`${libraryVersion} ${challengeNonce}`, /^2\.\d+\.\d+ .{44,128}$/);
  return { action: "web-eid:authenticate-success", ...(await simulator.call("/card", { origin, nonce: challengeNonce })) };
}

for (const [method, amr] of [["sid_ee", "smart_id"], ["mid_lt", "mobile_id"]]) {
  for (const javaScriptEnabled of [true, false]) {
    test(`${amr} signs in ${javaScriptEnabled ? "with" : "without"} JavaScript, once the phone has answered`, async (t) => {
      const page = await openPage(browser, t, { javaScriptEnabled });
      const finish = await begin(page);
      await enter(page, method, WAITS);
      const shown = await page.textContent("#verification-code");
      const phone = (await simulator.call("/sessions")).at(-1);
      assert.equal(shown, phone.verification_code);
      await simulator.call("/answer", { person: phone.person });
      const claims = await finish();
      assert.deepEqual([claims.amr, claims.acr], [[amr], "http://eidas.europa.eu/LoA/high"]);
      assert.deepEqual(claims.attributes, { given_name: "TEST", [AGE_OVER]: true });
    });
  }
}

for (const javaScriptEnabled of [true, false]) {
  test(`the QR code changes ${javaScriptEnabled ? "with" : "without"} JavaScript, and a scan of it signs in`, async (t) => {
    const page = await openPage(browser, t, { javaScriptEnabled });
    const finish = await begin(page);
    await choose(page, "sid_ee");
    await page.click("[name=qr]");
    const drawn = () => page.getAttribute("#qr path", "d");
    const first = await drawn();
    const path = await eventually("the QR code changes", async () => ((await drawn()) === first ? null : drawn()));
    await simulator.call("/scan", { link: scan(path) });
    assert.deepEqual((await finish()).amr, ["smart_id"]);
  });
}

test("the link to the app on the same device comes back and signs in", async (t) => {
  const page = await openPage(browser, t, PHONE);
  const finish = await begin(page);
  await choose(page, "sid_ee");
  await page.click("[name=qr]");
  await page.click("#app-link");
  assert.deepEqual((await finish()).amr, ["smart_id"]);
});

test("the ID-card signs in through the extension, as the same person as by Smart-ID", async (t) => {
  const page = await openPage(browser, t);
  await installExtension(page, signWithCard);
  let finish = await begin(page);
  await choose(page, "idcard_ee");
  const { sub, amr, attributes } = await finish();
  assert.deepEqual([amr, attributes.given_name], [["id_card"], "JAAK-KRISTJAN"]);

  finish = await begin(page);
  await enter(page, "sid_ee", "38001085718");
  assert.equal((await finish()).sub, sub);
});

test("a refusal, a time-out and a missing extension are explained, and cancelling tells the client", async (t) => {
  const page = await openPage(browser, t);
  const finish = await begin(page);
  await enter(page, "sid_ee", "30403039917");
  assert.match(await page.textContent("#notice"), /You declined/);
  await enter(page, "mid_lt", "50001018908");
  assert.match(await page.textContent("#notice"), /not entered in time/);
  await choose(page, "idcard_ee");
  await page.getByText("Web eID software is missing").waitFor();

  await enter(page, "sid_ee", WAITS);
  await page.waitForSelector("#verification-code");
  await page.getByRole("button", { name: "Cancel" }).click();
  await assert.rejects(finish(), { error: "user_cancel", error_description: "User canceled authentication" });
  const { logins } = await server.admin("GET", "/realms/gate/logins?limit=4");
  assert.deepEqual(logins.map(({ reason }) => reason), ["abandoned", "card_software_missing", "timeout", "user_refused"]);
});

test("cancelling in the card's window leads back to the methods", async (t) => {
  const page = await openPage(browser, t);
  await installExtension(page, () => ({ action: "web-eid:authenticate-failure", error: { code: "ERR_WEBEID_USER_CANCELLED" } }));
  await begin(page);
  await choose(page, "idcard_ee");
  assert.match(await page.textContent("#notice"), /You declined/);
});

test("the client's logo and colour show, and the logo's script does not run", async (t) => {
  const page = await openPage(browser, t);
  const requested = [];
  page.on("request", (request) => requested.push(request.url()));
  await begin(page);
  assert.equal(await page.locator(".logo").evaluate((image) => image.naturalWidth), 120);
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), "rgb(244, 239, 230)");
  assert.match(await page.title(), /Confirm who you are/);
  assert.ok(!requested.some((url) => url.endsWith("/from-the-logo")));
});

test("each page is accessible at 320 px, on a light and on a dark background colour", async (t) => {
  const page = await openPage(browser, t, PHONE);
  // This card is never read.
  await installExtension(page, () => ({}));
  await begin(page);
  await assertAccessible(page, "#shared");
  await enter(page, "mid_ee", "123");
  await assertAccessible(page, "[aria-invalid]");
  await page.click("[name=back]");
  await enter(page, "sid_ee", WAITS);
  await assertAccessible(page, "#verification-code");
  await page.click("[name=back]");
  await choose(page, "sid_ee");
  await page.click("[name=qr]");
  await assertAccessible(page, "#qr");
  await page.click("[name=back]");
  await choose(page, "idcard_ee");
  await assertAccessible(page, "[data-nonce]");
  await page.click("[name=back]");
  await server.admin("PATCH", "/realms/gate/clients/shop", { background_color: "#5a1030", policy_uri: "https://shop.example/privacy" });
  for (const language of ["et", "lv", "lt"]) {
    await page.click(`[name=language][value=${language}]`);
    await assertAccessible(page, `html[lang=${language}]`);
  }
});

test("the demo signs in by Smart-ID and by its simulated card", async (t) => {
  const demo = await Annalist.start({ realms: [ACME], flags: ["--demo"] });
  t.after(() => demo.stop());
  const ways = { "OK TEST": (page) => enter(page, "sid_ee", "40504040001"), JÕEORG: (page) => choose(page, "idcard_ee") };
  for (const [name, signIn] of Object.entries(ways)) {
    const page = await openPage(browser, t);
    await page.goto(`${demo.url}/demo`);
    await page.getByRole("link", { name: "Sign in" }).click();
    await page.click("[name=eid]");
    await signIn(page);
    await allow(page);
    assert.match(await page.innerText("#trail"), /EidVerified/);
    assert.match(await page.innerText("h1"), new RegExp(name));
  }
});
