// Withdrawn access stays withdrawn: two administrators at once, stale forms, and dialogs that name what is affected.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, test } from "node:test";

import { ACME } from "../../frame/acme.js";
import { Annalist } from "../../frame/annalist.js";
import { launchChromium } from "../../frame/chromium.js";
import { confirm, dialog, open, press } from "./admin-frame.js";
import { assertAccessible, cellsOf, downloadOf, openConsole } from "./frame.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());

const call = (method, path, body) => server.admin(method, `/realms/acme${path}`, body);
const read = (path) => call("GET", path);
const row = (page, name) => page.getByRole("row", { name });
const card = (page, title) => page.locator(".card", { has: page.getByRole("heading", { name: title, exact: true }) });
const consoleAt = (t, path) => openConsole(browser, t, server, { path: `/realms/acme${path}` });

/** Opens a dialog, fills it in and sends it. */
async function submit(page, label, typed, scope = page) {
  await press(page, label, scope);
  for (const [name, text] of Object.entries(typed)) await dialog(page).locator(`[name=${name}]`).fill(text);
  await press(page, label, dialog(page));
}

/** What the dialog that a button opens says, after which it is confirmed. */
async function agree(page, label, scope = page) {
  await scope.getByRole("button", { name: label, exact: true }).click();
  const said = await dialog(page).locator(".consequences").textContent();
  await dialog(page).getByLabel("Reason").fill("CHG-1");
  await dialog(page).getByLabel("Reason").press("Enter");
  await dialog(page).waitFor({ state: "detached" });
  await page.locator(".working, [aria-busy=true]").first().waitFor({ state: "detached" });
  return said;
}

test("two administrators change one client's assignments and one person's groups, and all of it holds", async (t) => {
  await call("PATCH", "/clients/spa", { assigned_groups: ["day", "night"] });
  await call("PATCH", "/users/jüri", { groups: ["night"] });
  const [one, other] = [await consoleAt(t, "/clients/spa?tab=access"), await consoleAt(t, "/clients/spa?tab=access")];
  await confirm(one, "Remove", "No night shift", row(one, "night"));
  await submit(other, "Assign", { users: "alice" });
  const { assigned_groups, assigned_users } = await read("/clients/spa");
  assert.deepEqual([assigned_groups, assigned_users], [["day"], [(await read("/users/alice")).id]]);

  for (const page of [one, other]) await open(page, "/realms/acme/users/jüri?tab=access");
  await confirm(one, "Remove", "Has moved", row(one, "night"));
  await submit(other, "Add to a group", { group: "day", expires_at: "2999-01-01" });
  await row(other, /day.*2999-01-01/).waitFor();
  assert.deepEqual((await read("/users/jüri")).groups, ["day"]);
});

test("a stale form keeps what was typed, shows what changed, and puts back nothing that was taken out", async (t) => {
  const [kept, withdrawn, added] = ["kept", "withdrawn", "added"].map((host) => `https://${host}.example/back`);
  await call("POST", "/clients", { client_id: "desk", redirect_uris: [kept, withdrawn], scope: "openid policy" });
  const page = await consoleAt(t, "/clients/desk");
  await page.locator("[name=redirect_uris]").fill([kept, withdrawn, added].join("\n"));
  await page.locator("[name=scope]").fill("openid policy email");
  await call("PATCH", "/clients/desk", { redirect_uris: [kept], scope: "openid", client_name: "Desk", disabled: true });
  await press(page, "Save");
  assert.deepEqual((await cellsOf(page, "Changed meanwhile")).sort(), [
    ["Client name", "Not set", "Desk"],
    ["Disabled", "No", "Yes"],
    ["Redirect uris", `${kept}, ${withdrawn}`, kept],
    ["Scope", "openid policy", "openid"],
  ]);
  await assertAccessible(page);
  assert.equal((await read("/clients/desk")).scope, "openid");
  assert.equal(await page.locator("[name=client_name]").inputValue(), "Desk");
  await press(page, "Save");
  const { redirect_uris, scope, client_name, disabled } = await read("/clients/desk");
  assert.deepEqual([redirect_uris, scope, client_name, disabled], [[kept, added], "openid email", "Desk", true]);

  for (const [path, field, theirs] of [
    ["/users/alice", "claims.name", { claims: { locale: "et" } }],
    ["/scopes/policy", "display_name", { description: "et" }],
    ["/settings", "display_name", { default_audience: "et" }],
  ]) {
    await open(page, `/realms/acme${path}`);
    await page.locator(`[name="${field}"]`).fill("Mine");
    await call("PATCH", path.replace("/settings", ""), theirs);
    await press(page, "Save");
    const changes = (await cellsOf(page, "Changed meanwhile")).map((cells) => cells.slice(1));
    assert.deepEqual(changes, [["Not set", "et"]], path);
    assert.equal(await page.locator(`[name="${field}"]`).inputValue(), "Mine");
  }

  await call("PATCH", "/users/jüri", { scopes: ["email", "policy"] });
  await open(page, "/realms/acme/users/jüri?tab=access");
  await page.getByLabel("Only these scopes").fill("email");
  await call("PATCH", "/users/jüri", { scopes: ["policy"] });
  await press(page, "Save");
  assert.match(await agree(page, "Save"), /now empty, so the person can give a client any scope/);
});

test("a restricted scope is changed at its revision, and stays closed when its last assignment goes", async (t) => {
  const restrict = (assigned_groups) =>
    call("PATCH", "/apis/ledger", { restricted_scopes: { "ledger.write": { assigned_groups } } });
  await restrict(["clerks", "interns"]);
  const page = await consoleAt(t, "/apis/ledger?tab=access");
  await restrict(["clerks"]);
  await submit(page, "Assign", { groups: "customers" }, card(page, "Who may have ledger.write"));
  assert.deepEqual((await cellsOf(page, "Changed meanwhile"))[0].slice(1), ["clerks, interns", "clerks"]);
  await press(page, "Assign", dialog(page));
  await row(page, "interns").waitFor({ state: "detached" });
  for (const group of ["clerks", "customers"]) await agree(page, "Remove", row(page, group));
  await card(page, "Who may have ledger.write").getByText("Nobody gets in").waitFor();
  assert.deepEqual((await read("/apis/ledger")).restricted_scopes["ledger.write"].assigned_groups, []);

  await open(page, "/realms/acme/apis/ledger");
  await page.getByLabel("Scopes", { exact: true }).fill("ledger.read");
  assert.match(await agree(page, "Save"), /These clients lose ledger\.write: batch\./);
  assert.deepEqual((await read("/apis/ledger")).restricted_scopes, {});
});

test("a group is renamed with its members, and its removal names what stays closed", async (t) => {
  await call("POST", "/clients", { client_id: "till", grant_types: [], assigned_groups: ["tellers"] });
  await call("PUT", "/groups/tellers/members/alice");
  const page = await consoleAt(t, "/groups/tellers");
  await page.getByLabel("Name", { exact: true }).fill("cashiers");
  await page.getByLabel("Require a second factor").check();
  assert.match(await agree(page, "Save"), /groups claim.*password alone stop working/);
  await page.getByRole("heading", { name: "cashiers" }).waitFor();
  await open(page, "/realms/acme/groups/cashiers?tab=history");
  assert.match(await page.locator("#main").innerText(), /tellers to cashiers.*alice/s);
  await open(page, "/realms/acme/groups/cashiers?tab=members");
  await row(page, "alice").waitFor();
  await open(page, "/realms/acme/groups/cashiers");
  assert.match(await agree(page, "Remove"), /Every membership ends.*nobody gets in: till \(client\)/);
  await open(page, "/realms/acme/assignments");
  assert.match(await row(page, "till").textContent(), /Nobody/);
});

test("removing an API names the clients that lose its scopes, and going public warns of the secret", async (t) => {
  const page = await consoleAt(t, "/apis/ledger");
  assert.match(await agree(page, "Remove"), /lose ledger\.read: Customer portal \(web\), batch/);
  assert.doesNotMatch((await read("/clients/web")).scope, /ledger/);

  await open(page, "/realms/acme/clients/web?tab=credentials");
  await page.getByLabel("How it proves itself").selectOption("none");
  assert.match(await agree(page, "Save"), /secrets of web are withdrawn.*running application breaks/);
  assert.deepEqual((await read("/clients/web")).secrets, []);
});

test("the review and its CSV are of one moment, though nothing was logged since an account expired", async (t) => {
  const page = await consoleAt(t, "/users");
  await call("POST", "/users", { username: "visitor", groups: ["guests"], expires_at: "2900-01-01T00:00:00Z" });
  await open(page, "/realms/acme/access-review?at=2901-01-01T00:00:00Z");
  await page.getByRole("heading", { name: /^As of 290[01]-/ }).waitFor();
  await row(page, /visitor.*An account.*Expired/).waitFor();
  await row(page, /visitor.*Group guests/).waitFor();
  const csv = await readFile(await downloadOf(page, () => press(page, "Download all as CSV")), "utf8");
  assert.match(csv, /"visitor","realm","acme","user_expired".*"2901-01-01T00:00:00/);
});
