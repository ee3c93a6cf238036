// Every audit page, full and empty: it is accessible, fits a phone, and keeps users' markup as text.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { launchChromium, openPage } from "../../frame/chromium.js";
import { assertAccessible, assertFits, openConsole, press, settled, visit } from "./frame.js";
import { askForTokens, attempt, startAcme } from "./traffic.js";

const [server, browser] = await Promise.all([startAcme(), launchChromium()]);
after(() => browser.close().then(() => server.stop()));

const NAME = "<img/src=x/onerror=alert(1)>";
const AGENT = '"><svg class=planted onload=alert(2)><script>alert(3)</script>';
const CLIENT_NAME = "</h1><b class=planted>Bank</b>";
const ip = "2001:db8:85a3:1234:5678:8a2e:370:7334";

const person = { username: NAME, password: "a long and unusual password", agent: AGENT };
const user = await server.admin("POST", "/realms/acme/users", { username: NAME, password: person.password });
await server.admin("PATCH", "/realms/acme/clients/web", { client_name: CLIENT_NAME });
await server.admin("POST", "/realms", { name: "empty" });
await attempt(server, { ...person, username: `${NAME}\u202egpj`, ip });
const { refresh_token } = await attempt(server, { ...person, ip: "192.0.2.1" });
for (const from of [ip, "192.0.2.1"])
  await askForTokens(server, { ip: from }, { grant_type: "refresh_token", refresh_token });
const [finding] = (await server.admin("GET", "/realms/acme/findings")).findings;
const [login] = (await server.admin("GET", "/realms/acme/logins")).logins;

/** Each page, and a text that it must show. */
const PAGES = [
  ["/realms/acme", NAME],
  ["/realms/acme/logins", `${NAME}\\u202egpj`],
  ["/realms/acme/logins?by=username,ip", NAME],
  [`/realms/acme/events?user=${user.id}`, NAME],
  [`/realms/acme/events/${login.position}`, AGENT],
  ["/events?type=ServerStarted,RealmCreated", "TimeRealmWhat happened"],
  ["/realms/acme/findings", NAME],
  [`/realms/acme/findings/${finding.position}`, NAME],
  ["/realms/acme/investigate"],
  [`/realms/acme/investigate?q=${user.id}&at=${login.position}`, NAME],
  [`/realms/acme/investigate?q=${ip}&tab=related`, NAME],
  [`/realms/acme/investigate?client=web&tab=state&at=${login.position - 20}`, CLIENT_NAME],
  ["/realms/empty", "Copy link"],
  ["/realms/empty/logins?outcome=failure"],
  ["/realms/empty/findings"],
  ["/no/such/page"],
];

test("each page is accessible in both themes, fits a phone, and shows markup as text", async (t) => {
  const page = await openConsole(browser, t, server);
  for (const [path, planted] of PAGES) {
    await page.setViewportSize({ width: 1280, height: 800 });
    await visit(page, path);
    assert.equal(await page.getByRole("alert").count(), 0, path);
    if (planted) assert.ok((await page.locator("main").textContent()).includes(planted), `${path} shows ${planted}`);
    assert.equal(await page.locator("main :is(img, script, .planted)").count(), 0, path);
    await assertAccessible(page);
    await assertFits(page);
    await page.setViewportSize({ width: 360, height: 740 });
    await assertFits(page);
  }
});

test("an open record, menus and the phone's navigation are accessible too", async (t) => {
  const page = await openConsole(browser, t, server, {
    path: "/realms/acme/logins",
    viewport: { width: 360, height: 740 },
  });
  await page.locator(".opener").first().click();
  await press(page, "Check proof");
  await page.getByText(/Proven\..*does not cover names, the address or the user agent/).waitFor();
  assert.ok((await page.locator("tr.detail").textContent()).includes(AGENT));
  assert.equal(await page.locator("main :is(img, script, .planted)").count(), 0);
  for (const menu of ["#range", "#account"]) {
    await page.click(menu);
    await page.locator(".menu.placed:visible").waitFor();
    await assertAccessible(page);
    await page.keyboard.press("Escape");
  }
  await press(page, "Menu");
  await assertAccessible(page);
  await press(page, "Findings");
  await page.click("#realm");
  await press(page, "empty");
  assert.equal(new URL(page.url()).pathname, "/console/realms/empty/findings");
});

test("a link needs a click, leaves the address bar, and is undone by signing out", async (t) => {
  const page = await openPage(browser, t);
  await page.goto((await server.cli("console")).match(/http\S+/)[0]);
  await assertAccessible(page);
  assert.equal(new URL(page.url()).hash, "");
  await page.getByRole("button", { name: "Sign in" }).click();
  await page.click("#account");
  await page.getByLabel("Theme").selectOption("dark");
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByLabel("Realm").waitFor();
  await settled(page);
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).colorScheme), "dark");
  await assertAccessible(page);
});
