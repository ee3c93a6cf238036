// Reads and changes whom a client, an API or one of its scopes admits.
import { ApiError, all, get, path, send } from "../kit/api.js";
import { reviser } from "../kit/revision.js";
import { blaming } from "./parts.js";

/** @import { Json } from "../kit/api.js" */
/** @typedef {{ kind: "groups" | "roles" | "users", key: string }} Assignee */
/**
 * @typedef {object} Gate
 * @property {string} name
 * @property {boolean} isOpen
 * @property {string} everyone whom it admits while it is open
 * @property {string} fateOfAssignments when it is opened
 * @property {Assignee["kind"][]} kinds what can be assigned
 * @property {Assignee[]} assignees
 * @property {(names: Record<Assignee["kind"], string[]>, reason?: string) => Promise<unknown>} assign
 * @property {(assignee: Assignee, reason: string) => Promise<unknown>} withdraw
 * @property {(isOpen: boolean, reason: string) => Promise<unknown>} setOpen
 */

/** @type {Assignee["kind"][]} */
const KINDS = ["groups", "roles", "users"];
const NOBODY = { assigned_groups: [], assigned_users: [] };

/** @param {Json} settings @returns {Assignee[]} */
export function assigneesOf(settings) {
  return KINDS.flatMap((kind) =>
    (settings[`assigned_${kind}`] ?? []).map((/** @type {string} */ key) => ({ kind, key })),
  );
}

/** One of the lists, with more names. @param {Json} lists @param {Assignee["kind"]} kind @param {Json} names */
function longer(lists, kind, names) {
  return [...new Set([...(lists?.[`assigned_${kind}`] ?? []), ...names[kind]])];
}

/**
 * A client's or an API's own, whose assignments change one at a time.
 * @param {string} realm
 * @param {string} route
 * @param {Json} object
 * @returns {Gate}
 */
export function gateOf(realm, route, object) {
  const [isOpen, document] = [object.access === "everyone", reviser(route, object)];
  /** @param {Assignee} assignee */
  const routeOf = ({ kind, key }) => route + path`/assignments/${kind}/${key}`;
  return {
    name: object.client_id ?? object.name,
    isOpen,
    everyone: "everyone in the realm",
    fateOfAssignments: "Its assignments stay, and count again once it is closed.",
    kinds: KINDS,
    assignees: assigneesOf(object),
    async assign(names, reason) {
      // Only the dialog of one that is open says that everyone else is shut out.
      if (!isOpen && (await get(route)).access === "everyone") {
        throw new ApiError(409, "It has just been opened to everyone, so this would shut them out. Cancel to see.");
      }
      // Of several requests about one object, only the first to be approved would be applied.
      if (Object.values(names).flat().length > 1 && (await get(path`/realms/${realm}`)).require_approval) {
        /** @param {Json} current */
        const lists = (current) => KINDS.map((kind) => [`assigned_${kind}`, longer(current, kind, names)]);
        const patch = (/** @type {Json} */ current) => ({ access: "assigned", ...Object.fromEntries(lists(current)) });
        return void (await document.patch(patch, { reason }));
      }
      for (const kind of KINDS) {
        for (const key of names[kind]) {
          await send("PUT", routeOf({ kind, key }), undefined, { reason }).catch(blaming(kind));
        }
      }
    },
    withdraw: (assignee, reason) => send("DELETE", routeOf(assignee), undefined, { reason }),
    setOpen: (opens, reason) => document.patch({ access: opens ? "everyone" : "assigned" }, { reason }),
  };
}

/**
 * A scope's, which is part of its API's document.
 * @param {string} route
 * @param {Json} api
 * @param {string} scope
 * @returns {Gate}
 */
export function restrictionOf(route, api, scope) {
  const document = reviser(route, api);
  /** @param {Json} current @returns {Json} null if the scope is not restricted */
  const listsIn = ({ restricted_scopes: scopes }) => (Object.hasOwn(scopes, scope) ? scopes[scope] : null);
  /** @param {(lists: Json) => Json} edit @param {string} [reason] */
  const change = (edit, reason) =>
    document.patch((/** @type {Json} */ it) => ({ restricted_scopes: { [scope]: edit(listsIn(it)) } }), { reason });
  return {
    name: scope,
    isOpen: listsIn(api) === null,
    everyone: "everyone who may use the API",
    fateOfAssignments: "Its assignments are removed.",
    kinds: ["groups", "users"],
    assignees: assigneesOf(listsIn(api) ?? NOBODY),
    assign(names, reason) {
      return change(
        (it) => ({ assigned_groups: longer(it, "groups", names), assigned_users: longer(it, "users", names) }),
        reason,
      );
    },
    withdraw({ kind, key }, reason) {
      const [field, stays] = [`assigned_${kind}`, (/** @type {string} */ other) => other !== key];
      return change((it) => it && { [field]: it[field].filter(stays) }, reason);
    },
    setOpen: (opens, reason) => change((it) => (opens ? null : (it ?? NOBODY)), reason),
  };
}

/**
 * That of one of the realm's own scopes, which only roles can restrict.
 * @param {string} route
 * @param {Json} scope
 * @returns {Gate}
 */
export function roleGateOf(route, scope) {
  const document = reviser(route, scope);
  /** @param {(roles: string[] | null) => string[] | null} edit @param {string} [reason] */
  const change = (edit, reason) =>
    document.patch((/** @type {Json} */ it) => ({ assigned_roles: edit(it.assigned_roles) }), { reason });
  return {
    name: scope.name,
    isOpen: scope.assigned_roles === null,
    everyone: "everyone in the realm",
    fateOfAssignments: "Its assignments are removed.",
    kinds: ["roles"],
    assignees: assigneesOf(scope),
    assign: (names, reason) => change((roles) => [...new Set([...(roles ?? []), ...names.roles])], reason),
    withdraw: ({ key }, reason) => change((roles) => roles && roles.filter((other) => other !== key), reason),
    setOpen: (opens, reason) => change((roles) => (opens ? null : (roles ?? [])), reason),
  };
}

/**
 * The realm's clients, APIs and restricted scopes, each with the settings that say whom it admits.
 * @param {string} realm
 * @returns {Promise<{ kind: string, name: string, route: string, settings: Json }[]>}
 */
export async function guarded(realm) {
  const [clients, apis, own] = await Promise.all(
    ["clients", "apis", "scopes"].map((kind) => all(path`/realms/${realm}/${kind}`, kind)),
  );
  const ofClients = clients.map((settings) => {
    const route = path`/realms/${realm}/clients/${settings.id}`;
    return { kind: "Client", name: settings.client_name ?? settings.client_id, route, settings };
  });
  const ofApis = apis.flatMap((api) => {
    const route = path`/realms/${realm}/apis/${api.name}`;
    const scopes = Object.entries(api.restricted_scopes);
    return [
      { kind: "API", name: api.display_name ?? api.name, route, settings: api },
      ...scopes.map(([name, settings]) => ({ kind: "Scope", name, route, settings })),
    ];
  });
  const ofScopes = own
    .filter((scope) => scope.assigned_roles !== null)
    .map((settings) => ({
      kind: "Scope",
      name: settings.name,
      route: path`/realms/${realm}/scopes/${settings.name}`,
      settings,
    }));
  return [...ofClients, ...ofApis, ...ofScopes];
}
