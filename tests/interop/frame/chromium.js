// Headless Chromium that can reach loopback only, and whose pages fail their test on a script or CSP error.
import assert from "node:assert/strict";
import { afterEach } from "node:test";

import { chromium } from "playwright-core";

/** Each running test's open profiles, with the errors that their pages have had. */
const profiles = new WeakMap();

// Not `t.after`, whose hooks run in the order they were added. A test starts its server before it opens a page, and a
// server that is stopping answers 503 to what the page still loads, such as its icon. This runs before all of those.
afterEach(async (t) => {
  const opened = profiles.get(t) ?? [];
  await Promise.all(opened.map(({ context }) => context.close()));
  const errors = opened.flatMap((profile) => profile.errors);
  assert.deepEqual(errors, []);
});

export function launchChromium() {
  const executablePath = process.env.ANNALIST_TEST_CHROMIUM;
  assert.ok(executablePath, "set ANNALIST_TEST_CHROMIUM to Chromium's path, or use tests/run");
  const args = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"];
  return chromium.launch({ executablePath, args });
}

/** A page in a new profile, closed when the test `t` ends and before its own hooks. `options` are Playwright's. */
export async function openPage(browser, t, options) {
  const context = await browser.newContext(options);
  const errors = [];
  context.on("weberror", (failure) => errors.push(String(failure.error())));
  context.on("console", (message) => {
    // Chromium also logs a page or a call of the console's that comes with a 4xx status, as a refused form does.
    const { url } = message.location();
    const isStatus = /status of 4\d\d/.test(message.text()) && (documents.has(url) || url.includes("/console/api/"));
    if (message.type() === "error" && !isStatus) errors.push(`${message.location().url}: ${message.text()}`);
  });
  const documents = new Set();
  context.on("request", (request) => request.isNavigationRequest() && documents.add(request.url()));
  profiles.set(t, [...(profiles.get(t) ?? []), { context, errors }]);
  return context.newPage();
}

/** Gives the page a virtual device that holds passkeys, and whose user is always verified. */
export async function addAuthenticator(page) {
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("WebAuthn.enable");
  const abilities = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  await devtools.send("WebAuthn.addVirtualAuthenticator", {
    options: { protocol: "ctap2", transport: "internal", ...abilities },
  });
}

export async function enterLogin(page, { username, password }) {
  await page.fill("[name=username]", username);
  await page.fill("[name=password]", password);
  await page.press("[name=password]", "Enter");
}

export function allow(page) {
  return page.click("[name=decision][value=allow]");
}
