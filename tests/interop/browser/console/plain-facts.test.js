// The console says how things stand: who is deleted, what is retired, which day a row is of, and that it is cut off.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { launchChromium } from "../../frame/chromium.js";
import { issueToken } from "./admin-frame.js";
import { cellsOf, openConsole, press, settled, visit } from "./frame.js";
import { attempt, startAcme } from "./traffic.js";

const [server, browser] = await Promise.all([startAcme(), launchChromium()]);
after(() => browser.close().then(() => server.stop()));
const token = await issueToken(server, "administrator");

test("a deleted person is marked in the history, and their namesake is not", async (t) => {
  const person = { username: "leaver", password: "a long and unusual password" };
  await server.admin("POST", "/realms/acme/users", person);
  await attempt(server, { ...person, ip: "192.0.2.1" });
  await server.admin("DELETE", "/realms/acme/users/leaver");
  await server.admin("POST", "/realms/acme/users", person);
  await attempt(server, { ...person, ip: "192.0.2.2" });
  const page = await openConsole(browser, t, server, { token, path: "/realms/acme/logins?outcome=success" });
  assert.deepEqual((await cellsOf(page, "Logins")).map(([, who]) => who), ["leaver", "leaver (deleted)"]);
});

test("a day's row leads to no more than the range that it was counted in", async (t) => {
  const since = new Date(Math.floor(Date.now() / 1000) * 1000).toISOString().replace(".000", "");
  await attempt(server, { username: "nobody", password: "a guess", ip: "192.0.2.3" });
  const page = await openConsole(browser, t, server, { token, path: `/realms/acme/logins?by=day&since=${since}` });
  const href = await page.getByRole("table", { name: "Counts" }).getByRole("link").first().getAttribute("href");
  assert.ok(Date.parse(new URL(href, page.url()).searchParams.get("since")) >= Date.parse(since), href);
});

test("a page whose script cannot be fetched says that the server is out of reach, and can be tried again", async (t) => {
  const page = await openConsole(browser, t, server, { token, path: "/realms/acme/logins" });
  // An empty answer of the wrong kind would be logged as an error, so this script fails only once it runs.
  const lost = (route) => route.fulfill({ contentType: "text/javascript", body: "await Promise.reject(new TypeError())" });
  await page.route("**/admin/keys.js", lost, { times: 1 });
  await press(page, "Keys");
  assert.match(await page.getByRole("alert").textContent(), /^The server cannot be reached/);
  await Promise.all([page.waitForEvent("load"), page.getByRole("button", { name: "Try again" }).click()]);
  await settled(page);
  assert.equal(await page.locator("h1").textContent(), "Keys");
});

test("a retired bootstrap token cannot be retired again", async (t) => {
  const page = await openConsole(browser, t, server, { token, path: "/administrators?tab=tokens" });
  const retire = page.getByRole("button", { name: "Retire" });
  assert.equal(await retire.count(), 1);
  await fetch(`${server.url}/admin/v1/bootstrap/retire`, { method: "POST", headers: { authorization: `Bearer ${token}` } });
  await visit(page, "/administrators?tab=tokens");
  assert.equal(await retire.count(), 0);
  await page.getByText("It is retired.").waitFor();
});
