// An analyst's work in the console: searching, narrowing, counting, following and exporting.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, test } from "node:test";

import { ALICE, JURI, SPA } from "../../frame/acme.js";
import { launchChromium } from "../../frame/chromium.js";
import { cellsOf, downloadOf, openConsole, press, settled, visit } from "./frame.js";
import { attempt, startAcme, tokenOf } from "./traffic.js";

const [server, browser] = await Promise.all([startAcme(), launchChromium()]);
after(() => browser.close().then(() => server.stop()));

const token = await tokenOf(server, "analyst", "acme");
const wrong = { password: "not the password" };
const tokens = await attempt(server, { ...ALICE, ip: "192.0.2.1" });
await attempt(server, { ...ALICE, ...wrong, ip: "203.0.113.5" });
await attempt(server, { username: "=cmd()", ...wrong, ip: "203.0.113.6" });
await attempt(server, { ...JURI, ...wrong, client: SPA, ip: "198.51.100.2" });

const LOGINS = "/realms/acme/logins";
const open = (t, path, options) => openConsole(browser, t, server, { token, path, ...options });
const whoAndWhere = async (page) => (await cellsOf(page, "Logins")).map((cells) => `${cells[1]} ${cells[5]}`);
const query = (page) => Object.fromEntries(new URL(page.url()).searchParams);

async function addFilter(page, label, value) {
  await press(page, "Add filter");
  await page.getByLabel("Filter by").selectOption({ label });
  await page.getByLabel("Value").fill(value);
  await page.keyboard.press("Enter");
  await settled(page);
}

test("an analyst finds the last week's failures for one client, and exports exactly those", async (t) => {
  const page = await open(t);
  const sections = await page.getByRole("navigation", { name: "Console" }).getByRole("link").allTextContents();
  assert.deepEqual(sections, ["Overview", "Login history", "Events", "Questions", "Findings", "Realms"]);
  await page.getByRole("link", { name: /^Failures/ }).click();
  await settled(page);
  await addFilter(page, "Client", "web");
  assert.equal(await page.locator("#range").textContent(), "Last 7 days");
  assert.deepEqual(query(page), { outcome: "failure", client: "web" });
  assert.deepEqual(await whoAndWhere(page), ["“=cmd()” 203.0.113.6", "alice 203.0.113.5"]);

  await attempt(server, { username: "too-late", ...wrong, ip: "233.252.0.7" });
  await press(page, "Export");
  const file = await downloadOf(page, () => page.getByRole("button", { name: /^CSV/ }).click());
  const [header, ...lines] = (await readFile(file, "utf8")).trim().split(/\r?\n/);
  const column = (name) => lines.map((line) => line.split(",")[header.split(",").indexOf(name)]).sort();
  assert.deepEqual(column("ip"), ['"203.0.113.5"', '"203.0.113.6"']);
  assert.deepEqual(column("username"), [`"'=cmd()"`, '"alice"']);

  const { events } = await server.admin("GET", "/events?type=AuditRead");
  const exports = events.filter(({ data }) => data.action === "logins.export");
  assert.deepEqual(
    exports.map(({ actor, data }) => [actor, data.query.client]),
    [["admin:analyst-acme", "web"]],
  );
});

test("a click on a value or a bar narrows the search, and its link shows the same elsewhere", async (t) => {
  const page = await open(t, LOGINS, {
    timezoneId: "Asia/Kolkata",
    permissions: ["clipboard-read", "clipboard-write"],
  });
  await press(page, "alice");
  assert.deepEqual(await whoAndWhere(page), ["alice 203.0.113.5", "alice 192.0.2.1"]);
  assert.equal(await page.locator(".chip b").textContent(), "alice");
  await press(page, "Remove the filter User");
  await press(page, "spa");

  await page.getByRole("link", { name: /0 succeeded, 1 failed$/ }).click();
  await settled(page);
  const { since, until } = query(page);
  assert.equal(Date.parse(until) - Date.parse(since), 3 * 3600_000);
  assert.match(since, /:30:00Z$/);
  assert.deepEqual(await whoAndWhere(page), ["jüri 198.51.100.2"]);
  assert.equal(await page.getByRole("link", { name: /0 succeeded, 1 failed$/ }).count(), 1);

  await page.goBack();
  await settled(page);
  await press(page, "Copy link");
  await page.getByText("Copied a link").waitFor();
  const copied = await page.evaluate(() => navigator.clipboard.readText());
  assert.match(copied, /client=spa&since=[\d:T-]+Z&until=[\d:T-]+Z&tz=Asia%2F(Kolkata|Calcutta)$/);
  await page.goto(copied);
  await settled(page);
  assert.deepEqual(await whoAndWhere(page), ["jüri 198.51.100.2"]);

  await page.click("#range");
  await page.getByRole("link", { name: /^Last week/ }).click();
  await page.getByText("No logins").waitFor();
});

test("logins and events are counted by a field, and the counts are exported", async (t) => {
  const page = await open(t, `${LOGINS}?ip=203.0.113.0/24`);
  await press(page, "Group by");
  await press(page, "Client");
  await press(page, "then by");
  await press(page, "Name typed");
  const rows = (await cellsOf(page, "Counts")).map((cells) => cells.join(" ").trim());
  assert.deepEqual(rows.sort(), ["web =cmd() 1 50.0%", "web alice 1 50.0%"]);
  await press(page, "Export");
  const file = await downloadOf(page, () => page.getByRole("button", { name: /^These counts/ }).click());
  const lines = (await readFile(file, "utf8")).trim().split("\r\n");
  assert.deepEqual(lines.sort(), [`"web","'=cmd()",1`, '"web","alice",1', "client_id,username,count"]);

  await visit(page, "/realms/acme/events?ip=203.0.113.0/24&by=type");
  assert.deepEqual(await cellsOf(page, "Counts"), [["LoginFailed", "2", "100.0%", ""]]);
});

test("a copied link groups by the days of its own zone, wherever it is opened", async (t) => {
  const path = `${LOGINS}?ip=203.0.113.0/24&by=day,hour&tz=Pacific/Kiritimati`;
  const { rows } = await server.admin("GET", path.replace("?", "/summary?"));
  const page = await open(t, path, { timezoneId: "Pacific/Pago_Pago" });
  const periods = (await cellsOf(page, "Counts")).map((cells) => cells.slice(0, 2));
  assert.deepEqual(
    periods,
    rows.map(({ day, hour }) => [day, hour.slice(0, 16).replace("T", " ")]),
  );
  await press(page, rows[0].day);
  assert.equal(query(page).since, new Date(`${rows[0].day}T00:00+14:00`).toISOString().replace(".000", ""));
});

test("counts that do not fit into one answer are paged, and exported whole", async (t) => {
  const page = await open(t);
  // Pages of one group stand in for those of thousands.
  await page.route(/summary.*by=ip&limit=/, (route) =>
    route.continue({
      url: route
        .request()
        .url()
        .replace(/limit=\d+/, "limit=1"),
    }),
  );
  await visit(page, `${LOGINS}?ip=203.0.113.0/24&by=ip`);
  await press(page, "Show more");
  await page.getByRole("link", { name: "203.0.113.6" }).waitFor();
  await press(page, "Export");
  const file = await downloadOf(page, () => page.getByRole("button", { name: /^These counts/ }).click());
  assert.equal(await readFile(file, "utf8"), 'ip,count\r\n"203.0.113.5",1\r\n"203.0.113.6",1\r\n');
});

test("events read as sentences, without the console's own reads unless asked", async (t) => {
  const page = await open(t, "/realms/acme/events");
  const sentences = async () => (await cellsOf(page, "Events")).map((cells) => cells[1]);
  assert.ok((await sentences()).includes("alice signed in to web by password."));
  assert.ok((await sentences()).includes("jüri failed to sign in to spa: wrong password."));
  assert.ok((await sentences()).includes("web exchanged a code for tokens of alice."));
  assert.ok(!(await sentences()).some((text) => text.includes("read the trail")));
  await press(page, "Remove the filter Without");
  assert.match((await sentences())[0], /^The token analyst-acme read the trail: events/);
});

test("the live view adds what arrives, and its polls add nothing to the log", async (t) => {
  const page = await open(t, `${LOGINS}?ip=233.252.0.9`);
  await press(page, "Live");
  await page.getByText("Waiting").waitFor();
  const reads = async () =>
    (await server.admin("GET", "/events?type=AuditRead&limit=1000")).events.filter(
      ({ actor }) => actor === "admin:analyst-acme",
    ).length;
  const before = await reads();
  for (const username of ["first", "second"]) {
    await attempt(server, { username, ...wrong, ip: "233.252.0.9" });
    await page.getByRole("link", { name: username }).waitFor();
  }
  assert.deepEqual(await whoAndWhere(page), ["“second” 233.252.0.9", "“first” 233.252.0.9"]);
  assert.match(await page.locator(".legend").textContent(), /0 succeeded2 failed/);
  assert.equal(await reads(), before);
});

test("a wrong filter is explained beside its field, and a token is kept out of the URL", async (t) => {
  const page = await open(t, LOGINS);
  const requested = [];
  page.on("request", (request) => requested.push(request.url()));
  await addFilter(page, "Address", "203.0.113");
  assert.match(await page.locator(".error:visible").textContent(), /203\.0\.113\.0\/24|address/);
  assert.equal(await page.getByLabel("Value").inputValue(), "203.0.113");
  for (const secret of [tokens.access_token, tokens.refresh_token, tokens.id_token]) {
    await page.keyboard.press("Escape");
    await addFilter(page, "User", secret);
    assert.match(await page.locator(".error:visible").textContent(), /looks like a token/);
    assert.ok(!requested.some((url) => url.includes(secret)));
  }
  assert.deepEqual(query(page), {});

  await visit(page, `${LOGINS}?outcome=failed`);
  assert.match(await page.getByRole("alert").textContent(), /failure/);
  await press(page, "Remove the filter Outcome");
  assert.ok((await whoAndWhere(page)).includes("alice 192.0.2.1"));
});

test("the keyboard alone moves between pages, opens a row and chooses a range", async (t) => {
  const page = await open(t);
  const keys = async (...names) => {
    for (const name of names) await page.keyboard.press(name);
    await settled(page);
  };
  await keys("g", "l");
  assert.equal(await page.locator(":focus").textContent(), "Login history");
  await keys("j", "j", "k", "Enter");
  assert.match(await page.locator("tr:first-child + tr.detail").textContent(), /Firefox\/140/);
  await page.locator(".bars [tabindex='0']").focus();
  await keys("Shift+ArrowLeft", "Shift+ArrowLeft", "Enter");
  const { since, until } = query(page);
  assert.ok(Math.abs(Date.parse(until) - Date.parse(since) - 9 * 3600_000) <= 3600_000, page.url());
});

test("a pseudonymised analyst sees no name or address, and is offered no search by them", async (t) => {
  const page = await open(t, LOGINS, { token: await tokenOf(server, "pseudonymised_analyst", "acme") });
  for (const path of [LOGINS, "/realms/acme", "/realms/acme/events?client=web"]) {
    await visit(page, path);
    assert.match(await page.locator("main").textContent(), /web/);
    assert.match(await page.locator("header.top").textContent(), /Names are pseudonyms/);
    assert.doesNotMatch(await page.locator("main").textContent(), /alice|203\.0\.113\.5/);
    assert.equal(await page.locator("main a[href*='user='], main a[href*='ip='], main [role=alert]").count(), 0);
  }
  await visit(page, "/realms/acme/investigate");
  assert.equal(await page.locator("h1").textContent(), "Not allowed");
});
