// Who may enter a client, or have an API's scopes.
import { ApiError, path } from "../kit/api.js";
import { REASON, formDialog } from "../kit/dialog.js";
import { counted, visible } from "../kit/format.js";
import { badge, button, card, link, page } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, notice, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { guarded, gateOf, restrictionOf } from "./gates.js";
import { blaming, drastic, existingGroup, find, muted, paging, tags, userLink } from "./parts.js";
import { converted, lines } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Assignee, Gate } from "./gates.js" */

/** @param {Json} settings of a client, an API, or a scope's restriction */
export function audience(settings) {
  const { access, assigned_users: users, assigned_groups: groups } = settings;
  if (access === "everyone") return muted("Everyone");
  if (users.length + groups.length === 0) return badge("Nobody", "warn");
  return tags([
    ...groups.map((/** @type {string} */ group) => `Group ${group}`),
    ...(users.length > 0 ? [counted(users.length, "user")] : []),
  ]);
}

/** @param {string} realm @param {Gate} gate */
async function assign(realm, gate) {
  const parts = [lines("groups", "Groups"), lines("users", "Users", "Usernames or ids."), gate.isOpen && REASON];
  const options = converted(parts, {}, async ({ groups = [], users = [], reason }) => {
    if (groups.length + users.length === 0) throw new ApiError(400, "Name a group or a user.", "groups");
    // All are looked up first, so that a slip in one name assigns nobody.
    for (const name of groups) await existingGroup(realm, name).catch(blaming("groups"));
    for (const name of users) {
      if (!(await find(path`/realms/${realm}/users/${name}`).catch(blaming("users")))) {
        throw new ApiError(404, `There is no user ${visible(name)}.`, "users");
      }
    }
    await gate.assign({ groups, users }, reason);
  });
  const lead =
    gate.isOpen && notice("warn", `It is open to ${gate.everyone}. Anyone who is not assigned loses access at once.`);
  const tone = gate.isOpen ? "danger" : "primary";
  if (await formDialog({ title: "Assign groups and users", lead, label: "Assign", tone, ...options })) toast("Saved.");
  // Some may have been assigned before one was refused.
  await refresh();
}

/** @param {Gate} gate @param {Assignee & { name?: string }} assignee */
function removeButton(gate, assignee) {
  const effect =
    gate.assignees.length === 1
      ? "This is the last assignment. Without it, nobody gets in, and everyone's tokens for it stop working."
      : "Whoever has no other assignment loses access at once, and their tokens for it stop working.";
  return drastic({
    label: "Remove",
    title: `Remove ${assignee.name ?? assignee.key}`,
    consequences: [gate.isOpen ? `It stays open to ${gate.everyone}.` : effect],
    run: (reason) => gate.withdraw(assignee, reason),
    done: "The assignment was removed.",
    small: true,
  });
}

/** Opens it to everyone, or closes it. @param {Gate} gate */
function accessButton(gate) {
  if (!gate.isOpen) {
    return drastic({
      label: "Open to everyone",
      title: `Open ${gate.name} to everyone`,
      consequences: [
        `It admits ${gate.everyone}, assigned or not, and whoever gets an account later.`,
        gate.assignees.length > 0 && gate.fateOfAssignments,
      ],
      run: (reason) => gate.setOpen(true, reason),
      done: "It is open to everyone.",
    });
  }
  return drastic({
    label: "Admit only the assigned",
    title: `Admit only those who are assigned to ${gate.name}`,
    consequences: [
      gate.assignees.length === 0 && "Nobody is assigned, so nobody gets in.",
      "Anyone who is not assigned loses access at once, and their tokens for it stop working.",
    ],
    run: (reason) => gate.setOpen(false, reason),
    done: "It admits only those who are assigned.",
  });
}

/**
 * @param {string} realm
 * @param {string} route of the client or the API
 * @param {Json} object
 * @param {{ title: string, scope?: string }} subject
 */
export function assignment(realm, route, object, { title, scope }) {
  const gate = scope === undefined ? gateOf(route, object) : restrictionOf(route, object, scope);
  const mayChange = may("administer", realm);
  /** @param {Assignee} assignee @returns {Promise<Assignee & { name?: string }>} */
  const named = async (assignee) =>
    assignee.kind === "users"
      ? { ...assignee, name: (await find(path`/realms/${realm}/users/${assignee.key}`))?.username }
      : assignee;
  const pages = paging(gate.assignees, 25);
  const list = pagedTable({
    label: title,
    fetch: async (after) =>
      pages(after).then(async ({ rows, next }) => ({ rows: await Promise.all(rows.map(named)), next })),
    empty: gate.isOpen
      ? empty(`Open to ${gate.everyone}`, "Assign groups or users to admit only them.")
      : empty("Nobody gets in", "It admits only those who are assigned, and nobody is."),
    columns: [
      {
        label: "Assigned",
        cell: (it) =>
          it.kind === "users"
            ? userLink(realm, it.key, it.name)
            : link(it.key, path`/realms/${realm}/groups/${it.key}`, { tab: "members" }),
      },
      { label: "Kind", cell: (it) => (it.kind === "users" ? "User" : "Group") },
      { label: "", class: "actions", cell: (it) => mayChange && removeButton(gate, it) },
    ],
  });
  const lead =
    gate.assignees.length > 0 &&
    (gate.isOpen
      ? [badge(`Open to ${gate.everyone}`, "warn"), " These assignments count again once it is closed."]
      : "Only those who are assigned.");
  const actions = mayChange && [accessButton(gate), button("Assign", () => assign(realm, gate), { icon: "plus" })];
  return card({ title: visible(title), lead, flush: true, actions }, list);
}

/** @type {import("../kit/router.js").Page} */
export async function assignmentsPage({ realm }) {
  /** @param {Json} settings */
  const required = (settings) => [
    ...(settings.require_second_factor ? ["Second factor"] : []),
    ...(settings.required_claims ?? []),
  ];
  const list = pagedTable({
    label: "Assignments",
    fetch: paging(await guarded(realm)),
    empty: empty("Nothing to assign yet", "Clients and APIs appear here."),
    columns: [
      { label: "Name", cell: (it) => link(it.name, it.route, { tab: "access" }) },
      { label: "Kind", cell: (it) => badge(it.kind) },
      { label: "Open to", cell: (it) => audience(it.settings) },
      { label: "Requires", cell: (it) => tags(required(it.settings)) },
    ],
  });
  return page({ title: "Assignments", lead: "Who may enter each client and API." }, card({ flush: true }, list));
}
