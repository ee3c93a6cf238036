// Every administration page: accessible, safe with markup in names, and read-only for an auditor.
import assert from "node:assert/strict";
import { after, test } from "node:test";

import { ACME } from "../../frame/acme.js";
import { Annalist } from "../../frame/annalist.js";
import { launchChromium } from "../../frame/chromium.js";
import { adminPaths, dialog, issueToken, open } from "./admin-frame.js";
import { assertAccessible, assertFits, openConsole } from "./frame.js";

const server = await Annalist.start({ realms: [ACME] });
after(() => server.stop());
const browser = await launchChromium();
after(() => browser.close());

const MARKUP = "<img src=x><mark>bold</mark>";
const add = (list, settings) => server.admin("POST", `/realms/acme/${list}`, settings);
await server.admin("PATCH", "/realms/acme", { display_name: MARKUP });
await add("roles", { name: MARKUP, client: "web", description: MARKUP });
const role = `web/${MARKUP}`;
await add("groups", { name: MARKUP, description: MARKUP, roles: [role] });
await add("organizations", { code: "hq", name: MARKUP });
await add("claims", { name: "note", display_name: MARKUP });
await add("scopes", { name: "notes", display_name: MARKUP, claims: ["note"], assigned_roles: [role] });
await add("apis", { name: "vault", display_name: MARKUP, scopes: ["vault.read"], assigned_groups: [MARKUP] });
await add("providers", { name: "partner", display_name: MARKUP, issuer: "https://partner.example", client_id: "acme" });
await add("directories", {
  name: "corp",
  url: "ldaps://127.0.0.1:1",
  bind_dn: MARKUP,
  bind_password: "never used",
  users_base: MARKUP,
  sync_minutes: 0,
});
await add("policies", { name: "night", description: MARKUP, when: `user.username == "${MARKUP}"`, then: "deny" });
const user = await add("users", {
  username: MARKUP,
  groups: [MARKUP],
  organizations: ["hq"],
  claims: { name: MARKUP, note: MARKUP },
});
const client = await add("clients", {
  client_id: MARKUP,
  client_name: MARKUP,
  grant_types: ["client_credentials"],
  assigned_users: [user.id],
  mappers: [{ claim: MARKUP, value: JSON.stringify(MARKUP) }],
});
await server.admin("PUT", `/realms/acme/users/${user.id}/hold`, { reason: MARKUP });
await server.admin("PUT", `/realms/acme/users/${user.id}/roles/analyst`);
const auditor = await issueToken(server, "auditor");

const NAMES = {
  users: user.id,
  clients: client.id,
  groups: MARKUP,
  roles: role,
  organizations: "hq",
  apis: "vault",
  scopes: "notes",
  claims: "note",
  providers: "partner",
  directories: "corp",
  policies: "night",
};
const PATHS = adminPaths("acme", NAMES);
const FORMS = Object.keys(NAMES).map((list) => `/realms/acme/${list}/-/new`);

async function assertShown(page, path) {
  await open(page, path);
  assert.deepEqual(await page.locator("#main [role=alert]").allTextContents(), [], path);
  assert.doesNotMatch(await page.locator("h1").textContent(), /^Not (found|allowed)/, path);
}

test("every page is accessible, fits a phone, and keeps markup as text", async (t) => {
  const page = await openConsole(browser, t, server);
  for (const path of [...PATHS, ...FORMS]) {
    await assertShown(page, path);
    assert.equal(await page.locator("img[src=x], mark").count(), 0, path);
    await assertAccessible(page);
    await assertFits(page);
  }
  await open(page, `/realms/acme/users/${user.id}`);
  assert.equal(await page.locator("h1").textContent(), MARKUP);
  await page.getByRole("button", { name: "Delete" }).click();
  assert.equal(await dialog(page).getByRole("heading").textContent(), `Delete ${MARKUP}`);
  await assertAccessible(page);

  await page.setViewportSize({ width: 360, height: 740 });
  for (const path of [...PATHS, ...FORMS]) {
    await open(page, path);
    await assertFits(page);
  }
});

test("an auditor sees every page, is offered no change, and is refused one by the API", async (t) => {
  const page = await openConsole(browser, t, server, { token: auditor });
  const offered = new Set();
  for (const path of PATHS) {
    await assertShown(page, path);
    if (path.endsWith("as-of")) continue;
    for (const label of await page.locator("#main .button").allTextContents()) offered.add(label);
    const editable = "#main .form :is(input, textarea, select):not([readonly], [disabled])";
    assert.equal(await page.locator(editable).count(), 0, path);
  }
  const reading = [
    "Search",
    "Review",
    "Preview",
    "Check this client",
    "Download all as CSV",
    "Export",
    "Logins",
    "Investigate",
    "Show more",
    "Try on the past",
  ];
  assert.deepEqual(
    [...offered].filter((label) => !reading.includes(label)),
    [],
  );
  for (const path of FORMS) {
    await open(page, path);
    assert.equal(await page.locator("h1").textContent(), "Not allowed");
  }

  const statuses = await page.evaluate(async () => {
    const { send } = await import("/console/assets/kit/api.js");
    const changes = [
      send("PATCH", "/realms/acme/users/alice", { disabled: true }),
      send("DELETE", "/realms/acme/clients/web"),
      send("POST", "/realms/acme/keys/rotate", {}),
      send("PUT", "/realms/acme/users/alice/roles/administrator"),
    ];
    return (await Promise.allSettled(changes)).map(({ reason }) => reason?.status);
  });
  assert.deepEqual(statuses, [403, 403, 403, 403]);
});
