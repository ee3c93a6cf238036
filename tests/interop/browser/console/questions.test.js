// The analysts' questions, asked of a history whose answers are known, and views that are saved under a name.
import assert from "node:assert/strict";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";

import { ALICE, BATCH, JURI, SPA } from "../../frame/acme.js";
import { launchChromium } from "../../frame/chromium.js";
import { eventually } from "../../frame/process.js";
import { dialog, open } from "./admin-frame.js";
import { atlas } from "./atlas.js";
import { assertAccessible, assertFits, cellsOf, openConsole, press, settled, visit } from "./frame.js";
import { askForTokens, attempt, startAcme, tokenOf } from "./traffic.js";

const folder = await mkdtemp(join(tmpdir(), "atlas-"));
const places = {
  192: { country: "EE", asn: 64500 },
  198: { country: "DE", asn: 64501 },
  203: { country: "AU", asn: 64502 },
};
await writeFile(join(folder, "atlas.mmdb"), atlas(places));
const [server, browser] = await Promise.all([
  startAcme("--geo-database", join(folder, "atlas.mmdb")),
  launchChromium(),
]);
after(() =>
  browser
    .close()
    .then(() => server.stop())
    .finally(() => rm(folder, { recursive: true })),
);

const MARI = { username: "mari", password: "a long and unusual password" };
await server.admin("POST", "/realms/acme/users", MARI);
const [auditor, olga] = [await tokenOf(server, "auditor", "acme"), await tokenOf(server, "administrator", "acme")];
const begun = new Date().toISOString();

const desk = { agent: "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0", device: {} };
const phone = { agent: "Mozilla/5.0 (iPhone; CPU iPhone OS 18_5 like Mac OS X) Version/18.5 Safari/604.1", device: {} };
const HISTORY = [
  { ...ALICE, ...desk, ip: "192.0.2.1", client: SPA },
  { ...ALICE, ...desk, ip: "192.0.2.1" },
  { ...ALICE, ...phone, ip: "203.0.113.5" },
  { ...ALICE, ...phone, ip: "203.0.113.6" },
  { ...JURI, ...desk, ip: "198.51.100.2", client: SPA },
  { ...MARI, ip: "192.0.2.1", enrols: true },
];
for (const login of HISTORY) assert.ok((await attempt(server, login)).access_token);
// Twelve addresses fail once each and one twice more, so that the ten largest leave some out.
for (let last = 1; last <= 12; last++)
  await attempt(server, { username: `guess-${last}`, password: "x", ip: `233.252.0.${last}` });
for (const { username } of [JURI, JURI, ALICE]) await attempt(server, { username, password: "x", ip: "233.252.0.12" });
assert.ok(
  (await askForTokens(server, { client: BATCH, ip: "192.0.2.9" }, { grant_type: "client_credentials" })).access_token,
);
for (const [route, change] of [
  ["clients/spa", { client_name: "Claims" }],
  ["users/mari", { claims: { name: "Mari" } }],
]) {
  const headers = { authorization: `Bearer ${olga}`, "content-type": "application/json" };
  assert.ok(
    (
      await fetch(`${server.url}/admin/v1/realms/acme/${route}`, {
        method: "PATCH",
        headers,
        body: JSON.stringify(change),
      })
    ).ok,
  );
}
await server.admin("PATCH", "/realms/acme/clients/spa", { trusted: true });

// A zone in which it is about noon, so that all of this is in one day.
const behind = new Date(begun).getUTCHours() - 12;
const timezoneId = `Etc/GMT${behind < 0 ? "" : "+"}${behind}`;
const today = new Date(Date.parse(begun) - behind * 3600_000);
const day = today.toISOString().slice(0, 10);
const monday = new Date(today - ((today.getUTCDay() + 6) % 7) * 86_400_000).toISOString().slice(0, 10);
const month = day.slice(0, 7);

const QUESTIONS = "/realms/acme/questions";
const begin = (t, token = auditor) => openConsole(browser, t, server, { token, path: QUESTIONS, timezoneId });
const rows = async (page, table, ...columns) =>
  (await cellsOf(page, table)).map((cells) => columns.map((at) => cells[at]).join(" | "));

async function ask(page, name, view, subject) {
  await open(page, QUESTIONS);
  const question = page.getByRole("group", { name });
  if (subject) await question.getByRole("textbox").fill(subject);
  await press(page, view, question);
  assert.ok((await page.locator(".bars i, .meter i").count()) > 0 || name === "90 days", `${name} has a chart`);
}

test("who entered an application from a country, or on a device, that was new for them", async (t) => {
  const page = await begin(t);
  await ask(page, "new for them", "Country", "web");
  assert.deepEqual(await rows(page, "Logins", 1, 5), ["mari | 192.0.2.1 EE AS64500", "alice | 203.0.113.5 AU AS64502"]);
  await page.click("#range");
  await page.getByRole("link", { name: /^Last quarter/ }).click();
  await page.getByText("No logins").waitFor();
  assert.match(await page.locator("#range").textContent(), /^\d{4}-(01|04|07|10)-01 to \d{4}-(01|04|07|10)-01$/);

  await ask(page, "new for them", "Device");
  const devices = ["jüri | Firefox on Linux", "alice | Safari on iOS", "alice | Firefox on Linux"];
  assert.deepEqual((await rows(page, "Logins", 1, 6)).slice(1), devices);
  await press(page, "Safari on iOS");
  await press(page, "Remove the filter New for the person");
  assert.deepEqual(await rows(page, "Logins", 5), ["203.0.113.6 AU AS64502", "203.0.113.5 AU AS64502"]);
});

test("who fails most, and what several accounts share", async (t) => {
  const page = await begin(t);
  await ask(page, "fail most", "Users");
  const users = (await rows(page, "Counts", 0, 1, 2)).filter((row) => !row.includes("none"));
  assert.deepEqual(users, [`${monday} | jüri | 2`, `${monday} | alice | 1`]);
  await ask(page, "fail most", "Addresses");
  const addresses = await rows(page, "Counts", 0, 1, 2);
  assert.deepEqual([addresses.length, addresses[0]], [10, `${monday} | 233.252.0.12 | 4`]);

  await ask(page, "accounts share", "Addresses");
  assert.deepEqual(await rows(page, "Counts", 0, 1, 2), ["192.0.2.1 | 2 | 3"]);
  await ask(page, "accounts share", "Devices");
  assert.deepEqual(await rows(page, "Counts", 1, 2), ["2 | 3"]);
  await page.getByRole("table", { name: "Counts" }).getByRole("link").click();
  await settled(page);
  await press(page, "Group by Device");
  await press(page, "Nothing");
  assert.deepEqual(await rows(page, "Logins", 1), ["jüri", "alice", "alice"]);
});

test("the share with a second factor, the active people, and what one of them uses", async (t) => {
  const page = await begin(t);
  await ask(page, "second factor", "By month and client");
  const shares = [`${month} | spa | 2 | 0 | 0.0%`, `${month} | web | 4 | 1 | 25.0%`];
  assert.deepEqual((await rows(page, "Counts", 0, 1, 2, 3, 4)).sort(), shares);

  for (const [period, name] of Object.entries({ day, week: monday, month })) {
    await ask(page, "are active", `By ${period}`);
    assert.deepEqual(await rows(page, "Counts", 0, 1, 2), [`${name} | 3 | 6`]);
    assert.equal(
      await page
        .getByRole("group", { name: `Different users, by ${period}` })
        .getByRole("link", { name: `${name}: 3` })
        .count(),
      1,
    );
  }
  await assertAccessible(page);

  await ask(page, "Which browsers", "Show", "alice");
  const used = ["Firefox | Linux | AS64500 | 2", "Safari | iOS | AS64502 | 2"];
  assert.deepEqual((await rows(page, "Counts", 0, 1, 2, 3)).sort(), used);
});

test("what an administrator changed, who changed a client, and what is not in use", async (t) => {
  const page = await begin(t);
  const renamed = "The token administrator-acme changed the client spa: client_name.";
  await ask(page, "administrator change", "Show", "admin:administrator-acme");
  const [ofUser, ...rest] = await rows(page, "Events", 1);
  assert.match(ofUser, /^The token administrator-acme changed the account of mari/);
  assert.deepEqual(rest, [renamed]);
  await ask(page, "changed a client", "Show", "spa");
  const [trusted, ...earlier] = await rows(page, "Events", 1);
  assert.deepEqual([trusted, earlier[0]], ["The token bootstrap changed the client spa: trusted.", renamed]);
  assert.deepEqual(
    earlier.filter((text) => /signed in|tokens/.test(text)),
    [],
  );

  await ask(page, "90 days", "Show");
  await page.getByText("Nothing is unused").waitFor();
  await visit(page, `/realms/acme/unused?since=${begun}`);
  const unused = (await rows(page, "Not in use", 0, 1, 3)).map((row) => row.replace(/ …\w+/, ""));
  assert.deepEqual(unused.sort(), [
    "batch-jwt | Client secret | Never",
    "batch-jwt | Client | Never",
    "ledger | API secret | Never",
  ]);
  assert.equal(await page.locator(".meter i").count(), 3);
  await assertAccessible(page);
  await page.setViewportSize({ width: 360, height: 740 });
  await assertFits(page);
});

test("a view is saved under a name, outlasts the page, and is renamed and removed", async (t) => {
  const page = await begin(t);
  const submit = async (name) => {
    await dialog(page).getByLabel("Name").fill(name);
    await page.keyboard.press("Enter");
  };
  await ask(page, "accounts share", "Addresses");
  await press(page, "Save view");
  await submit("<b>Shared</b>");
  await ask(page, "90 days", "Show");
  await press(page, "Save view");
  await submit("<b>Shared</b>");
  await dialog(page).getByText("Another view has this name.").waitFor();
  await submit("Idle");

  await visit(page, QUESTIONS);
  assert.deepEqual(await rows(page, "Saved views", 0, 1), [
    "<b>Shared</b> | Logins · Last 90 days",
    "Idle | Not in use",
  ]);
  await assertAccessible(page);
  await press(page, "Rename");
  await submit("Offices");
  await press(page, "Remove", page.getByRole("row", { name: "Idle" }));
  await press(page, "Remove view");
  await page.reload();
  await settled(page);
  assert.deepEqual(await rows(page, "Saved views", 0), ["Offices"]);
  await page.setViewportSize({ width: 360, height: 740 });
  await assertFits(page);
  await press(page, "Offices");
  assert.deepEqual(await rows(page, "Counts", 0), ["192.0.2.1"]);
});

test("a pseudonymised analyst is offered only the questions that they may ask", async (t) => {
  const page = await begin(t, await tokenOf(server, "pseudonymised_analyst", "acme"));
  assert.equal(await page.getByRole("group", { name: /Which browsers|administrator|90 days/ }).count(), 0);
  await ask(page, "accounts share", "Devices");
  assert.deepEqual(await rows(page, "Counts", 1, 2), ["2 | 3"]);
  assert.equal(await page.locator("main a[href*='device_id=']").count(), 0);
});

test("the rules that watch administrators have names and thresholds", async (t) => {
  const page = await begin(t, olga);
  await open(page, "/realms/acme/settings?tab=detection");
  const people = page.getByLabel("People that one administrator exports");
  assert.equal(await people.getAttribute("placeholder"), "Default: 10");
  await people.fill("20");
  await page.getByLabel("Spraying from many addresses").check();
  await press(page, "Save");
  const { detection } = await server.admin("GET", "/realms/acme");
  assert.deepEqual([detection.exported_people, detection.disabled], [20, ["distributed_spraying"]]);
  await eventually(
    "the finding is raised",
    async () => (await server.admin("GET", "/realms/acme/findings?rule=safeguard_off")).findings[0],
  );
  await open(page, "/realms/acme/findings");
  await press(page, "Safeguard switched off");
  assert.equal(await page.locator("h1").textContent(), "Safeguard switched off");
});
