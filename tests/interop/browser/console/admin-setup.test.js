// The first set-up of a new server, and the actions that come after it.
import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { readFile } from "node:fs/promises";
import { after, test } from "node:test";

import { Annalist } from "../../frame/annalist.js";
import { launchChromium } from "../../frame/chromium.js";
import { confirm, dialog, open, press, takeSecret } from "./admin-frame.js";
import { cellsOf, openConsole } from "./frame.js";

const server = await Annalist.start({});
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());

const read = (path) => server.admin("GET", `/realms/bank${path}`);
const add = (list, settings) => server.admin("POST", `/realms/bank/${list}`, settings);

test("a server with no realm gets one, with members, a restricted scope, secrets and a key", async (t) => {
  const page = await openConsole(browser, t, server);
  /** Opens a dialog, fills it in and sends it. */
  const submit = async (opener, typed, label, scope = page) => {
    await press(page, opener, scope);
    for (const [name, text] of Object.entries(typed)) await dialog(page).locator(`[name=${name}]`).fill(text);
    await press(page, label, dialog(page));
  };
  await submit("New realm", { name: "bank" }, "Create realm");
  await page.waitForURL("**/realms/bank/settings");
  // More accounts with no access than the review reads at once.
  await Promise.all(Array.from({ length: 26 }, (_, n) => add("users", { username: `idle-${n}`, disabled: true })));
  await add("users", { username: "kati" });
  await add("groups", { name: "tellers" });
  await add("apis", { name: "vault", scopes: ["vault.open"] });

  await open(page, "/realms/bank/groups/tellers?tab=members");
  await submit("Add member", { user: "kati" }, "Add member");
  await page.getByRole("link", { name: "kati" }).waitFor();
  await open(page, "/realms/bank/apis/vault?tab=access");
  const assigned = { groups: "tellers", reason: "Tellers only" };
  await submit("Assign", assigned, "Assign", page.locator(".card", { hasText: "vault.open" }));
  await page.getByRole("link", { name: "tellers" }).waitFor();
  await open(page, "/realms/bank/access-review?kind=access");
  assert.match(await page.getByRole("row", { name: "vault.open" }).innerText(), /kati.*Group tellers/s);
  const [file] = await Promise.all([page.waitForEvent("download"), press(page, "Download all as CSV")]);
  assert.match(await readFile(await file.path(), "utf8"), /"kati","scope","vault.open","group:tellers"/);
  await open(page, "/realms/bank/access-review?kind=account");
  assert.deepEqual((await cellsOf(page, "Access review"))[0].slice(2, 4), ["Disabled", "None"]);

  await open(page, "/realms/bank/apis/vault");
  await confirm(page, "Make a secret", "First set-up");
  const headers = { authorization: `Basic ${btoa(`vault:${await takeSecret(page)}`)}` };
  const metadata = await (await fetch(`${server.issuer("bank")}/.well-known/openid-configuration`)).json();
  const body = new URLSearchParams({ token: "none" });
  assert.equal((await fetch(metadata.introspection_endpoint, { method: "POST", headers, body })).status, 200);

  await open(page, "/realms/bank/keys");
  const pem = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" });
  await submit("Import", { pem, kid: "earlier" }, "Import");
  await confirm(page, "Withdraw", "The move is over", page.getByRole("row", { name: "earlier" }));
  assert.equal((await server.admin("GET", "/events?type=KeyWithdrawn")).events[0].data.kid, "earlier");

  await open(page, "/realms/bank/settings?tab=eid");
  await submit("Set up", { authorities: "no certificate" }, "Save", page.locator(".offer", { hasText: "ID-card" }));
  assert.equal(await page.locator("[aria-invalid=true]").getAttribute("name"), "authorities");

  await open(page, "/realms/bank/users/kati");
  await confirm(page, "Disable", "On leave");
  assert.equal((await read("/users/kati")).disabled, true);
  await confirm(page, "Delete", "Has left");
  await page.getByText("The user was deleted.").waitFor();
  await assert.rejects(read("/users/kati"), /404/);
});
