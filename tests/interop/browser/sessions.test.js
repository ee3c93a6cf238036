// The parts of the protocol that need a real browser: form_post, front-channel logout and session management.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, ALICE } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { allow, enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { prepare, register } from "../frame/relying-party.js";
import { Site } from "../frame/site.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());
const issuer = server.issuer("acme");

async function application(t, host = "127.0.0.1") {
  const site = await Site.start();
  site.url = site.url.replace("127.0.0.1", host);
  t.after(() => site.stop());
  const config = await register(issuer, {
    redirect_uris: [`${site.url}/callback`],
    post_logout_redirect_uris: [`${site.url}/bye`],
    frontchannel_logout_uri: `${site.url}/forget`,
    frontchannel_logout_session_required: true,
  });
  return { site, config };
}

/** Signs in, unless the browser already is, and consents. It gives a function that awaits the callback. */
async function approve(page, { site, config }, { user, extra }) {
  const { parameters, checks } = await prepare(config, extra);
  await page.goto(oidc.buildAuthorizationUrl(config, parameters).href);
  if (user) await enterLogin(page, user);
  await allow(page);
  return async () => {
    await page.waitForURL(({ origin }) => origin === site.url);
    const { url, method, headers, body } = await site.take("/callback");
    const request = new Request(url, { method, headers, body: body || undefined });
    return { url, method, tokens: await oidc.authorizationCodeGrant(config, request, checks) };
  };
}

async function signIn(page, app, user) {
  const callback = await approve(page, app, { user });
  return callback();
}

async function signOut(page, { site, config }, { id_token }) {
  const bye = `${site.url}/bye`;
  await page.goto(oidc.buildEndSessionUrl(config, { id_token_hint: id_token, post_logout_redirect_uri: bye }).href);
  await page.waitForURL(bye);
}

for (const javaScriptEnabled of [true, false]) {
  const setting = javaScriptEnabled ? "with JavaScript" : "without JavaScript";

  test(`form_post delivers the response ${setting}`, async (t) => {
    const [page, app] = [await openPage(browser, t, { javaScriptEnabled }), await application(t)];
    const callback = await approve(page, app, { user: ALICE, extra: { response_mode: "form_post" } });
    if (!javaScriptEnabled) await page.click("#form-post button");

    const { url, method, tokens } = await callback();
    assert.deepEqual([method, url.search], ["POST", ""]);
    assert.equal((await oidc.fetchUserInfo(app.config, tokens.access_token, tokens.claims().sub)).name, "Alice Tamm");
  });

  test(`front-channel logout reaches each application of the session ${setting}`, async (t) => {
    const page = await openPage(browser, t, { javaScriptEnabled });
    const apps = [await application(t), await application(t)];
    const signIns = [await signIn(page, apps[0], ALICE), await signIn(page, apps[1])];
    await signOut(page, apps[0], signIns[0].tokens);

    for (const [index, { site }] of apps.entries()) {
      const { url } = await site.take("/forget");
      assert.deepEqual(Object.fromEntries(url.searchParams), {
        iss: issuer.href,
        sid: signIns[index].tokens.claims().sid,
      });
    }
  });
}

/** Opens a page of `site` with the session iframe in it, and gives a function that asks the iframe. */
async function watch(page, site, { config }) {
  site.pages.set("/watch", `<iframe src="${config.serverMetadata().check_session_iframe}"></iframe>`);
  await page.goto(`${site.url}/watch`);
  return (message) =>
    page.evaluate(
      ([text, origin]) =>
        new Promise((resolve) => {
          window.addEventListener("message", (event) => event.origin === origin && resolve(event.data));
          window.frames[0].postMessage(text, origin);
        }),
      [message, issuer.origin],
    );
}

const questionAbout = (app, { url }) => `${app.config.clientMetadata().client_id} ${url.searchParams.get("session_state")}`;

test("the session iframe answers unchanged, and changed after a logout in another tab", async (t) => {
  const [page, app] = [await openPage(browser, t), await application(t)];
  const signedIn = await signIn(page, app, ALICE);
  const [ask, question] = [await watch(page, app.site, app), questionAbout(app, signedIn)];

  assert.equal(await ask(question), "unchanged");
  assert.equal(await ask("malformed"), "error");
  await signOut(await page.context().newPage(), app, signedIn.tokens);
  assert.equal(await ask(question), "changed");
});

test("the session iframe answers error where it cannot see its cookie, and to a stranger", async (t) => {
  const [page, app, stranger] = [await openPage(browser, t), await application(t), await application(t)];
  const question = questionAbout(app, await signIn(page, app, ALICE));
  assert.equal(await (await watch(page, stranger.site, app))(question), "error");

  // Under another site's page, the browser withholds the cookie from the frame.
  const elsewhere = await application(t, "localhost");
  const withheld = questionAbout(elsewhere, await signIn(page, elsewhere));
  assert.equal(await (await watch(page, elsewhere.site, elsewhere))(withheld), "error");
});
