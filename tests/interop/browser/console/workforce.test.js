// Directories, SCIM and the workforce settings of providers, as an administrator sets them up in the console.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ACME } from "../../frame/acme.js";
import { Annalist } from "../../frame/annalist.js";
import { launchChromium } from "../../frame/chromium.js";
import { OpenLdap } from "../../frame/openldap.js";
import { confirm, dialog, open, press, send, takeSecret } from "./admin-frame.js";
import { assertAccessible, assertFits, cellsOf, openConsole } from "./frame.js";

const ldap = await OpenLdap.start();
after(() => ldap.stop());
const server = await Annalist.start({ realms: [ACME], flags: ["--allow-outbound", "127.0.0.0/8"] });
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());

const call = (method, route, body) => server.admin(method, `/realms/acme${route}`, body);
const go = (page, route) => open(page, `/realms/acme${route}`);
const consoleAt = (t, route) => openConsole(browser, t, server, { path: `/realms/acme${route}` });
const fact = (scope, label) => scope.locator(`dt:text-is("${label}") + dd`).last().textContent();

async function fillIn(page, values) {
  for (const [name, text] of Object.entries(values)) await page.locator(`[name="${name}"]`).fill(String(text));
}

/** Each step with its result, and the detail of the last. */
async function testConnection(page) {
  await press(page, "Test connection");
  await page.getByRole("table", { name: "Checks" }).waitFor();
  const checks = await cellsOf(page, "Checks");
  return { steps: checks.map(([step, result]) => `${step}: ${result}`), detail: checks.at(-1)[2] };
}

async function synchronise(page, label, title) {
  await press(page, label);
  await page.getByRole("heading", { name: title }).waitFor();
}

test("a directory is defined, tested, tried and synchronised, and a mass removal waits", async (t) => {
  const { url, ca_certificate, bind_dn, bind_password, users_base } = await ldap.addUnit("corp");
  const staff = ["kai", "liis", "mart", "alice"].map((username) => ({
    username,
    dn: ldap.personName(users_base, username),
  }));
  await ldap.add(
    ...staff.map(({ dn, username }) =>
      ldap.personEntry(dn, { username, password: "unused" }, { displayName: username, sn: "Tamm" }),
    ),
  );

  const page = await consoleAt(t, "/directories/-/new");
  await fillIn(page, {
    name: "corp",
    url,
    ca_certificate,
    bind_dn,
    bind_password: "a slip",
    users_base,
    sync_minutes: 0,
    max_removals: 1,
  });
  await press(page, "Create directory");
  assert.deepEqual((await testConnection(page)).steps, ["Connect: Passed", "Bind: Failed"]);
  await assertAccessible(page);
  await press(page, "Set secret");
  await fillIn(dialog(page), { bind_password });
  await send(page, "Save");
  assert.deepEqual(await testConnection(page), {
    steps: ["Connect: Passed", "Bind: Passed", "Users: Passed"],
    detail: "4 found",
  });

  await go(page, "/directories/corp?tab=synchronisation");
  await synchronise(page, "Dry run", "What it would do");
  assert.deepEqual([await fact(page, "Created"), await fact(page, "Refused")], ["3", "1"]);
  assert.deepEqual(
    (await cellsOf(page, "Problems")).map(([dn]) => dn),
    [staff[3].dn],
  );
  await assert.rejects(call("GET", "/users/kai"), /404/);
  await synchronise(page, "Synchronise now", "What it did");
  await go(page, "/users/kai");
  assert.equal(await fact(page, "Kept current by"), "The directory corp");

  await ldap.remove(staff[0].dn, staff[1].dn);
  await go(page, "/directories/corp?tab=synchronisation");
  await synchronise(page, "Synchronise now", "What it did");
  await page.getByText("2 people have vanished").waitFor();
  await assertAccessible(page);
  await page.setViewportSize({ width: 360, height: 740 });
  await assertFits(page);
  await go(page, "/directories");
  assert.match((await cellsOf(page, "Directories"))[0][3], /^Needs confirmation/);
  await go(page, "/directories/corp?tab=synchronisation");
  await press(page, "Confirm removals");
  await dialog(page).getByText("2 accounts as of now").waitFor();
  assert.equal((await call("GET", "/users/kai")).disabled, false);
  await dialog(page).getByLabel("Reason").fill("The branch has closed");
  await send(page, "Disable them");
  assert.deepEqual(
    [(await call("GET", "/users/kai")).disabled, (await call("GET", "/users/mart")).disabled],
    [true, false],
  );

  await go(page, "/directories/corp?tab=history");
  const sentences = (await cellsOf(page, "Events")).map((cells) => cells[1]);
  for (const expected of [
    "The directory corp had a synchronisation: 0 created, 0 updated, 0 disabled, 1 refused, 2 held back.",
    "The token bootstrap changed the secret used at the directory corp.",
  ]) {
    assert.ok(sentences.includes(expected), sentences.join("\n"));
  }
});

test("the SCIM page gives a URL and a token that work together", async (t) => {
  // The issuer then differs from the realm's URL.
  await server.admin("POST", "/realms", { name: "works", issuer_path: "/oauth2" });
  const page = await openConsole(browser, t, server, { path: "/realms/works/scim" });
  await press(page, "Issue a token");
  await fillIn(dialog(page), { name: "entra", owner: "IT" });
  await press(page, "Issue token");
  const headers = { authorization: `Bearer ${await takeSecret(page)}`, "content-type": "application/scim+json" };
  const users = `${await fact(page, "SCIM URL")}/Users`;
  const body = JSON.stringify({ schemas: ["urn:ietf:params:scim:schemas:core:2.0:User"], userName: "pushed" });
  assert.equal((await fetch(users, { method: "POST", headers, body })).status, 201);

  await page.getByLabel("Take the passwords").check();
  await press(page, "Save");
  assert.deepEqual((await server.admin("GET", "/realms/works")).scim, { passwords: true, allow_local_edits: false });
  await confirm(page, "Revoke", "Replaced");
  assert.equal((await fetch(users, { headers })).status, 401);
  await open(page, "/realms/works/events?type=UserProvisioned");
  assert.equal((await cellsOf(page, "Events"))[0][1], "The account of pushed was provisioned by SCIM.");
});

test("a provider is tested, and its groups, domains and link are set and unset", async (t) => {
  await server.admin("POST", "/realms", { name: "partner" });
  await call("POST", "/providers", {
    name: "partner",
    issuer: `${server.url}/realms/absent`,
    client_id: "acme",
    client_secret: "unused",
  });
  const page = await consoleAt(t, "/providers/partner");
  assert.deepEqual((await testConnection(page)).steps, ["Metadata: Failed"]);
  await fillIn(page, {
    issuer: server.issuer("partner"),
    domains: "partner.example",
    group_map: "cn=Sales,dc=partner = customers",
    "link_by.claim": "oid",
  });
  await page.getByLabel("That field is compared with").selectOption("external_id");
  await press(page, "Save");
  assert.deepEqual((await testConnection(page)).steps, ["Metadata: Passed"]);
  const { domains, group_map, link_by } = await call("GET", "/providers/partner");
  assert.deepEqual(
    [domains, group_map, link_by],
    [["partner.example"], { "cn=Sales,dc=partner": "customers" }, { claim: "oid", to: "external_id" }],
  );

  await fillIn(page, { "link_by.claim": "" });
  await page.getByLabel("That field is compared with").selectOption("");
  await press(page, "Save");
  assert.equal((await call("GET", "/providers/partner")).link_by, null);
});
