// Okta's own library for browsers, unchanged, in a single-page application.
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { join } from "node:path";
import { after, test } from "node:test";

import { enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { JO, JO_ID, onLocalhost, startOrg } from "../frame/okta.js";
import { Site } from "../frame/site.js";

const LIBRARY = join(import.meta.dirname, "../../node_modules/@okta/okta-auth-js/dist/okta-auth-js.min.js");
const BASE32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
const CUSTOM_SERVER = { issuer_path: "/oauth2/default", default_audience: "api://default" };

const browser = await launchChromium();
after(() => browser.close());

/** A page of the application, in which `auth` is the library's client. `load` makes it again after a navigation. */
async function application(t, { realm, options } = {}) {
  const [{ server, issuer }, site, page] = [await startOrg(realm), await Site.start(), await openPage(browser, t)];
  t.after(() => Promise.all([server.stop(), site.stop()]));
  const origin = onLocalhost(site.url);
  const redirectUri = `${origin}/callback`;
  await server.admin("PATCH", "/realms/okta/clients/spa", {
    redirect_uris: [redirectUri],
    post_logout_redirect_uris: [origin],
    grant_types: ["authorization_code", "implicit", "refresh_token"],
    response_types: ["code", "id_token token"],
  });
  const load = async () => {
    await page.addScriptTag({ path: LIBRARY });
    const config = { issuer, clientId: "spa", redirectUri, scopes: ["openid", "profile", "email"], ...options };
    await page.evaluate((given) => void (window.auth = new window.OktaAuth(given)), config);
  };
  await page.goto(`${origin}/start`);
  await load();
  return { server, page, origin, load };
}

function signInWithCredentials(page) {
  return page.evaluate(async (credentials) => {
    const { sessionToken } = await window.auth.signInWithCredentials(credentials);
    const { tokens } = await window.auth.token.getWithoutPrompt({ sessionToken });
    window.auth.tokenManager.setTokens(tokens);
    return tokens;
  }, JO);
}

/** RFC 6238, from a seed in base32. */
function oneTimeCode(seed) {
  const bits = [...seed].map((letter) => BASE32.indexOf(letter).toString(2).padStart(5, "0")).join("");
  const key = Buffer.from(bits.match(/.{8}/g).map((byte) => parseInt(byte, 2)));
  const step = Buffer.alloc(8);
  step.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 30_000)));
  const hash = createHmac("sha1", key).update(step).digest();
  return String((hash.readUInt32BE(hash.at(-1) & 15) & 0x7fffffff) % 1e6).padStart(6, 0);
}

for (const [kind, setup] of [
  ["by code with PKCE, at the org's server", {}],
  ["by code with PKCE, at a custom server", { realm: CUSTOM_SERVER }],
  ["with a refresh token", { options: { scopes: ["openid", "profile", "offline_access"] } }],
  ["by the implicit flow", { options: { pkce: false } }],
]) {
  test(`it signs in with credentials, renews silently and signs out: ${kind}`, async (t) => {
    const { server, page, origin, load } = await application(t, setup);
    const first = await signInWithCredentials(page);
    assert.deepEqual([first.idToken.claims.sub, first.idToken.claims.name], [JO_ID, "Jo Park"]);
    assert.equal((await page.evaluate(() => window.auth.getUser())).given_name, "Jo");
    const session = await page.evaluate(async () => (await window.auth.session.get()).refresh());
    assert.equal(session.login, JO.username);

    const renewed = await page.evaluate(async () => {
      const tokens = await window.auth.token.renewTokens();
      window.auth.tokenManager.setTokens(tokens);
      return tokens;
    });
    assert.notEqual(renewed.accessToken.accessToken, first.accessToken.accessToken);
    assert.notEqual(renewed.idToken.idToken, first.idToken.idToken);
    assert.equal(Boolean(renewed.refreshToken), Boolean(setup.options?.scopes));
    const introspect = (token) => window.auth.token.introspect("accessToken", token);
    assert.equal((await page.evaluate(introspect, renewed.accessToken)).username, JO.username);

    await page.evaluate(() => void window.auth.signOut());
    await page.waitForURL(`${origin}/`);
    await load();
    const silently = () => window.auth.token.getWithoutPrompt().catch((error) => error.errorCode);
    assert.equal(await page.evaluate(silently), "login_required");
    const traced = await server.admin("POST", "/realms/okta/trace", { token: renewed.accessToken.accessToken });
    assert.equal(traced.active, false);
    const { logins } = await server.admin("GET", "/realms/okta/logins");
    assert.equal(logins.filter(({ method }) => method !== "sso").length, 1);
  });
}

test("it follows the links through enrolment and an expired password", async (t) => {
  const { server, page } = await application(t, { realm: { require_second_factor: true } });
  const passwords = { oldPassword: "a paper boat in the rain", newPassword: "seven herons on the quay" };
  const expired = { password: passwords.oldPassword, temporary_password: true };
  await server.admin("PATCH", `/realms/okta/users/${JO.username}`, expired);

  const seed = await page.evaluate(
    async (credentials) => {
      window.transaction = await (await window.auth.signInWithCredentials(credentials)).factors[0].enroll();
      return window.transaction.factor.activation.sharedSecret;
    },
    { ...JO, password: passwords.oldPassword },
  );
  const amr = await page.evaluate(
    async ([passCode, change]) => {
      const { sessionToken } = await (await window.transaction.activate({ passCode })).changePassword(change);
      return (await window.auth.token.getWithoutPrompt({ sessionToken })).tokens.idToken.claims.amr;
    },
    [oneTimeCode(seed), passwords],
  );
  assert.deepEqual(amr, ["pwd", "otp", "mfa"]);
  assert.equal(await page.evaluate(() => window.auth.closeSession()), true);
});

test("it signs in at our page, by redirect and in a popup", async (t) => {
  const { page, origin, load } = await application(t);
  await page.evaluate(() => void window.auth.signInWithRedirect());
  await enterLogin(page, JO);
  await page.waitForURL((url) => url.origin === origin && url.pathname === "/callback");
  await load();
  assert.equal((await page.evaluate(() => window.auth.token.parseFromUrl())).tokens.idToken.claims.sub, JO_ID);

  const popup = page.waitForEvent("popup");
  const answer = page.evaluate(() => window.auth.token.getWithPopup({ prompt: "login" }));
  const form = await popup;
  await form.fill("[name=password]", JO.password);
  // The library closes the window, so nothing may wait on it after this.
  await form.$eval("[name=password]", (field) => void setTimeout(() => field.form.requestSubmit()));
  assert.equal((await answer).tokens.idToken.claims.sub, JO_ID);
});
