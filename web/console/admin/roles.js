// The roles that applications see in tokens: choosing them, giving them to people, and who holds them.
import { get, path, send } from "../kit/api.js";
import { formDialog } from "../kit/dialog.js";
import { time, visible } from "../kit/format.js";
import { button, card, link } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, toast } from "../kit/states.js";
import { table } from "../kit/table.js";
import { because, blaming, drastic, muted } from "./parts.js";
import { holdersOf } from "./review.js";
import { converted, moment, select, someOf, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */

const MOST_LOADED = 1000;
const END = moment("expires_at", "The role ends", "If empty, never. For a holder, this replaces their end.");

/** The realm with its definitions. Of very many roles, it has the first. @param {string} realm @returns {Promise<Json>} */
export async function definitionsOf(realm) {
  const route = path`/realms/${realm}`;
  const [document, { roles, next }] = await Promise.all([get(route), get(`${route}/roles`, { limit: MOST_LOADED })]);
  return { ...document, roles, hasMoreRoles: next !== null };
}

/** @param {Json} realm with its definitions @returns {string[]} */
const keysOf = (realm) => realm.roles.map((/** @type {Json} */ role) => role.id);

/**
 * @param {Json} realm with its definitions
 * @param {string} name
 * @param {string} label
 * @param {string} hint
 * @param {string} [except] a role that is not offered
 */
export function rolesField(realm, name, label, hint, except) {
  const others = keysOf(realm).filter((key) => key !== except);
  return someOf(name, label, others, hint);
}

/** @param {string} realm @param {string} role @param {string} user an id or a name */
const holding = (realm, role, user) => path`/realms/${realm}/roles/${role}/holders/${user}`;

/**
 * @param {string} realm
 * @param {{ label: string, title: string, field: import("./settings-form.js").Setting }} question
 * @param {{ role?: string, user?: string }} settled
 */
function giveButton(realm, { label, title, field }, settled) {
  /** @param {Json} typed */
  const save = (typed) => {
    const { role, user, expires_at } = { ...typed, ...settled };
    return send("PUT", holding(realm, role, user), { expires_at }).catch(blaming(field.name));
  };
  const give = async () => {
    if (!(await formDialog({ title, label, ...converted([{ ...field, required: true }, END], {}, save) }))) return;
    toast("The role was given.");
    await refresh();
  };
  return may("administer", realm) && button(label, give, { icon: "plus" });
}

/** The groups that a person is in, and those above them. @param {Json} realm @param {Json} user @returns {Json[]} */
function groupsAbove(realm, user) {
  const [byName, names] = [new Map(realm.groups.map((/** @type {Json} */ it) => [it.name, it])), new Set(user.groups)];
  for (const name of names) for (const parent of byName.get(name)?.parents ?? []) names.add(parent);
  return [...names].flatMap((name) => byName.get(name) ?? []);
}

/** The card of all the roles that a person holds. @param {Json} realm with its definitions @param {Json} user */
export function rolesHeldBy(realm, user) {
  const [groups, isGiven] = [groupsAbove(realm, user), (/** @type {string} */ key) => user.roles.includes(key)];
  /** @type {Json[]} */
  const held = realm.roles.filter((/** @type {Json} */ role) => user.effective_roles.includes(role.id));
  /** @param {string} key */
  const through = (key) => [
    ...(isGiven(key) ? ["Given to them"] : []),
    ...groups.filter((group) => group.roles.includes(key)).map((group) => `Group ${group.name}`),
    ...held.filter((role) => role.includes.includes(key)).map((role) => `Role ${role.id}`),
  ];
  /** @param {string} key */
  const end = (key) => (Object.hasOwn(user.roles_expire_at, key) ? time(user.roles_expire_at[key]) : muted("Never"));
  /** @param {string} key */
  const take = (key) =>
    drastic({
      label: "Remove",
      title: `Take the role ${key} from ${user.username}`,
      consequences: [
        through(key).length > 1
          ? `They still hold it through: ${visible(through(key).slice(1).join(", "))}.`
          : "They lose the access that they have only through this role, and its tokens stop working.",
      ],
      run: because("DELETE", holding(realm.name, key, user.id)),
      done: "The role was taken away.",
      small: true,
    });
  const list = table({
    label: "Application roles",
    rows: /** @type {string[]} */ (user.effective_roles),
    empty: empty("They hold no application role", realm.roles.length === 0 && "The realm defines none yet."),
    columns: [
      { label: "Role", cell: (key) => link(key, path`/realms/${realm.name}/roles/${key}`) },
      { label: "Through", cell: (key) => visible(through(key).join(", ") || "Another role") },
      { label: "Ends", class: "nowrap", cell: (key) => (isGiven(key) ? end(key) : muted("—")) },
      { label: "", class: "actions", cell: (key) => isGiven(key) && may("administer", realm.name) && take(key) },
    ],
  });
  const field = realm.hasMoreRoles
    ? text("role", "Role", "A client's role is written client/name.")
    : select("role", "Role", [["", "Choose one"], ...keysOf(realm)]);
  const question = { label: "Add a role", title: `Give ${user.username} a role`, field };
  const actions = realm.roles.length > 0 && giveButton(realm.name, question, { user: user.id });
  return card({ title: "Application roles", flush: true, actions }, list);
}

/** @param {import("../kit/router.js").View} view @param {string} role */
export async function roleHolders(view, role) {
  const question = { label: "Add holder", title: `Give the role ${role}`, field: text("user", "Username or id") };
  const head = { title: "Holders", lead: "Everyone who has it now, by whatever way.", flush: true };
  const list = may("review", view.realm)
    ? await holdersOf(view, role)
    : empty(
        "Not shown",
        "Listing them needs the right to review access. A person's own roles are on their Access tab.",
      );
  return card({ ...head, actions: giveButton(view.realm, question, { role }) }, list);
}
