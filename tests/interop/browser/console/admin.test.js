// An administrator's and the helpdesk's jobs, from end to end.
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { after, test } from "node:test";

import { ACME, ALICE, JURI } from "../../frame/acme.js";
import { Annalist } from "../../frame/annalist.js";
import { enterLogin, launchChromium, openPage } from "../../frame/chromium.js";
import { discover, signIn } from "../../frame/relying-party.js";
import { confirm, dialog, issueToken, open, press, takeSecret } from "./admin-frame.js";
import { assertAccessible, openConsole, settled } from "./frame.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());

const read = (path) => server.admin("GET", `/realms/acme${path}`);
const events = async (query) => (await server.admin("GET", `/events?realm=acme&${query}`)).events;
const lastReason = async () => (await events("type=ReasonStated&order=newest"))[0].data.reason;
const addUser = (username, more) => server.admin("POST", "/realms/acme/users", { username, ...more });
const tab = (page, name) =>
  page.getByRole("navigation", { name: "Sections" }).getByRole("link", { name, exact: true }).click();

/** RFC 6238. */
function oneTimeCode(key) {
  const digits = [...key.replaceAll(" ", "")].map((letter) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(letter));
  const bytes = digits
    .map((digit) => digit.toString(2).padStart(5, "0"))
    .join("")
    .match(/.{8}/g);
  const step = Buffer.from(
    Math.floor(Date.now() / 30_000)
      .toString(16)
      .padStart(16, "0"),
    "hex",
  );
  const mac = createHmac("sha1", Buffer.from(bytes.map((byte) => parseInt(byte, 2))))
    .update(step)
    .digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}

async function save(page) {
  await press(page, "Save");
  await page.getByText("Saved.").last().waitFor();
}

test("an administrator signs in through Annalist and creates a client, which signs a user in", async (t) => {
  await server.admin("PUT", "/realms/acme/users/alice/roles/administrator");
  const page = await openPage(browser, t);
  await page.goto(`${server.url}/console/realms/acme/clients`);
  await page.getByLabel("Realm").fill("acme");
  await page.getByLabel("Realm").press("Enter");
  await page.locator("[name=password]").waitFor();
  await assertAccessible(page);
  await enterLogin(page, ALICE);
  const key = await page.locator("#key").textContent();
  await assertAccessible(page);
  await page.fill("[name=otp]", oneTimeCode(key));
  await page.press("[name=otp]", "Enter");
  await page.locator("#recovery-codes").waitFor();
  await assertAccessible(page);
  await page.locator("form button").click();

  await page.getByRole("link", { name: "New client" }).click();
  await page.getByLabel("Client id").fill("loans");
  await page.getByLabel("Name", { exact: true }).fill("Loan desk");
  await page.getByLabel("Redirect URIs").fill("loans.example/callback");
  await press(page, "Create client");
  assert.equal(await page.locator("[aria-invalid=true]").getAttribute("name"), "redirect_uris");
  assert.equal(await page.getByLabel("Name", { exact: true }).inputValue(), "Loan desk");
  const redirect_uris = ["https://loans.example/callback"];
  await page.getByLabel("Redirect URIs").fill(redirect_uris[0]);
  await page.getByRole("button", { name: "Create client" }).click();
  const secret = await takeSecret(page);
  const signInWith = async (client_secret) =>
    signIn(await discover(server.issuer("acme"), { client_id: "loans", client_secret, redirect_uris }), { user: JURI });
  assert.equal((await signInWith(secret)).claims().sub, (await read("/users/jüri")).id);
  assert.equal((await events("type=ClientCreated&client=loans"))[0].actor, `user:${(await read("/users/alice")).id}`);

  await tab(page, "Credentials");
  await confirm(page, "Reset secret", "SEC-41: it was pasted into a chat");
  const renewed = await takeSecret(page);
  await assert.rejects(signInWith(secret));
  await signInWith(renewed);
  assert.ok(!(await page.content()).includes(renewed));
  await tab(page, "History");
  await page.getByText("SEC-41: it was pasted into a chat").waitFor();

  await open(page, "/administrators?tab=tokens");
  await press(page, "Issue a token");
  for (const label of ["Name", "Owner"]) await dialog(page).getByLabel(label).fill("nightly");
  await page.getByRole("button", { name: "Issue token" }).click();
  await takeSecret(page);
  await server.admin("DELETE", "/realms/acme/users/alice/roles/administrator");
  const other = await openConsole(browser, t, server, { path: "/administrators?tab=tokens" });
  await other.getByRole("row", { name: /nightly.*Ended with its issuer/ }).waitFor();
});

test("assigning a group shuts others out, and removing the last assignment lets nobody in", async (t) => {
  const page = await openConsole(browser, t, server, { path: "/realms/acme/clients/web?tab=access" });
  await press(page, "Assign");
  await dialog(page).getByLabel("Users").fill("nobody");
  await press(page, "Assign", dialog(page));
  assert.equal(await page.locator("[aria-invalid=true]").getAttribute("name"), "reason");
  await dialog(page).getByLabel("Reason").fill("Customers only");
  await press(page, "Assign", dialog(page));
  assert.equal(await page.locator("[aria-invalid=true]").getAttribute("name"), "users");
  await dialog(page).getByLabel("Users").fill("");
  await dialog(page).getByLabel("Groups").fill("custmers");
  await press(page, "Assign", dialog(page));
  await dialog(page).getByText("There is no group custmers").waitFor();
  await dialog(page).getByLabel("Groups").fill("customers");
  await press(page, "Assign", dialog(page));
  await page.getByRole("link", { name: "customers" }).waitFor();
  assert.deepEqual((await read("/users/jüri/diagnosis?client=web")).obstacles, ["not_assigned"]);
  assert.equal(await lastReason(), "Customers only");

  await press(page, "Remove");
  assert.match(await dialog(page).textContent(), /last assignment\. Without it, nobody gets in/);
  await press(page, "Remove", dialog(page));
  assert.equal(await page.locator("[aria-invalid=true]").getAttribute("name"), "reason");
  await press(page, "Cancel");
  await confirm(page, "Remove", "Closed for now");
  await page.getByText("Nobody gets in").waitFor();
  const obstacles = async () => (await read("/users/alice/diagnosis?client=web")).obstacles;
  assert.deepEqual(await obstacles(), ["not_assigned"]);
  await confirm(page, "Open to everyone", "Open to all");
  assert.deepEqual(await obstacles(), []);
});

test("a form changes what was edited and nothing else", async (t) => {
  const claim = "https://acme.example/tier";
  await server.admin("POST", "/realms/acme/claims", { name: claim, display_name: "Tier" });
  const before = await addUser("kati", { claims: { name: "Kati Karu", address: { country: "EE" }, [claim]: 2 } });
  const page = await openConsole(browser, t, server, { path: "/realms/acme/users/kati" });
  await page.getByLabel("Username").fill("kati.karu");
  await page.getByLabel("Tier").fill("3");
  await page.getByLabel("Full name").fill("");
  await save(page);
  await page.getByRole("heading", { name: "kati.karu" }).waitFor();
  assert.deepEqual((await read(`/users/${before.id}`)).claims, { address: { country: "EE" }, [claim]: 3 });

  await open(page, "/realms/acme/settings?tab=sign-in");
  await page.getByLabel("Failures that lock an account").fill("4");
  await save(page);
  const { passwords } = await read("");
  assert.deepEqual([passwords.lockout_failures, passwords.reset_by_mail], [4, null]);
  await open(page, "/realms/acme/settings?tab=advanced");
  await page.getByLabel("Not before").selectOption("On");
  await save(page);
  assert.deepEqual((await read("")).conventions, { not_before: true });
});

test("an empty setting shows its default, and a mistake appears beside its field", async (t) => {
  const page = await openConsole(browser, t, server, { path: "/realms/acme/settings?tab=sign-in" });
  const shown = (label) => page.getByLabel(label, { exact: true }).getAttribute("placeholder");
  const complaint = async (label, typed) => {
    await page.getByLabel(label, { exact: true }).fill(typed);
    await press(page, "Save");
    return page.locator(".field", { hasText: label }).locator(".error:visible").textContent();
  };
  assert.equal(await shown("Minimum length"), "Default: 12");
  await open(page, "/realms/acme/settings?tab=detection");
  assert.equal(await shown("Minutes that a failure counts"), "Default: 15");
  await page.getByLabel("Impossible travel", { exact: true }).check();
  await save(page);
  assert.deepEqual((await read("")).detection.disabled, ["impossible_travel"]);
  assert.match(await complaint("Minutes that a failure counts", "0"), /from 1 to 65535/);
  await open(page, "/realms/acme/settings?tab=tokens");
  assert.match(await complaint("ID token", "-5"), /0 or more/);

  await server.admin("PATCH", "/realms/acme", { id_token_ttl: 300 });
  await open(page, "/realms/acme/clients/web?tab=tokens");
  assert.deepEqual([await shown("Access token"), await shown("ID token")], ["Default: 600", "Default: 300"]);
  await open(page, "/realms/acme/users/jüri");
  assert.match(await complaint("E-mail address", "alice@acme.example"), /Another account has this e-mail address/);
});

test("a setting that shuts people out says so, and needs a reason", async (t) => {
  await server.admin("POST", "/realms", { name: "moving" });
  const page = await openConsole(browser, t, server, { path: "/realms/moving/settings" });
  await page.getByLabel("Dialect").selectOption("gluu");
  await page.getByLabel("URL", { exact: true }).fill("https://login.example");
  await page.getByLabel("Issuer path").fill("/oidc");
  await page.getByRole("button", { name: "Save" }).click();
  assert.match(await dialog(page).textContent(), /those of gluu.*to https:\/\/login\.example.*to \/oidc/);
  await press(page, "Cancel");
  assert.equal((await server.admin("GET", "/realms/moving")).url, undefined);
  await confirm(page, "Save", "CHG-3");
  assert.equal((await server.admin("GET", "/realms/moving")).url, "https://login.example");
  assert.equal((await server.admin("GET", "/events?realm=moving&type=ReasonStated")).events[0].data.reason, "CHG-3");

  await addUser("temp", { groups: ["interns"] });
  await open(page, "/realms/acme/users?q=temp");
  await page.getByRole("link", { name: "interns" }).click();
  await page.getByRole("heading", { name: "Members" }).waitFor();
  await open(page, "/realms/acme/users/temp?tab=access");
  await page.getByLabel("The account expires").fill("2999-01-01");
  await save(page);
  await page.getByLabel("The account expires").fill("2020-01-01");
  await confirm(page, "Save", "Has left");
  assert.equal(await lastReason(), "Has left");
  assert.deepEqual((await read("/users/temp/diagnosis")).obstacles[0], "user_expired");
});

test("each kind of definition is created, and removed with a reason that its history shows", async (t) => {
  const page = await openConsole(browser, t, server);
  const provider = {
    Issuer: "https://partner.example",
    "Client id": "acme",
    "Client secret": "0123456789abcdef".repeat(3),
  };
  for (const [list, noun, typed] of [
    ["groups", "group", { Name: "made" }],
    ["organizations", "organization", { Code: "made" }],
    ["apis", "API", { Name: "made", Scopes: "made.read", "What the consent page calls them": "made.read = Read it" }],
    ["scopes", "scope", { Name: "made" }],
    ["claims", "claim", { Name: "made" }],
    ["providers", "provider", { Name: "made", ...provider }],
  ]) {
    await open(page, `/realms/acme/${list}/-/new`);
    for (const [label, text] of Object.entries(typed)) await page.getByLabel(label, { exact: true }).fill(text);
    await press(page, `Create ${noun}`);
    await page.getByRole("heading", { name: "made" }).waitFor();
    await read(`/${list}/made`);
    await confirm(page, "Remove", `No more ${list}`);
    await page.waitForURL(`**/${list}`);
    await assert.rejects(read(`/${list}/made`), /404/);
    await open(page, `/realms/acme/${list}/made?tab=history`);
    assert.deepEqual((await page.locator("#main").innerText()).match(/No more \w+/g), [`No more ${list}`]);
  }
});

test("a user is created, held twice, deleted, and erased once each hold is lifted", async (t) => {
  const page = await openConsole(browser, t, server, { path: "/realms/acme/users/-/new" });
  await page.getByLabel("Username").fill("alice");
  await press(page, "Create user");
  assert.equal(await page.locator("[aria-invalid=true]").getAttribute("name"), "username");
  await page.getByLabel("Username").fill("peeter");
  await press(page, "Create user");
  await tab(page, "Privacy");
  const { id } = await read("/users/peeter");
  await confirm(page, "Place hold", "Case 7");
  await confirm(page, "Place hold", "Case 8");
  await server.admin("DELETE", `/realms/acme/users/${id}`);
  await open(page, "/realms/acme/privacy");
  assert.match(await page.getByRole("row", { name: "peeter" }).textContent(), /DeletedLegal hold/);
  await page.getByRole("link", { name: "Open" }).click();
  await confirm(page, "Lift hold", "Case 7 is closed", page.getByRole("row", { name: "Case 7" }));
  await page.getByRole("row", { name: "Case 7" }).waitFor({ state: "detached" });
  await page.getByText("Lift every hold first.").waitFor();
  await confirm(page, "Lift hold", "Case 8 is closed", page.getByRole("row", { name: "Case 8" }));
  await confirm(page, "Erase", "Request 12");
  await press(page, "Done", dialog(page));
  await page.getByRole("heading", { name: "Erased user" }).waitFor();
  assert.equal((await events(`type=UserErased&user=${id}`))[0].data.reason, "Request 12");
});

test("roles and tokens are given and taken, and keys are rotated", async (t) => {
  const page = await openConsole(browser, t, server, { path: "/administrators" });
  await press(page, "Give a role");
  await dialog(page).getByLabel("Username or id").fill("jüri");
  await press(page, "Give role");
  await confirm(page, "Withdraw", "A mistake", page.getByRole("row", { name: "jüri" }));
  assert.equal((await events("type=RoleAssigned,RoleWithdrawn&user=jüri")).length, 2);

  await tab(page, "Tokens");
  await press(page, "Issue a token");
  await dialog(page).getByLabel("Name").fill("siem");
  await dialog(page).getByLabel("Owner").fill("Mari Mets");
  await page.getByRole("button", { name: "Issue token" }).click();
  const token = await takeSecret(page);
  await server.cliAs(token, "tokens", "list");
  await confirm(page, "Revoke", "Replaced", page.getByRole("row", { name: "siem" }));
  await assert.rejects(server.cliAs(token, "tokens", "list"), /revoked/);

  await open(page, "/realms/acme/keys");
  await confirm(page, "Rotate", "Yearly drill");
  await page.locator(".badge", { hasText: "Retired" }).first().waitFor();
});

test("the helpdesk finds a person who is locked out, unlocks them and resets their password", async (t) => {
  await server.admin("PATCH", "/realms/acme", { passwords: { lockout_failures: 3 } });
  await addUser("liis", { password: "a birch grove by the river" });
  const visitor = await openPage(browser, t);
  await visitor.goto(`${server.issuer("acme")}/account`);
  for (const password of ["wrong one", "wrong two", "wrong three"]) {
    await Promise.all([visitor.waitForEvent("load"), enterLogin(visitor, { username: "liis", password })]);
  }

  const page = await openConsole(browser, t, server, {
    token: await issueToken(server, "helpdesk"),
    path: "/realms/acme/users",
  });
  await page.getByLabel("Username, e-mail address or id").fill("liis");
  await press(page, "Find user");
  await page.getByText("have locked the account").waitFor();
  await assertAccessible(page);
  await press(page, "Unlock");
  await page.getByText("Nothing stops this person").waitFor();
  await settled(page);
  await confirm(page, "Reset password", "Called back on her own number");
  await enterLogin(visitor, { username: "liis", password: await takeSecret(page) });
  await visitor.locator("[name=new_password]").waitFor();

  await server.admin("PUT", "/realms/acme/users/liis/roles/analyst");
  await open(page, "/realms/acme/users/liis");
  await page.getByText("This person holds a role").waitFor();
  assert.equal(await page.getByRole("button", { name: "Reset password" }).count(), 0);
});
