// SAML across sites in Chromium, where SameSite cookies and the pages' CSP have their say.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ALICE } from "../frame/acme.js";
import { enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { NodeSaml } from "../frame/saml/node-saml.js";
import { loginUrl, logoutUrl, pageOf, SamlRealm } from "../frame/saml/realm.js";

const browser = await launchChromium();
after(() => browser.close());
const realm = await SamlRealm.start();
after(() => realm.server.stop());

/** At `localhost`, which is another site than the realm's 127.0.0.1. */
async function start(t, binding, settings = () => ({})) {
  const app = await NodeSaml.start(await realm.metadata(), { binding, host: "localhost" });
  t.after(() => app.stop());
  await realm.register(app, settings(app));
  return app;
}

async function nameAt(page, app) {
  await page.waitForURL((url) => url.href === pageOf(app));
  return JSON.parse(await page.textContent("body"))?.nameId;
}

test("one password opens three applications, and one logout closes them", async (t) => {
  const byRedirect = (app) => ({ saml_logout_url: `${app.url}/saml/logout` });
  const apps = [await start(t, "Redirect"), await start(t, "POST"), await start(t, "POST", byRedirect)];
  const [first, ...others] = apps;
  const page = await openPage(browser, t);
  await page.goto(loginUrl(first));
  await enterLogin(page, ALICE);
  assert.equal(await nameAt(page, first), "alice@acme.example");
  for (const app of others) {
    await page.goto(loginUrl(app), { waitUntil: "commit" });
    assert.equal(await nameAt(page, app), "alice@acme.example");
  }

  await page.goto(logoutUrl(first), { waitUntil: "commit" });
  assert.equal(await nameAt(page, first), undefined);
  for (const app of others) {
    await page.goto(pageOf(app));
    assert.equal(await nameAt(page, app), undefined, app.log);
  }
  await page.goto(loginUrl(first));
  await page.waitForSelector("[name=password]");
});

test("an application may send the person on to another origin after a sign-in and a logout", async (t) => {
  const [app, portal] = [await start(t, "Redirect"), await start(t, "Redirect")];
  const page = await openPage(browser, t);
  await page.goto(loginUrl(app, { ReturnTo: pageOf(portal) }));
  await enterLogin(page, ALICE);
  await nameAt(page, portal);

  await page.goto(logoutUrl(app, { ReturnTo: `${portal.url}/bye` }), { waitUntil: "commit" });
  await page.waitForURL(`${portal.url}/bye`);
});
