// Forms for settings whose shape in the API is not the one in which a person types them.
import { ApiError } from "../kit/api.js";
import { form } from "../kit/form.js";
import { fromStamp, iso, stamp, zone } from "../kit/format.js";
import { card } from "../kit/layout.js";
import { refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { toast } from "../kit/states.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Child } from "../kit/dom.js" */
/**
 * @typedef {object} Conversion
 * @property {string[]} [at] the place in the settings, if the name does not say it
 * @property {(value: Json) => Json} [show] from the API's value, which may be missing
 * @property {(typed: Json) => Json} [take] from what was typed, which may be missing
 */
/** @typedef {import("../kit/fields.js").Field & Conversion} Setting */
/** @typedef {Setting | { heading: string, hint?: Child } | false} Part */

/** @param {Json} object @param {string[]} place */
function dig(object, place) {
  return place.reduce((outer, key) => (outer && Object.hasOwn(outer, key) ? outer[key] : undefined), object);
}

/** @param {Json} object @param {string[]} place @param {Json} value */
function put(object, place, value) {
  const parent = place.slice(0, -1).reduce((outer, key) => (outer[key] ??= Object.create(null)), object);
  parent[place[place.length - 1]] = value;
}

/** @param {Json} value */
const isTable = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** A merge patch keeps the members that it does not name. @param {Json} before @param {Json} after */
function replacing(before, after) {
  if (!isTable(before) || !isTable(after)) return after ?? null;
  return { ...Object.fromEntries(Object.keys(before).map((key) => [key, null])), ...after };
}

/** @param {Part[]} parts @returns {Setting[]} */
export function settingsOf(parts) {
  return parts.flatMap((part) => (part && "name" in part ? [part] : []));
}

/** @param {Setting} setting */
export function placeOf(setting) {
  return setting.at ?? setting.name.split(".");
}

/**
 * Options for `form` or `formDialog`, whose `save` gets the API's shapes: all that is set, and a merge patch.
 * @param {Part[]} parts
 * @param {Json} current
 * @param {(whole: Json, patch: Json) => unknown} save
 */
export function converted(parts, current, save) {
  const [settings, values] = [settingsOf(parts), {}];
  for (const setting of settings) {
    const value = dig(current, placeOf(setting));
    put(values, setting.name.split("."), setting.show ? setting.show(value) : value);
  }
  /** @param {Json} all @param {Json} changed */
  const submit = async (all, changed) => {
    const [whole, patch] = [{}, {}];
    for (const setting of settings.filter(({ readOnly }) => !readOnly)) {
      const [name, place] = [setting.name.split("."), placeOf(setting)];
      const value = setting.take ? setting.take(dig(all, name)) : dig(all, name);
      if (value !== undefined) put(whole, place, value);
      if (dig(changed, name) !== undefined) put(patch, place, replacing(dig(current, place), value));
    }
    try {
      return await save(whole, patch);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const blamed = settings.find((setting) => placeOf(setting).join(".") === error.field);
      throw blamed ? new ApiError(error.status, error.message.replace(`${error.field}: `, ""), blamed.name) : error;
    }
  };
  return { fields: parts, values, submit };
}

/**
 * A card that edits some of an object's settings, or only shows them to someone who may not.
 * @param {string} realm
 * @param {Part[]} parts
 * @param {Json} current
 * @param {(patch: Json) => Promise<unknown>} change
 */
export function editor(realm, parts, current, change) {
  const options = converted(parts, current, async (_, patch) => {
    if (Object.keys(patch).length === 0) return toast("Nothing was changed.", "info");
    await change(patch);
    toast("Saved.");
    return refresh();
  });
  return card({}, form({ ...options, readOnly: !may("administer", realm) }));
}

/** @param {string} name @param {string} label @param {Child} [hint] @returns {Setting} */
export const text = (name, label, hint) => ({ name, label, hint });

/** @param {string} name @param {string} label @param {Child} [hint] @returns {Setting} */
export const flag = (name, label, hint) => ({ name, label, hint, type: "checkbox" });

/**
 * A flag that is on unless it is set to false.
 * @param {string} name
 * @param {string} label
 * @param {Child} [hint]
 * @returns {Setting}
 */
export const flagOn = (name, label, hint) => ({ ...flag(name, label, hint), show: (value) => value !== false });

/** @param {string} name @param {string} label @param {Child} [hint] @returns {Setting} */
export const number = (name, label, hint) => ({ name, label, hint, type: "number" });

/** @param {string} name @param {string} label @param {string} [hint] @returns {Setting} */
export function lines(name, label, hint = "") {
  return { name, label, hint: `One on each line. ${hint}`, type: "lines", mono: true };
}

/**
 * @param {string} name
 * @param {string} label
 * @param {(string | string[])[]} options
 * @param {Child} [hint]
 * @returns {Setting}
 */
export const choices = (name, label, options, hint) => ({ name, label, hint, options, type: "choices" });

/**
 * @param {string} name
 * @param {string} label
 * @param {(string | string[])[]} options
 * @param {Child} [hint]
 * @returns {Setting}
 */
export const select = (name, label, options, hint) => ({ name, label, hint, options, type: "select" });

/**
 * A table of texts, typed as lines of `key = value`.
 * @param {string} name
 * @param {string} label
 * @param {string} example
 * @returns {Setting}
 */
export function pairs(name, label, example) {
  /** @param {string} line */
  const split = (line) => {
    const found = /^([^=]+?)\s*=\s*(.+)$/.exec(line);
    if (!found) throw new ApiError(400, `Write each line like ${example}`, name);
    return found.slice(1);
  };
  return {
    ...lines(name, label, `For example, ${example}`),
    show: (table) => Object.entries(table ?? {}).map((pair) => pair.join(" = ")),
    take: (typed) => typed && Object.fromEntries(typed.map(split)),
  };
}

/** @param {string} name @param {string} label @param {string} [hint] @returns {Setting} */
export function moment(name, label, hint = "") {
  /** @param {string} typed */
  const parse = (typed) => {
    if (Number.isNaN(fromStamp(typed))) throw new ApiError(400, "Write it like 2027-03-01 or 2027-03-01 14:00", name);
    return iso(fromStamp(typed));
  };
  return {
    ...text(name, label, `A date, or a date and a time, in ${zone()}. ${hint}`),
    placeholder: "YYYY-MM-DD HH:MM",
    show: (value) => value && stamp(value),
    take: (typed) => typed && parse(typed),
  };
}

/**
 * The lifetimes that a realm and a client both have.
 * @param {string} fallback whose apply where none is set
 * @returns {Part[]}
 */
export function lifetimes(fallback) {
  return [
    { heading: "Lifetimes", hint: `In seconds. One that is empty is the ${fallback}'s.` },
    number("access_token_ttl", "Access token"),
    number("id_token_ttl", "ID token"),
    number("refresh_token_ttl", "Refresh token"),
    number("code_ttl", "Authorization code"),
    number("session_idle_ttl", "Session, when idle"),
    number("session_ttl", "Session, in all"),
  ];
}
