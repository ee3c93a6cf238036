// The members of a group or an organization. Membership is kept on each account.
import { get, path, send } from "../kit/api.js";
import { formDialog } from "../kit/dialog.js";
import { button, card } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, toast } from "../kit/states.js";
import { drastic } from "./parts.js";
import { userTable } from "./users.js";

/** @import { Json } from "../kit/api.js" */

/** @param {string} realm @param {"group" | "organization"} kind @param {string} name */
export function members(realm, kind, name) {
  const [field, mayChange] = [`${kind}s`, may("administer", realm)];
  /** @param {string} user an id or a name @param {boolean} isMember @param {string} [reason] */
  const set = async (user, isMember, reason) => {
    const route = path`/realms/${realm}/users/${user}`;
    const others = (await get(route))[field].filter((/** @type {string} */ it) => it !== name);
    return send("PATCH", route, { [field]: isMember ? [...others, name] : others }, { reason });
  };
  const add = async () => {
    const fields = [{ name: "user", label: "Username or id", required: true }];
    const submit = (/** @type {Json} */ { user }) =>
      set(user, true).catch((error) => Promise.reject(Object.assign(error, { field: "user" })));
    if (!(await formDialog({ title: `Add a member to ${name}`, fields, label: "Add member", submit }))) return;
    toast("The member was added.");
    await refresh();
  };
  /** @param {Json} user */
  const remove = (user) =>
    drastic({
      label: "Remove",
      title: `Remove ${user.username} from ${name}`,
      consequences: [`They lose the access that they have only through this ${kind}.`],
      run: (reason) => set(user.id, false, reason),
      done: "The member was removed.",
      small: true,
    });
  const list = userTable(realm, { [kind]: name }, empty("No members"), [
    { label: "", class: "actions", cell: (it) => mayChange && remove(it) },
  ]);
  return card(
    { title: "Members", flush: true, actions: mayChange && button("Add member", add, { icon: "plus" }) },
    list,
  );
}
