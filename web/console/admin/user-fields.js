// The fields of an account.
import { words } from "../kit/format.js";
import { choices, expiry, flag, flagOn, limiting, lines, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Part, Setting } from "./settings-form.js" */

const USUAL_CLAIMS = [
  "name",
  "given_name",
  "family_name",
  "email",
  "email_verified",
  "phone_number",
  "phone_number_verified",
];
export const STANDARD_CLAIMS = [
  ...USUAL_CLAIMS,
  ...["middle_name", "nickname", "preferred_username", "profile", "picture", "website", "gender", "birthdate"],
  ...["zoneinfo", "locale", "address"],
];

/**
 * A claim's name may hold dots, and its value need not be text.
 * @param {string} name
 * @param {string} label
 * @param {Json} value
 * @param {number} index
 * @returns {Setting}
 */
function claimField(name, label, value, index) {
  const type = { boolean: "checkbox", number: "number", object: "json" }[String(typeof (value ?? ""))];
  return { name: `claim-${index}`, at: ["claims", name], label, type };
}

/** @param {Json} realm with its definitions @param {Json} claims those that the person has @returns {Part[]} */
export function profileFields(realm, claims) {
  const custom = new Map(realm.claims.map((/** @type {Json} */ it) => [it.name, it.display_name ?? it.name]));
  const hasEid = Boolean(realm.eid.smart_id ?? realm.eid.mobile_id ?? realm.eid.id_card);
  const further = Object.keys(claims).filter((name) => !USUAL_CLAIMS.includes(name) && !custom.has(name));
  const others = [...custom, ...further.map((name) => [name, words(name)])];
  /**
   * A flag that is off is left out, so that no address is called unverified where there is none.
   * @param {Setting} field
   */
  const ifOn = (field) => ({
    ...field,
    take: (/** @type {boolean} */ isOn) => isOn || (field.name.slice("claims.".length) in claims ? false : undefined),
  });
  return [
    { ...text("username", "Username"), required: true },
    text("claims.name", "Full name"),
    text("claims.given_name", "Given name"),
    text("claims.family_name", "Family name"),
    text("claims.email", "E-mail address", "email" in claims && "A changed address becomes unverified."),
    ifOn(flag("claims.email_verified", "The e-mail address is verified")),
    text("claims.phone_number", "Phone number", "phone_number" in claims && "A changed number becomes unverified."),
    ifOn(flag("claims.phone_number_verified", "The phone number is verified")),
    hasEid &&
      text(
        "personal_code",
        "Personal code",
        "Like PNOEE-38001085718. Whoever holds that eID signs in as this account.",
      ),
    others.length > 0 && { heading: "Other claims" },
    ...others.map(([name, label], index) => claimField(name, label, claims[name], index)),
  ];
}

/** @param {Json} realm with its definitions @param {string} hint @returns {Part} */
export function organizationsField(realm, hint) {
  const options = realm.organizations.map((/** @type {Json} */ it) => [it.code, it.name ?? it.code]);
  return options.length > 0 && choices("organizations", "Organizations", options, hint);
}

/** @param {Json} realm with its definitions @returns {Part[]} */
export function accessFields(realm) {
  return [
    organizationsField(realm, "Those that the person belongs to."),
    realm.organizations.length > 0 &&
      flagOn(
        "any_organization",
        "While they belong to no organization, any may act for them",
        "Leaving their last organization turns this off.",
      ),
    limiting(
      lines("scopes", "Only these scopes", "If empty, the person can give a client any scope."),
      "the person can give a client any scope",
    ),
    lines("required_claims", "Required claims", "They must have these before they enter any client."),
    expiry(
      "The account expires",
      "From then on there is no sign-in and no live token.",
      "The account expires at once: they cannot sign in, and their tokens stop working.",
    ),
  ];
}
