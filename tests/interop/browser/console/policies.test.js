// Policies in the console: one person tries and proposes one, a second approves it, and it stops a third.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ALICE, JURI, WEB } from "../../frame/acme.js";
import { enterLogin, launchChromium, openPage } from "../../frame/chromium.js";
import { code } from "../../frame/totp.js";
import { confirm, dialog, open, takeSecret } from "./admin-frame.js";
import { assertAccessible, assertFits, cellsOf, press, settled } from "./frame.js";
import { askForTokens, attempt, startAcme } from "./traffic.js";

const [server, browser] = await Promise.all([startAcme(), launchChromium()]);
after(() => browser.close().then(() => server.stop()));

const [OFFICE, AWAY] = ["192.0.2.1", "203.0.113.5"];
const BOB = { username: "bob", password: "a second pair of eyes on it" };
const MARI = { username: "mari", password: "the key is on the inside" };
const MARKUP = "<mark>From the office only</mark>";
const OUTSIDE = 'client.id == "web" && !request.ip.inCidr("192.0.2.0/24")';

const read = (path) => server.admin("GET", `/realms/acme${path}`);
const policyNames = async () => (await read("/policies")).policies.map(({ name }) => name);

for (const person of [BOB, MARI]) await server.admin("POST", "/realms/acme/users", person);
for (const name of ["alice", "bob", "mari"]) await server.admin("PUT", `/realms/acme/users/${name}/roles/administrator`);
for (const ip of [OFFICE, AWAY, AWAY]) await attempt(server, { ...JURI, ip });

/** The cookies of each administrator who has signed in. */
const profiles = new Map();

/** The console as a person, who signs in and enrols a second factor the first time. */
async function consoleOf(t, person, path) {
  const page = await openPage(browser, t, { storageState: profiles.get(person) });
  if (profiles.has(person)) await page.goto(`${server.url}/console/realms/acme${path}`);
  else {
    const query = new URLSearchParams({ realm: "acme", next: `/realms/acme${path}` });
    await page.goto(`${server.url}/console/sign-in?${query}`);
    await enterLogin(page, person);
    await page.fill("[name=otp]", code((await page.locator("#key").textContent()).trim()));
    await page.press("[name=otp]", "Enter");
    await page.locator("#recovery-codes").waitFor();
    await page.locator("form button").click();
  }
  await page.locator("#main h1").waitFor();
  await settled(page);
  profiles.set(person, await page.context().storageState());
  return page;
}

async function assertUsable(page) {
  await assertAccessible(page);
  await assertFits(page);
  const wide = page.viewportSize();
  await page.setViewportSize({ width: 360, height: 740 });
  await assertFits(page);
  await page.setViewportSize(wide);
  assert.equal(await page.locator("mark").count(), 0);
}

/** Moves to a control with Tab alone, and presses Enter on it. */
async function pressByKeys(page, control) {
  await control.waitFor();
  for (let tabs = 0; !(await control.evaluate((element) => element === document.activeElement)); tabs++) {
    assert.ok(tabs < 50, `Tab does not reach ${control}`);
    await page.keyboard.press("Tab");
  }
  await page.keyboard.press("Enter");
}

const buttonNamed = (page, name) => page.getByRole("button", { name, exact: true });
const proposal = (page) => page.getByRole("dialog", { name: "Waiting for approval" });

/** Goes from the dialog of a change that waits to its request, and gives that page's path. */
async function openRequest(page) {
  await press(page, "Open the request", proposal(page));
  await buttonNamed(page, "Withdraw").waitFor();
  return new URL(page.url()).pathname.replace("/console", "");
}

test("a policy that would shut its author out is saved only once that is confirmed", async (t) => {
  const page = await consoleOf(t, MARI, "/policies/-/new");
  await page.getByLabel("Name", { exact: true }).fill("nobody");
  await page.getByLabel("When").fill("user.usernme == 'mari'");
  await confirm(page, "Create policy", "A slip");
  await page.locator("[name=when][aria-invalid=true]").waitFor();

  await page.getByLabel("When").fill("user.username == 'mari'");
  const warning = page.getByRole("dialog", { name: "This would shut you out" });
  const create = async (answer) => {
    await buttonNamed(page, "Create policy").click();
    await dialog(page).getByLabel("Reason").fill("A trial");
    await page.keyboard.press("Enter");
    await buttonNamed(warning, answer).click();
  };
  await create("Cancel");
  await settled(page);
  assert.deepEqual(await policyNames(), []);
  await create("Save it anyway");
  await page.getByText("The policy was created.").waitFor();
  assert.deepEqual(await policyNames(), ["nobody"]);

  const other = await consoleOf(t, BOB, "/users/mari?tab=sign-in");
  await other.getByText("A policy denies this person").waitFor();
  assert.deepEqual(await cellsOf(other, "Policies that may apply"), [["nobody", "Deny", "Always"]]);
  await press(other, "nobody");
  await confirm(other, "Remove", "She shut herself out");
  assert.deepEqual(await policyNames(), []);
});

test("one person tries and proposes a policy, a second approves it, and it stops a third", async (t) => {
  const alice = await consoleOf(t, ALICE, "/settings?tab=approvals");
  await alice.getByLabel("A second person must approve").check();
  await confirm(alice, "Save", "Four eyes");
  await alice.getByText("Saved.").waitFor();

  await press(alice, "Policies");
  await press(alice, "New policy");
  await press(alice, "Outside the office");
  assert.equal(await alice.getByLabel("Name", { exact: true }).inputValue(), "outside-the-office");
  await alice.getByLabel("Description").fill(MARKUP);
  await alice.getByLabel("Then").selectOption("deny");
  await alice.getByLabel("When").fill(OUTSIDE);
  await pressByKeys(alice, buttonNamed(alice, "Try on the past"));
  await alice.getByText(/^Of \d+ logins, 2 would have been denied or challenged, for 1 person\.$/).waitFor();
  await settled(alice);
  assert.deepEqual(await cellsOf(alice, "People affected"), [["jüri", "2", "0"]]);
  const stopped = (await cellsOf(alice, "Logins affected")).map((cells) => cells.slice(1));
  assert.deepEqual(stopped, Array(2).fill(["jüri", "web", AWAY, "Denied"]));
  await assertUsable(alice);
  await alice.getByLabel("Period").selectOption("7d");
  assert.deepEqual(await cellsOf(alice, "People affected"), [], "an answer goes when its question changes");

  await confirm(alice, "Create policy", "CHG-1042");
  await proposal(alice).waitFor();
  await assertUsable(alice);
  assert.equal(await alice.getByText("The policy was created.").count(), 0);
  await openRequest(alice);
  assert.equal(await buttonNamed(alice, "Approve").count(), 0);
  assert.deepEqual(await policyNames(), []);
  assert.ok((await attempt(server, { ...JURI, ip: AWAY })).access_token);

  const bob = await consoleOf(t, BOB, "/policies");
  await pressByKeys(bob, bob.getByRole("link", { name: "Approvals 1 waiting" }));
  await bob.getByText("CHG-1042").waitFor();
  await assertUsable(bob);
  await pressByKeys(bob, bob.getByRole("link", { name: /outside-the-office/ }));
  await buttonNamed(bob, "Approve").waitFor();
  const rows = await cellsOf(bob, "Policy added: policy outside-the-office");
  const { when, then, description } = Object.fromEntries(rows);
  assert.deepEqual([when, then, description], [OUTSIDE, "deny", MARKUP]);
  await press(bob, "Try on the past");
  await bob.getByText(/, 3 would have been denied/).waitFor();
  await assertUsable(bob);
  await pressByKeys(bob, buttonNamed(bob, "Approve"));
  await dialog(bob).waitFor();
  await bob.keyboard.type("Agreed with security\n");
  await bob.getByText("What it changed").waitFor();
  await bob.getByRole("link", { name: "Approvals", exact: true }).nth(1).waitFor();
  assert.deepEqual(await policyNames(), ["outside-the-office"]);

  assert.ok((await attempt(server, { ...JURI, ip: OFFICE })).access_token);
  const juri = await openPage(browser, t, { extraHTTPHeaders: { "x-forwarded-for": AWAY } });
  const discovery = await fetch(`${server.issuer("acme")}/.well-known/openid-configuration`);
  const { authorization_endpoint } = await discovery.json();
  const query = { client_id: "web", redirect_uri: WEB.redirect_uris[0], response_type: "code", scope: "openid" };
  await juri.goto(`${authorization_endpoint}?${new URLSearchParams(query)}`);
  const [callback] = await Promise.all([
    juri.waitForRequest((request) => request.url().startsWith(query.redirect_uri)),
    enterLogin(juri, JURI),
  ]);
  assert.equal(new URL(callback.url()).searchParams.get("error"), "access_denied");

  await open(bob, "/realms/acme/policies/outside-the-office");
  await press(bob, "Logins");
  const refusals = (await cellsOf(bob, "Logins")).map((cells) => cells.slice(1, 3));
  assert.deepEqual(refusals, [["jüri", "Failed: policy outside-the-office"]]);
  await bob.locator(".opener").click();
  await bob.locator("tr.detail").getByRole("link", { name: "outside-the-office" }).click();
  await bob.getByRole("heading", { name: "outside-the-office" }).waitFor();
});

test("a request is withdrawn or rejected, and a secret goes to its proposer alone", async (t) => {
  const alice = await consoleOf(t, ALICE, "/policies/outside-the-office");
  const bob = await consoleOf(t, BOB, "/approvals");
  await confirm(alice, "Remove", "No longer needed");
  await openRequest(alice);
  await press(alice, "Withdraw");
  await press(alice, "Withdraw request");
  await alice.getByText("Withdrawn", { exact: true }).waitFor();

  await open(alice, "/administrators");
  await press(alice, "Give a role");
  await dialog(alice).getByLabel("Username or id").fill("jüri");
  await dialog(alice).getByLabel("The role ends").fill("2099-01-02");
  await press(alice, "Give role");
  await proposal(alice).getByText("2099-01-02").waitFor();
  await open(bob, await openRequest(alice));
  await confirm(bob, "Reject", "Not for so long");
  await bob.getByText("Not for so long").waitFor();
  assert.equal((await server.admin("GET", "/roles")).roles.length, 3);

  await open(alice, "/realms/acme/clients/batch?tab=credentials");
  await confirm(alice, "Reset secret", "It has leaked");
  const request = await openRequest(alice);
  await open(bob, request);
  await confirm(bob, "Approve", "Agreed");
  await bob.getByText("What it changed").waitFor();
  assert.equal(await buttonNamed(bob, "Show the secret").count(), 0);
  await open(alice, request);
  await press(alice, "Show the secret");
  const client = { client_id: "batch", client_secret: await takeSecret(alice) };
  assert.ok((await askForTokens(server, { client, ip: OFFICE }, { grant_type: "client_credentials" })).access_token);

  await open(alice, "/realms/acme/clients/spa?tab=access");
  await press(alice, "Assign");
  await dialog(alice).getByLabel("Users").fill("alice\nbob");
  await dialog(alice).getByLabel("Reason").fill("Both at once");
  await press(alice, "Assign", dialog(alice));
  await open(bob, await openRequest(alice));
  await confirm(bob, "Approve", "Agreed");
  assert.equal((await read("/clients/spa")).assigned_users.length, 2);

  await open(bob, "/realms/acme/approvals?tab=all");
  const statuses = (await cellsOf(bob, "Requests")).map((cells) => cells.at(-1));
  assert.deepEqual(statuses, ["Applied", "Applied", "Rejected", "Withdrawn", "Applied"]);
  assert.deepEqual(await policyNames(), ["outside-the-office"]);
});
