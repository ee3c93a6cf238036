// Forms for settings whose shape in the API is not the one in which a person types them.
import { ApiError, now } from "../kit/api.js";
import { confirmAction } from "../kit/dialog.js";
import { form } from "../kit/form.js";
import { fromStamp, iso, stamp, zone } from "../kit/format.js";
import { card } from "../kit/layout.js";
import { isObject, Outdated } from "../kit/revision.js";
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
 * @property {(value: Json, current: Json) => string[] | Promise<string[]>} [harm] what a change to this value would
 *   break, if anything
 */
/** @typedef {import("../kit/fields.js").Field & Conversion} Setting */
/** @typedef {Setting | { heading: string, hint?: Child } | false} Part */

const MAX_BOXES = 40;
const NONE = "(none)";

/** @param {Json} object @param {string[]} place */
function dig(object, place) {
  return place.reduce((outer, key) => (outer && Object.hasOwn(outer, key) ? outer[key] : undefined), object);
}

/** @param {Json} object @param {string[]} place @param {Json} value */
function put(object, place, value) {
  const parent = place.slice(0, -1).reduce((outer, key) => (outer[key] ??= Object.create(null)), object);
  parent[place[place.length - 1]] = value;
}

/** A merge patch keeps the members that it does not name. @param {Json} before @param {Json} after */
function replacing(before, after) {
  if (!isObject(before) || !isObject(after)) return after ?? null;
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

/** @param {Setting[]} settings @param {Json} document */
function valuesOf(settings, document) {
  const values = {};
  for (const setting of settings) {
    const value = dig(document, placeOf(setting));
    put(values, setting.name.split("."), setting.show ? setting.show(value) : value);
  }
  return values;
}

/**
 * Options for `form` or `formDialog`, whose `save` gets the API's shapes: all that is set, and a merge patch.
 * @param {Part[]} parts
 * @param {Json} current
 * @param {(whole: Json, patch: Json, current: Json) => unknown} save
 */
export function converted(parts, current, save) {
  const settings = settingsOf(parts);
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
      return await save(whole, patch, current);
    } catch (error) {
      if (error instanceof Outdated && current.revision !== undefined) {
        current = error.latest;
        error.values = valuesOf(settings, current);
      }
      if (!(error instanceof ApiError)) throw error;
      // The API may name only the table, such as `passwords`. If one of its settings was edited, that is the one.
      const suspects = settings.filter((it) => placeOf(it)[0] === error.field && dig(patch, placeOf(it)) !== undefined);
      const named = settings.find((setting) => placeOf(setting).join(".") === error.field);
      const blamed = named ?? (suspects.length === 1 && suspects[0]);
      throw blamed ? new ApiError(error.status, error.message.replace(`${error.field}: `, ""), blamed.name) : error;
    }
  };
  return { fields: parts, values: valuesOf(settings, current), submit };
}

/**
 * Shows in each empty box what applies while it is empty.
 * @param {Part[]} parts
 * @param {Json} defaults in the shape of the settings
 * @returns {Part[]}
 */
export function withDefaults(parts, defaults) {
  return parts.map((part) => {
    const value = part && "name" in part ? dig(defaults, placeOf(part)) : undefined;
    return part && typeof value === "number" ? { ...part, placeholder: `Default: ${value}` } : part;
  });
}

/** What a patch would break. @param {Part[]} parts @param {Json} patch @param {Json} current */
async function harmOf(parts, patch, current) {
  const edited = settingsOf(parts).filter((setting) => dig(patch, placeOf(setting)) !== undefined);
  const harms = await Promise.all(edited.map((setting) => setting.harm?.(dig(patch, placeOf(setting)), current) ?? []));
  return [...new Set(harms.flat())];
}

/**
 * Asks for a reason if there are consequences, and gives null if the person backs out. The change is sent once the
 * dialog has closed, so that a refusal appears beside its field.
 * @param {string[]} consequences
 * @param {string} title
 * @param {string} confirm
 * @returns {Promise<{ reason?: string } | null>}
 */
export async function agreed(consequences, title, confirm) {
  if (consequences.length === 0) return {};
  const answer = await confirmAction({ title, consequences, confirm, run: String });
  return answer && { reason: answer.result };
}

/**
 * A card that edits some of an object's settings, or only shows them to someone who may not.
 * @param {string} realm
 * @param {Part[]} parts
 * @param {Json} shown
 * @param {(patch: Json, why: { reason?: string }) => Promise<unknown>} change gives false if the person backed out
 * @param {{ label: string, run: (settings: Json) => unknown }} [tryOut] uses what is typed without saving it
 */
export function editor(realm, parts, shown, change, tryOut) {
  const options = converted(parts, shown, async (_, patch, current) => {
    if (Object.keys(patch).length === 0) return toast("Nothing was changed.", "info");
    const why = await agreed(await harmOf(parts, patch, current), "Save this change?", "Save the change");
    if (!why || (await change(patch, why)) === false) return false;
    toast("Saved.");
    return refresh();
  });
  const trial = tryOut && { label: tryOut.label, submit: converted(parts, shown, tryOut.run).submit };
  return card({}, form({ ...options, trial, readOnly: !may("administer", realm) }));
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
export function number(name, label, hint) {
  /** @param {number | undefined} typed */
  const take = (typed) => {
    if (typed === undefined || (Number.isInteger(typed) && typed >= 0)) return typed;
    throw new ApiError(400, "must be a whole number, 0 or more", name);
  };
  return { name, label, hint, type: "number", take };
}

/** @param {string} name @param {string} label @param {string} [hint] @returns {Setting} */
export function lines(name, label, hint = "") {
  return { name, label, hint: `One on each line. ${hint}`, type: "lines", mono: true };
}

/**
 * Lines that limit something, so that taking out the last one lifts the limit.
 * @param {Setting} list
 * @param {string} effect of an empty one
 * @returns {Setting}
 */
export function limiting(list, effect) {
  return { ...list, harm: (value) => (value ? [] : [`The list is now empty, so ${effect}.`]) };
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
 * Boxes to tick, or lines to type where there would be too many.
 * @param {string} name
 * @param {string} label
 * @param {string[]} options
 * @param {string} hint
 */
export function someOf(name, label, options, hint) {
  return options.length > MAX_BOXES ? lines(name, label, hint) : choices(name, label, options, hint);
}

/**
 * @param {string} name
 * @param {string} label
 * @param {(string | string[])[]} options
 * @param {Child} [hint]
 * @returns {Setting}
 */
export const select = (name, label, options, hint) => ({ name, label, hint, options, type: "select" });

/**
 * A list for which to be empty is not the same as to be unset.
 * @param {Setting} list
 * @returns {Setting}
 */
export function emptiable(list) {
  return {
    ...list,
    options: list.options && [...list.options, NONE],
    hint: list.options ? list.hint : [list.hint, ` For none at all, write ${NONE}.`],
    show: (items) => (items?.length === 0 ? [NONE] : items),
    take: (typed) => typed?.filter((/** @type {string} */ item) => item !== NONE),
  };
}

/**
 * A table of texts, typed as lines of `key = value`.
 * @param {string} name
 * @param {string} label
 * @param {string} example
 * @param {{ mayBeEmpty?: boolean, splitsLast?: boolean }} [how] whether a value may be empty, and a key hold `=`
 * @returns {Setting}
 */
export function pairs(name, label, example, { mayBeEmpty, splitsLast } = {}) {
  /** @param {string} line */
  const split = (line) => {
    const at = splitsLast ? line.lastIndexOf("=") : line.indexOf("=");
    const [key, value] = [line.slice(0, at).trim(), line.slice(at + 1).trim()];
    if (at < 1 || !(value || mayBeEmpty)) throw new ApiError(400, `Write each line like ${example}`, name);
    return [key, value];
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
 * When an account or a client ends. A time that has passed ends it at once.
 * @param {string} label
 * @param {string} hint
 * @param {string} effect
 * @returns {Setting}
 */
export function expiry(label, hint, effect) {
  /** @param {string | null} end */
  const harm = (end) => (end && Date.parse(end) <= now() ? [`${stamp(end)} has passed.`, effect] : []);
  return { ...moment("expires_at", label, hint), harm };
}

/**
 * @param {string} label
 * @param {(current: Json) => string} whose the people that it applies to
 * @returns {Setting}
 */
export function secondFactor(label, whose) {
  /** @param {boolean} isRequired @param {Json} current */
  const harm = (isRequired, current) => {
    const effects = [
      `Tokens that ${whose(current)} got with a password alone stop working at once, refresh tokens too.`,
      "They must sign in again, and enrol a second factor if they have none.",
    ];
    return isRequired ? effects : [];
  };
  return { ...flag("require_second_factor", label), harm };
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
