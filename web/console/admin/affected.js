// Names what a removal bears on, for the dialog that asks about it.
import { all, path } from "../kit/api.js";
import { count, visible } from "../kit/format.js";
import { assigneesOf, guarded } from "./gates.js";

/** @import { Json } from "../kit/api.js" */

const MAX_NAMED = 20;

/** A sentence that ends in the names, or none if there are none. @param {string} start @param {string[]} names */
function naming(start, names) {
  const rest = names.length > MAX_NAMED ? ` and ${count(names.length - MAX_NAMED)} more` : "";
  return names.length > 0 ? [`${start}: ${visible(names.slice(0, MAX_NAMED).join(", "))}${rest}.`] : [];
}

/** @param {string} realm */
const clientsOf = (realm) => all(path`/realms/${realm}/clients`, "clients");

/** @param {Json[]} clients @returns {string[]} */
function namesOf(clients) {
  return clients.map((it) => (it.client_name ? `${it.client_name} (${it.client_id})` : it.client_id)).sort();
}

/** @param {string} realm @param {string[]} scopes */
export async function byScopes(realm, scopes) {
  const clients = await clientsOf(realm);
  const sentences = scopes.flatMap((scope) => {
    const having = clients.filter((it) => it.scope?.split(/\s+/).includes(scope));
    return naming(`These clients lose ${visible(scope)}`, namesOf(having));
  });
  return sentences.length > 0
    ? [...sentences, "Defining a scope of the same name later does not give it back to them."]
    : ["No client is affected."];
}

/** @param {string} realm @param {Json} organization */
export async function byOrganization(realm, { code }) {
  const acting = (await clientsOf(realm)).filter((it) => it.organizations.includes(code));
  return naming("It is taken out of these clients", namesOf(acting));
}

/** @param {string} realm @param {Json} claim */
export async function byClaim(realm, { name }) {
  const requiring = (await clientsOf(realm)).filter((it) => it.required_claims.includes(name));
  return naming("It cannot be removed while these clients require it", namesOf(requiring));
}

/** @param {string} realm @param {"assigned_groups" | "assigned_roles"} list @param {string} key */
async function byAssignee(realm, list, key) {
  const assigned = (await guarded(realm)).filter(({ settings }) => settings[list]?.includes(key));
  const closed = assigned.filter(({ settings }) => settings.access !== "everyone");
  /** @param {{ settings: Json }} it */
  const hasOthers = ({ settings }) => assigneesOf(settings).length > 1;
  /** @param {typeof closed} some */
  const names = (some) => some.map((it) => `${it.name} (${it.kind === "API" ? it.kind : it.kind.toLowerCase()})`);
  return [
    ...naming("These stay closed, and nobody gets in", names(closed.filter((it) => !hasOthers(it)))),
    ...naming("These stay closed to all but their other assignments", names(closed.filter(hasOthers))),
  ];
}

/** @param {string} realm @param {Json} group */
export async function byGroup(realm, { name, roles, parents, require_second_factor: requiresFactor }) {
  return [
    ...(await byAssignee(realm, "assigned_groups", name)),
    ...naming("Its members no longer have these roles through it", roles),
    ...naming("Its members are no longer in these groups through it", parents),
    ...(requiresFactor ? ["Its rule that its members need a second factor ends with it."] : []),
  ];
}

/** @param {string} realm @param {Json} role */
export const byRole = (realm, { id }) => byAssignee(realm, "assigned_roles", id);
