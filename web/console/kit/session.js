// Who is signed in, and what they may do. The server decides; this only keeps what they cannot use out of sight.
import { all, get } from "./api.js";

/**
 * @typedef {object} Me
 * @property {string} actor
 * @property {string} name
 * @property {string | null} user_id
 * @property {string | null} home the realm in which a person lives
 * @property {{ role: string, realm?: string | null, rights: string[] }[]} roles
 * @property {boolean} read_only
 */
/** @typedef {{ name: string, display_name: string, issuer: string }} Realm */

/** It is filled before any page is drawn. */
export const session = /** @type {{ me: Me, realms: Realm[] }} */ ({});

export async function reloadSession() {
  session.me = await get("/me");
  session.realms = await all("/realms", "realms");
}

/** @param {string | null | undefined} realm */
function rolesIn(realm) {
  return session.me.roles.filter((role) => !role.realm || role.realm === realm);
}

/** @param {string} right @param {string | null} [realm] none asks for the right in all realms */
export function may(right, realm) {
  return rolesIn(realm).some(({ rights }) => rights.includes(right));
}

/** @param {string} right */
export function mayAnywhere(right) {
  return session.me.roles.some(({ rights }) => rights.includes(right));
}

/**
 * Whether people, names and addresses come as pseudonyms, which cannot be searched for.
 * @param {string | null} realm
 */
export function seesPseudonyms(realm) {
  return rolesIn(realm).every(({ role, rights }) => role === "pseudonymised_analyst" || !rights.includes("history"));
}
