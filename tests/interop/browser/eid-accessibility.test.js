// axe-core on the sign-in and account pages that are not about eID.
import { after, test } from "node:test";

import * as oidc from "openid-client";

import { ACME, ALICE, JURI } from "../frame/acme.js";
import { Annalist } from "../frame/annalist.js";
import { allow, enterLogin, launchChromium, openPage } from "../frame/chromium.js";
import { Mailbox } from "../frame/mailbox.js";
import { discover, prepare } from "../frame/relying-party.js";
import { Site } from "../frame/site.js";
import { assertAccessible } from "./eid-frame.js";

const PASSWORD = "lantern over quiet fjord";
const DEVICE = "urn:ietf:params:oauth:grant-type:device_code";

const mailbox = await Mailbox.start();
const server = await Annalist.start({ realms: [ACME], env: mailbox.env, flags: ["--demo"] });
after(() => server.stop().finally(() => mailbox.stop()));
const browser = await launchChromium();
after(() => browser.close());
const site = await Site.start();
after(() => site.stop());

// With a host name, the pages offer passkeys too.
const issuer = Object.assign(server.issuer("acme"), { hostname: "localhost" });
await server.admin("PATCH", "/realms/acme", { url: issuer, self_sign_up: true });

async function addClient(settings = {}) {
  const client = await server.admin("POST", "/realms/acme/clients", {
    client_id: crypto.randomUUID(),
    client_name: "Portal",
    token_endpoint_auth_method: "none",
    redirect_uris: [`${site.url}/callback`],
    grant_types: ["authorization_code", DEVICE],
    policy_uri: "https://portal.example/privacy",
    ...settings,
  });
  return discover(issuer, { client_id: client.client_id, redirect_uris: client.redirect_uris });
}

const open = (t) => openPage(browser, t, { viewport: { width: 320, height: 640 } });

async function authorize(page, config, extra) {
  await page.goto(oidc.buildAuthorizationUrl(config, (await prepare(config, extra)).parameters).href);
}

test("signing in, consent, accounts, a device, the account page, signing out and errors", async (t) => {
  const [page, config] = [await open(t), await addClient()];
  await authorize(page, config);
  await assertAccessible(page, "#passkey");
  await enterLogin(page, { ...ALICE, password: "not this one" });
  await assertAccessible(page, "#notice");
  await enterLogin(page, ALICE);
  await assertAccessible(page, "[name=decision]");
  await allow(page);
  await site.take("/callback");
  await authorize(page, config, { prompt: "select_account" });
  await assertAccessible(page, "[name=account]");

  await page.route("**/form-post.js*", (route) => route.fulfill({ contentType: "text/javascript", body: "" }));
  await authorize(page, config, { response_mode: "form_post" });
  await assertAccessible(page, "#form-post");

  const device = await oidc.initiateDeviceAuthorization(config, { scope: "openid" });
  await page.goto(device.verification_uri);
  await assertAccessible(page, "[name=user_code]");
  await page.fill("[name=user_code]", device.user_code);
  await page.keyboard.press("Enter");
  await assertAccessible(page, "[name=decision]");
  await allow(page);
  await assertAccessible(page, ".status");

  await page.goto(`${issuer}/account`);
  await assertAccessible(page, "#factors");
  await page.goto(`${issuer}/logout`);
  await assertAccessible(page, "[name=logout]");
  await page.click("[name=logout]");
  await assertAccessible(page, "text=You are signed out");
  await page.goto(`${issuer}/authorize?client_id=nobody`);
  await assertAccessible(page, "#error");
});

test("enrolling a second factor, and proving it", async (t) => {
  const [page, config] = [await open(t), await addClient()];
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  const abilities = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  await devtools.send("WebAuthn.addVirtualAuthenticator", { options: { protocol: "ctap2", transport: "internal", ...abilities } });
  await authorize(page, config, { acr_values: "2" });
  await enterLogin(page, JURI);
  await assertAccessible(page, "#key");
  await page.click("#passkey");
  await assertAccessible(page, "#recovery-codes");
  await authorize(page, config);
  await enterLogin(page, JURI);
  await assertAccessible(page, "summary");
  await page.click("#passkey");
  await page.waitForSelector("[name=decision]");
  await page.goto(`${issuer}/account`);
  await assertAccessible(page, "#codes-left");
});

test("signing up, missing claims, verifying an address and resetting a password", async (t) => {
  const [page, config] = [await open(t), await addClient({ required_claims: ["birthdate", "email_verified"] })];
  await authorize(page, config);
  await page.click("[name=self_service][value=sign_up]");
  await assertAccessible(page, "[name=new_password]");
  await page.getByLabel("Email address").fill("mari@post.example");
  await page.fill("[name=new_password]", PASSWORD);
  await page.fill("[name=confirm_password]", PASSWORD);
  await page.keyboard.press("Enter");
  await assertAccessible(page, "[name=birthdate]");
  await page.fill("[name=birthdate]", "1990-01-01");
  await page.click("button.primary");
  await assertAccessible(page, "[name=send]");
  await page.goto((await mailbox.take("mari@post.example")).link);
  await assertAccessible(page, "button.primary");
  await page.click("button.primary");
  await assertAccessible(page, "text=Your address is confirmed");

  await authorize(page, config, { prompt: "login" });
  await page.click("[name=self_service][value=reset]");
  await assertAccessible(page, "text=Reset your password");
  await page.fill("[name=username]", "mari@post.example");
  await page.keyboard.press("Enter");
  await assertAccessible(page, "text=Check your email");
  await page.goto((await mailbox.take("mari@post.example")).link);
  await assertAccessible(page, "[name=new_password]");
});

test("replacing a temporary password, and the demo", async (t) => {
  const [page, login] = [await open(t), { username: "new", password: PASSWORD }];
  await server.admin("POST", "/realms/acme/users", { ...login, temporary_password: true });
  await authorize(page, await addClient());
  await enterLogin(page, login);
  await assertAccessible(page, "[name=new_password]");

  await page.goto(`${server.url}/demo`);
  await assertAccessible(page, "#demo-password");
  const password = await page.innerText("#demo-password");
  await page.getByRole("link", { name: "Sign in" }).click();
  await enterLogin(page, { username: "alice", password });
  await allow(page);
  await assertAccessible(page, "#trail");
});
