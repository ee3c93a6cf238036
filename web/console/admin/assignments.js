// Who may enter a client, or have an API's scopes.
import { ApiError, path } from "../kit/api.js";
import { REASON, formDialog } from "../kit/dialog.js";
import { counted, visible } from "../kit/format.js";
import { badge, button, card, link, page } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, notice, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { assigneesOf, guarded } from "./gates.js";
import { blaming, drastic, existingGroup, find, muted, paging, tags, userLink } from "./parts.js";
import { converted, lines } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Assignee, Gate } from "./gates.js" */

/** @type {Record<string, string>} */
const NOUNS = { groups: "Group", roles: "Role", users: "User" };
const FIELDS = {
  groups: lines("groups", "Groups"),
  roles: lines("roles", "Roles", "A client's role is written client/name."),
  users: lines("users", "Users", "Usernames or ids."),
};

/** @param {string[]} names @param {"conjunction" | "disjunction"} type */
const listed = (names, type) => new Intl.ListFormat("en-GB", { type }).format(names);

/** @param {Json} settings of a client, an API, or a scope's restriction */
export function audience(settings) {
  if (settings.access === "everyone") return muted("Everyone");
  const [assignees, users] = [assigneesOf(settings), settings.assigned_users ?? []];
  if (assignees.length === 0) return badge("Nobody", "warn");
  return tags([
    ...assignees.filter(({ kind }) => kind !== "users").map(({ kind, key }) => `${NOUNS[kind]} ${key}`),
    ...(users.length > 0 ? [counted(users.length, "user")] : []),
  ]);
}

/** @param {string} realm @param {Gate} gate */
async function assign(realm, gate) {
  const parts = [...gate.kinds.map((kind) => FIELDS[kind]), gate.isOpen && REASON];
  const options = converted(parts, {}, async ({ groups = [], roles = [], users = [], reason }) => {
    if (groups.length + roles.length + users.length === 0) {
      const wanted = gate.kinds.map((kind) => `a ${NOUNS[kind].toLowerCase()}`);
      throw new ApiError(400, `Name ${listed(wanted, "disjunction")}.`, gate.kinds[0]);
    }
    // All are looked up first, so that a slip in one name assigns nobody.
    for (const name of groups) await existingGroup(realm, name).catch(blaming("groups"));
    for (const [kind, names] of Object.entries({ roles, users })) {
      for (const name of names) {
        if (await find(path`/realms/${realm}/${kind}/${name}`).catch(blaming(kind))) continue;
        throw new ApiError(404, `There is no ${kind.slice(0, -1)} ${visible(name)}.`, kind);
      }
    }
    await gate.assign({ groups, roles, users }, reason);
  });
  const lead =
    gate.isOpen && notice("warn", `It is open to ${gate.everyone}. Anyone who is not assigned loses access at once.`);
  const tone = gate.isOpen ? "danger" : "primary";
  const title = `Assign ${listed(gate.kinds, "conjunction")}`;
  if (await formDialog({ title, lead, label: "Assign", tone, ...options })) toast("Saved.");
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

/** @param {string} realm @param {Gate} gate @param {string} title */
export function assignment(realm, gate, title) {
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
      ? empty(`Open to ${gate.everyone}`, `Assign ${listed(gate.kinds, "disjunction")} to admit only them.`)
      : empty("Nobody gets in", "It admits only those who are assigned, and nobody is."),
    columns: [
      {
        label: "Assigned",
        cell: (it) =>
          it.kind === "users"
            ? userLink(realm, it.key, it.name)
            : link(it.key, path`/realms/${realm}/${it.kind}/${it.key}`, {
                tab: it.kind === "roles" ? "holders" : "members",
              }),
      },
      { label: "Kind", cell: (it) => NOUNS[it.kind] },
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
