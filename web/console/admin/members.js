// Memberships, one at a time: the members of a group or an organization, and the groups of a person.
import { get, path, send } from "../kit/api.js";
import { formDialog } from "../kit/dialog.js";
import { time } from "../kit/format.js";
import { button, card, link } from "../kit/layout.js";
import { reviser } from "../kit/revision.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, toast } from "../kit/states.js";
import { table } from "../kit/table.js";
import { because, blaming, drastic, existingGroup, muted } from "./parts.js";
import { converted, moment, text } from "./settings-form.js";
import { userTable } from "./users.js";

/** @import { Json } from "../kit/api.js" */

const USER = { ...text("user", "Username or id"), required: true };
const GROUP = { ...text("group", "Group"), required: true };
const END = moment("expires_at", "The membership ends", "If empty, never. For a member, this replaces their end.");

/**
 * A button that asks whom to add.
 * @param {string} label
 * @param {string} title
 * @param {import("./settings-form.js").Setting[]} fields
 * @param {(typed: Json) => Promise<unknown>} save
 */
function addButton(label, title, fields, save) {
  const add = async () => {
    if (!(await formDialog({ title, label, ...converted(fields, {}, save) }))) return;
    toast("The member was added.");
    await refresh();
  };
  return button(label, add, { icon: "plus" });
}

/** @param {Json} user @param {string} name @param {string} effect @param {(reason: string) => Promise<unknown>} run */
function removeButton(user, name, effect, run) {
  const title = `Remove ${user.username} from ${name}`;
  return drastic({ label: "Remove", title, consequences: [effect], run, done: "The member was removed.", small: true });
}

/** @param {string} realm @param {string} group @param {string} user an id or a name */
const membership = (realm, group, user) => path`/realms/${realm}/groups/${group}/members/${user}`;

/** @param {string} realm @param {{ group: string, user: string, expires_at?: string }} wanted */
async function join(realm, { group, user, expires_at }) {
  await existingGroup(realm, group).catch(blaming("group"));
  return send("PUT", membership(realm, group, user), { expires_at }).catch(blaming("user"));
}

/**
 * The columns of a table of a group's memberships, or a person's.
 * @param {string} realm
 * @param {(row: Json) => { user: Json, group: string }} read
 * @returns {import("../kit/table.js").Column<Json>[]}
 */
function membershipColumns(realm, read) {
  /** @param {{ user: Json, group: string }} it */
  const end = ({ user: { memberships_expire_at: ends }, group }) =>
    Object.hasOwn(ends, group) ? time(ends[group]) : muted("Never");
  const effect = "They lose the access that they have only through this group, and its tokens stop working.";
  /** @param {{ user: Json, group: string }} it */
  const leave = ({ user, group }) =>
    removeButton(user, group, effect, because("DELETE", membership(realm, group, user.id)));
  return [
    { label: "Ends", class: "nowrap", cell: (row) => end(read(row)) },
    { label: "", class: "actions", cell: (row) => may("administer", realm) && leave(read(row)) },
  ];
}

/** @param {string} realm @param {string} group */
export function groupMembers(realm, group) {
  const columns = membershipColumns(realm, (user) => ({ user, group }));
  const list = userTable(realm, { list: path`/groups/${group}/members` }, empty("No members"), columns);
  const actions =
    may("administer", realm) &&
    addButton("Add member", `Add a member to ${group}`, [USER, END], (typed) => join(realm, { ...typed, group }));
  return card({ title: "Members", flush: true, actions }, list);
}

/** @param {string} realm @param {Json} user */
export function groupsOf(realm, user) {
  const list = table({
    label: "Groups",
    rows: /** @type {string[]} */ (user.groups),
    empty: empty("They are in no group"),
    columns: [
      { label: "Group", cell: (group) => link(group, path`/realms/${realm}/groups/${group}`, { tab: "members" }) },
      ...membershipColumns(realm, (group) => ({ user, group })),
    ],
  });
  const title = `Add ${user.username} to a group`;
  const actions =
    may("administer", realm) &&
    addButton("Add to a group", title, [GROUP, END], (typed) => join(realm, { ...typed, user: user.id }));
  return card({ title: "Groups", flush: true, actions }, list);
}

/**
 * A person's organizations are a list in their account, so it changes at a revision.
 * @param {string} realm
 * @param {string} code
 */
export function organizationMembers(realm, code) {
  const mayChange = may("administer", realm);
  /** @param {Json} user @returns {string[]} */
  const others = (user) => user.organizations.filter((/** @type {string} */ it) => it !== code);
  /** @param {Json} typed */
  const add = async (typed) => {
    const route = path`/realms/${realm}/users/${typed.user}`;
    const user = await get(route).catch(blaming("user"));
    return reviser(route, user)
      .patch({ organizations: [...others(user), code] })
      .catch(blaming("user"));
  };
  /** @param {Json} user */
  const remove = (user) => {
    const document = reviser(path`/realms/${realm}/users/${user.id}`, user);
    return removeButton(user, code, "No client can act for them in this organization any more.", (reason) =>
      document.patch((/** @type {Json} */ it) => ({ organizations: others(it) }), { reason }),
    );
  };
  const list = userTable(realm, { query: { organization: code } }, empty("No members"), [
    { label: "", class: "actions", cell: (it) => mayChange && remove(it) },
  ]);
  const actions = mayChange && addButton("Add member", `Add a member to ${code}`, [USER], add);
  return card({ title: "Members", flush: true, actions }, list);
}
