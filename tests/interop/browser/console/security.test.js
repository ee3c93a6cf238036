// A security team's work in the console: a rule of its own, triage, questions, streams and the audit report.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, test } from "node:test";

import { ALICE, JURI } from "../../frame/acme.js";
import { launchChromium } from "../../frame/chromium.js";
import { eventually, freePort } from "../../frame/process.js";
import { assertAccessible, assertFits, cellsOf, downloadOf, openConsole, press, visit } from "./frame.js";
import { attempt, startAcme } from "./traffic.js";

const RECEIVER = `syslog+tcp://127.0.0.1:${await freePort()}`;
const [server, browser] = await Promise.all([startAcme("--stream", RECEIVER), launchChromium()]);
after(() => browser.close().then(() => server.stop()));

const [OFFICE, AWAY] = ["192.0.2.1", "203.0.113.5"];
const guess = () => attempt(server, { ...ALICE, password: "a guess", ip: AWAY });
for (const person of [ALICE, ALICE, JURI]) await attempt(server, { ...person, ip: OFFICE });
await guess();

const open = (t, path) => openConsole(browser, t, server, { path });

async function answerDialog(page, button, fields, confirm = button) {
  await press(page, button);
  const dialog = page.getByRole("dialog");
  for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label, { exact: true }).fill(text);
  await press(page, confirm, dialog);
  await dialog.waitFor({ state: "detached" });
}

test("a rule is tried before it is saved, and its finding is worked on and dismissed", async (t) => {
  const page = await open(t, "/realms/acme/rules/-/new");
  await page.getByLabel("Name", { exact: true }).fill("guess_away");
  await page.getByLabel("When").fill("event.type == 'LoginFaild'");
  await press(page, "Try on the past");
  await page.getByText(/did you mean.*LoginFailed/).waitFor();
  await page.getByLabel("When").fill("event.type == 'LoginFailed' && !event.ip.inCidr('192.0.2.0/24')");
  await press(page, "Try on the past");
  await page.getByText("It would have raised 1 finding in the last 30 days.").waitFor();
  assert.deepEqual((await cellsOf(page, "Trial"))[0].slice(1), ["alice", "web", AWAY, "1 event"]);
  await assertAccessible(page);
  await press(page, "Create rule");
  await page.getByRole("heading", { name: "guess_away" }).waitFor();

  await guess();
  const [finding] = (await server.admin("GET", "/realms/acme/findings")).findings;
  await visit(page, `/realms/acme/findings/${finding.position}`);
  await answerDialog(page, "Add note", { Note: "<b>Called</b> her" });
  await page.getByText("<b>Called</b> her").waitFor();
  await answerDialog(page, "Assign", {});
  await page.getByText(/changed the assignee/).waitFor();
  const until = new Date(Date.now() + 7 * 86_400_000).toISOString().slice(0, 10);
  await answerDialog(page, "Dismiss", { Reason: "She is abroad", "Suppress until": until });
  await page.getByText(/Later ones about this person/).waitFor();
  await assertAccessible(page);
  await page.setViewportSize({ width: 360, height: 740 });
  await assertFits(page);

  await guess();
  await server.admin("GET", "/realms/acme/findings");
  await visit(page, "/realms/acme/findings?status=dismissed");
  const statuses = (await cellsOf(page, "Findings")).map((cells) => cells[2]);
  assert.deepEqual(statuses, ["Dismissed", "Dismissedthe token bootstrap"]);
  await visit(page, "/realms/acme/findings?status=open");
  await page.getByText("No findings").waitFor();
});

test("a question is a search that can be changed", async (t) => {
  const page = await open(t, "/realms/acme/logins");
  await press(page, "Questions");
  await press(page, "Addresses", page.getByRole("group", { name: "What do several accounts share?" }));
  assert.deepEqual((await cellsOf(page, "Counts")).map((cells) => cells.slice(0, 3)), [[OFFICE, "2", "3"]]);
  await assertAccessible(page);
  await visit(page, "/realms/acme/logins?outcome=success&by=month,mfa");
  const [[month, ...rest]] = await cellsOf(page, "Counts");
  assert.deepEqual(rest.slice(0, 3), ["3", "0", "0.0%"]);
  await press(page, month);
  await visit(page, `/realms/acme/logins${new URL(page.url()).search}&min=9`);
  await page.getByText("No groups").waitFor();
});

test("the overview shows a dead receiver, and gives a report that a browser can read", async (t) => {
  await eventually("the stream fails", async () => (await server.admin("GET", "/streams")).streams[0].trouble);
  const page = await open(t, "/realms/acme");
  assert.match(await page.locator("dd", { hasText: RECEIVER }).textContent(), /^Failing .* events to send.*refused/);
  const html = await readFile(await downloadOf(page, () => press(page, "Audit report")), "utf8");
  const report = await page.context().newPage();
  await report.setContent(html);
  assert.equal(await report.locator("#successes").textContent(), "3");
  await assertAccessible(report);
});
