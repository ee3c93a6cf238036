// Reads the API's own description, so that a setting with no field of its own here still gets one.
import { get } from "../kit/api.js";
import { words } from "../kit/format.js";
import { choices, flag, lines, number, placeOf, select, settingsOf, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Part, Setting } from "./settings-form.js" */

/** @type {Json} */
let description;

/** The fields that a POST to a route takes. @param {string} route @returns {Promise<Record<string, Json>>} */
export async function fieldsOf(route) {
  description ??= await get("/openapi.json");
  return description.paths[route].post.requestBody.content["application/json"].schema.properties;
}

/** The words that a schema allows. @param {Json} schema @returns {string[]} */
function wordsOf(schema) {
  const own = [...(schema.enum ?? []), schema.const].filter((word) => typeof word === "string");
  return [...own, ...(schema.oneOf ?? schema.anyOf ?? []).flatMap(wordsOf)];
}

/** A setting's name as a label, with its abbreviations in capitals. @param {string} name */
export function labelOf(name) {
  return words(name).replace(
    /\b(acr|amr|api|cel|id(?= token)|jwk|jwt|pkce|rpt|saml|scim|tls|tos|ttl|uri|url)(s?)\b/gi,
    (_, letters, plural) => letters.toUpperCase() + plural,
  );
}

/** @param {string} name @param {Json} schema @returns {Setting} */
function setting(name, schema) {
  const [label, hint, types] = [
    labelOf(name.replaceAll(".", "_")),
    schema.description?.replaceAll("`", ""),
    [schema.type].flat(),
  ];
  if (wordsOf(schema).length > 0) return select(name, label, [["", "Not set"], ...wordsOf(schema)], hint);
  if (types.includes("boolean")) return types.includes("null") ? onOrOff(name, label, hint) : flag(name, label, hint);
  if (types.includes("integer")) return number(name, label, hint);
  if (types.includes("string")) return text(name, label, hint);
  if (schema.items && wordsOf(schema.items).length > 0) return choices(name, label, wordsOf(schema.items), hint);
  return schema.items?.type === "string" ? lines(name, label, hint) : { name, label, hint, type: "json" };
}

/**
 * A flag that can also be left to its default.
 * @param {string} name
 * @param {string} label
 * @param {string} [hint]
 * @returns {Setting}
 */
export function onOrOff(name, label, hint) {
  const options = [
    ["", "Default"],
    ["true", "On"],
    ["false", "Off"],
  ];
  return { ...select(name, label, options, hint), take: (typed) => typed && typed === "true" };
}

/**
 * The settings of a table, and those of the tables within it.
 * @param {Record<string, Json>} fields
 * @param {string[]} table its place
 * @returns {{ place: string[], schema: Json }[]}
 */
function leavesOf(fields, table) {
  return Object.entries(fields).flatMap(([name, schema]) =>
    schema.properties ? leavesOf(schema.properties, [...table, name]) : [{ place: [...table, name], schema }],
  );
}

/**
 * Fields for the settings that a route takes and that are not among the `covered`.
 * @param {string} route
 * @param {Part[]} covered
 * @param {string[]} elsewhere settings, or whole tables, that are changed by other means than this form
 * @param {string} [within] the one table to look in, such as `eid.smart_id`
 */
export async function remaining(route, covered, elsewhere, within) {
  const known = [...settingsOf(covered).map((it) => placeOf(it).join(".")), ...elsewhere];
  /** @param {string[]} place @param {string} table */
  const isIn = (place, table) => `${place.join(".")}.`.startsWith(`${table}.`);
  return leavesOf(await fieldsOf(route), [])
    .filter(({ place }) => (!within || isIn(place, within)) && !known.some((name) => isIn(place, name)))
    .map(({ place, schema }) => setting(place.join("."), schema));
}
