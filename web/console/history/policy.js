// How a sign-in policy and what it demands are named, wherever they appear.
import { path } from "../kit/api.js";
import { visible } from "../kit/format.js";
import { link } from "../kit/layout.js";
import { may } from "../kit/session.js";

/** @type {Record<string, string>} */
export const DEMANDS = {
  deny: "Deny",
  second_factor: "Ask for a second factor",
  passkey: "Ask for a passkey",
  sign_in_again: "Ask to sign in again",
};

/** A link, for those who may read the policy. @param {string | null} realm @param {string} name */
export function policyLink(realm, name) {
  return realm && may("inspect", realm) ? link(name, path`/realms/${realm}/policies/${name}`) : visible(name);
}
