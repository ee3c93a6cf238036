// Who may enter a client, or have an API's scopes.
import { ApiError, all, get, path, send } from "../kit/api.js";
import { REASON, formDialog } from "../kit/dialog.js";
import { counted, visible } from "../kit/format.js";
import { badge, button, card, link, page } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, notice, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { drastic, find, muted, paging, tags, userLink } from "./parts.js";
import { converted, lines } from "./settings-form.js";
import { findUsers } from "./users.js";

/** @import { Json } from "../kit/api.js" */
/** @typedef {{ assigned_users: string[], assigned_groups: string[] }} Assigned */
/** @typedef {{ field: keyof Assigned, key: string, name?: string }} Entry */

/**
 * What is assigned to the object itself, or to one of an API's scopes.
 * @param {Json} object
 * @param {string} [scope]
 * @returns {Assigned}
 */
function assignedIn(object, scope) {
  const own = scope === undefined ? object : object.restricted_scopes[scope];
  return { assigned_users: own?.assigned_users ?? [], assigned_groups: own?.assigned_groups ?? [] };
}

/** @param {Json} assigned a client, an API, or a scope's restriction */
export function audience({ assigned_users: users, assigned_groups: groups }) {
  if (users.length + groups.length === 0) return muted("Everyone");
  return tags([
    ...groups.map((/** @type {string} */ group) => `Group ${group}`),
    ...(users.length > 0 ? [counted(users.length, "user")] : []),
  ]);
}

/**
 * Stops once at a group that has no members, since its name may be mistyped.
 * @param {string} realm
 * @param {string[]} groups
 * @param {Set<string>} checked
 */
async function warnOfEmpty(realm, groups, checked) {
  const vacant = [];
  for (const group of groups.filter((it) => !checked.has(it))) {
    const { rows, next } = await findUsers(realm, { group, limit: 1 });
    if (rows.length === 0 && next === null) vacant.push(visible(group));
    checked.add(group);
  }
  const advice = "Check the spelling, or press Assign again to go ahead.";
  if (vacant.length > 0) throw new ApiError(409, `Nobody is in ${vacant.join(" or ")}. ${advice}`, "assigned_groups");
}

/**
 * @param {string} realm
 * @param {string} route of the client or the API
 * @param {Json} object
 * @param {{ title: string, scope?: string }} subject
 */
export function assignment(realm, route, object, { title, scope }) {
  const assigned = assignedIn(object, scope);
  const fields = /** @type {(keyof Assigned)[]} */ (["assigned_groups", "assigned_users"]);
  const entries = fields.flatMap((field) => assigned[field].map((key) => ({ field, key })));
  const everyone = scope === undefined ? "everyone in the realm" : "everyone who may use the API";

  /**
   * A list is replaced whole, so it is read again just before.
   * @param {(field: keyof Assigned, keys: string[]) => string[]} edit
   * @param {string} [reason]
   */
  const change = async (edit, reason) => {
    const latest = assignedIn(await get(route), scope);
    const lists = Object.fromEntries(fields.map((field) => [field, [...new Set(edit(field, latest[field]))]]));
    const isOpen = fields.every((field) => lists[field].length === 0);
    // Only the dialog of the last assignment says that everyone gets in.
    if (isOpen && entries.length > 1) {
      throw new ApiError(409, `The others have just been removed, so this would admit ${everyone}. Reload the page.`);
    }
    // Only the dialog of the first one says that everyone else is shut out.
    if (!isOpen && entries.length > 0 && fields.every((field) => latest[field].length === 0)) {
      throw new ApiError(409, `It has just been opened to ${everyone}, so this would shut them out. Reload the page.`);
    }
    return send(
      "PATCH",
      route,
      scope === undefined ? lists : { restricted_scopes: { [scope]: isOpen ? null : lists } },
      { reason },
    );
  };
  const add = async () => {
    const [isFirst, checked] = [entries.length === 0, new Set()];
    const parts = [lines("assigned_groups", "Groups"), lines("assigned_users", "Users", "Usernames or ids.")];
    const options = converted([...parts, isFirst && REASON], {}, async (typed) => {
      if (!fields.some((field) => typed[field])) throw new ApiError(400, "Name a group or a user.", "assigned_groups");
      await warnOfEmpty(realm, typed.assigned_groups ?? [], checked);
      return change((field, keys) => [...keys, ...(typed[field] ?? [])], typed.reason);
    });
    const lead =
      isFirst &&
      notice("warn", `It is open to ${everyone}. Anyone whom you do not name loses access at once.`);
    const tone = isFirst ? "danger" : "primary";
    if (!(await formDialog({ title: "Assign groups and users", lead, label: "Assign", tone, ...options }))) return;
    toast("Saved.");
    await refresh();
  };
  /** @param {Entry} entry */
  const remove = ({ field, key, name }) =>
    drastic({
      label: "Remove",
      title: `Remove ${name ?? key}`,
      consequences: [
        entries.length === 1
          ? `This is the last assignment. Without it, ${everyone} has access.`
          : "Whoever has no other assignment loses access, and gets no more tokens for it.",
      ],
      run: (reason) => change((own, keys) => keys.filter((it) => own !== field || it !== key), reason),
      done: "The assignment was removed.",
      small: true,
    });
  /** @param {Entry} entry @returns {Promise<Entry>} */
  const named = async (entry) =>
    entry.field === "assigned_users"
      ? { ...entry, name: (await find(path`/realms/${realm}/users/${entry.key}`))?.username }
      : entry;
  const pages = paging(entries, 25);
  const list = pagedTable({
    label: title,
    fetch: async (after) =>
      pages(after).then(async ({ rows, next }) => ({ rows: await Promise.all(rows.map(named)), next })),
    empty: empty(`Open to ${everyone}`, "Assign groups or users to admit only them."),
    columns: [
      {
        label: "Assigned",
        cell: (it) =>
          it.field === "assigned_users"
            ? userLink(realm, it.key, it.name)
            : link(it.key, path`/realms/${realm}/groups/${it.key}`, { tab: "members" }),
      },
      { label: "Kind", cell: (it) => (it.field === "assigned_users" ? "User" : "Group") },
      { label: "", class: "actions", cell: (it) => may("administer", realm) && remove(it) },
    ],
  });
  return card(
    {
      title: visible(title),
      flush: true,
      actions: may("administer", realm) && button("Assign", add, { icon: "plus" }),
    },
    list,
  );
}

/** @type {import("../kit/router.js").Page} */
export async function assignmentsPage({ realm }) {
  const [clients, apis] = await Promise.all(
    ["clients", "apis"].map((kind) => all(path`/realms/${realm}/${kind}`, kind)),
  );
  const rows = [
    ...clients.map((it) => ({
      kind: "Client",
      name: it.client_name ?? it.client_id,
      to: path`/clients/${it.id}`,
      settings: it,
    })),
    ...apis.flatMap((it) => [
      { kind: "API", name: it.display_name ?? it.name, to: path`/apis/${it.name}`, settings: it },
      ...Object.entries(it.restricted_scopes).map(([name, settings]) => ({
        kind: "Scope",
        name,
        to: path`/apis/${it.name}`,
        settings,
      })),
    ]),
  ];
  /** @param {Json} settings */
  const required = (settings) => [
    ...(settings.require_second_factor ? ["Second factor"] : []),
    ...(settings.required_claims ?? []),
  ];
  const list = pagedTable({
    label: "Assignments",
    fetch: paging(rows),
    empty: empty("Nothing to assign yet", "Clients and APIs appear here."),
    columns: [
      { label: "Name", cell: (it) => link(it.name, path`/realms/${realm}` + it.to, { tab: "access" }) },
      { label: "Kind", cell: (it) => badge(it.kind) },
      { label: "Open to", cell: (it) => audience(it.settings) },
      { label: "Requires", cell: (it) => tags(required(it.settings)) },
    ],
  });
  return page(
    { title: "Assignments", lead: "Who may enter each client and API. With nobody assigned, everyone may." },
    card({ flush: true }, list),
  );
}
