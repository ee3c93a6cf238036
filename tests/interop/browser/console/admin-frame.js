// What the tests of the administration pages share.
import { settled } from "./frame.js";

export const dialog = (page) => page.getByRole("dialog");

/** Presses a button, within `scope` if one is given, and waits for what it loads. */
export async function press(page, name, scope = page) {
  await scope.getByRole("button", { name, exact: true }).click();
  await settled(page);
}

/** Sends the open dialog's form, and waits until it has gone through. */
export async function send(page, label) {
  await dialog(page).getByRole("button", { name: label, exact: true }).click();
  await dialog(page).waitFor({ state: "detached" });
  await settled(page);
}

/** Opens a destructive action's dialog, and confirms it with a reason. */
export async function confirm(page, name, reason, scope = page) {
  await scope.getByRole("button", { name, exact: true }).click();
  const field = dialog(page).getByLabel("Reason");
  await field.fill(reason);
  await field.press("Enter");
  await field.waitFor({ state: "detached" });
  await settled(page);
}

/** Reads a secret that is shown once, and closes its dialog. */
export async function takeSecret(page) {
  const secret = await dialog(page).locator(".secret code").textContent();
  await press(page, "Done", dialog(page));
  return secret;
}

export async function issueToken(server, role) {
  const expires_at = new Date(Date.now() + 3_600_000).toISOString();
  return (await server.admin("POST", "/tokens", { name: role, owner: "Mari Mets", role, global: true, expires_at }))
    .token;
}

/** The realm's lists, and each tab of one object of each kind. `names` has an object's key under its list's name. */
export function adminPaths(realm, names = {}) {
  const tabs = {
    users: ["sign-in", "access", "sessions", "privacy", "history", "as-of"],
    clients: ["credentials", "access", "tokens", "mappers", "advanced", "history", "as-of"],
    groups: ["members", "history"],
    roles: ["holders"],
    organizations: ["members"],
    apis: ["access"],
    scopes: ["mappers", "access"],
    claims: [],
    providers: [],
    directories: ["synchronisation", "history"],
    policies: [],
  };
  const withTabs = (path, ids) => [path, ...ids.map((id) => `${path}?tab=${id}`)];
  const paths = [
    ...Object.keys(tabs),
    ...Object.entries(names).flatMap(([list, key]) => withTabs(`${list}/${encodeURIComponent(key)}`, tabs[list])),
    ...withTabs("settings", ["sign-in", "theme", "eid", "tokens", "registration", "detection", "advanced", "history"]),
    "settings?tab=approvals",
    "approvals",
    ...withTabs("privacy", ["erasure", "history"]),
    ...withTabs("keys", ["history"]),
    "scim",
    "assignments",
    "access-review",
  ];
  const outside = ["/realms", ...withTabs("/administrators", ["tokens", "sign-ins", "history"])];
  return [...paths.map((path) => `/realms/${realm}/${path}`), ...outside];
}

/** Moves to a view as a link would, which is quicker than loading the document again. */
export async function open(page, path) {
  await page.evaluate(async (to) => (await import("/console/assets/kit/router.js")).navigate(`/console${to}`), path);
  await settled(page);
}
