// Changes a document at the revision that was shown, and says what someone else has changed since.
import { ApiError, get, send } from "./api.js";
import { h } from "./dom.js";
import { LOG_TIME, stamp, visible, words } from "./format.js";
import { notice } from "./states.js";
import { table } from "./table.js";

/** @import { Json } from "./api.js" */
/** @typedef {{ field: string, before: Json, after: Json }} Difference */

const BOOKKEEPING = ["revision", "updated_at", "as_of"];

/** A change was refused, because the document is no longer the one that was shown. */
export class Outdated extends ApiError {
  /** The current document as a form's values, if the form edits it. @type {Json} */
  values;

  /** @param {Json} latest @param {Difference[]} changes */
  constructor(latest, changes) {
    super(409, "Someone has changed this since you opened it, so nothing was saved.", "revision");
    this.latest = latest;
    this.changes = changes;
  }
}

/** @param {Json} value */
export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** @param {Json} one @param {Json} other */
export const isSame = (one, other) => JSON.stringify(one ?? null) === JSON.stringify(other ?? null);

/** @param {Json} before @param {Json} after @param {string[]} place @returns {Difference[]} */
export function differences(before, after, place) {
  if (isSame(before, after)) return [];
  if (!isObject(before ?? {}) || !isObject(after ?? {})) return [{ field: place.join("."), before, after }];
  const names = Object.keys({ ...before, ...after });
  const found = names.flatMap((name) => differences(before?.[name], after?.[name], [...place, name]));
  return found.length > 0 ? found : [{ field: place.join("."), before, after }];
}

/**
 * Makes changes that are refused with `Outdated` if the document is not the one that the person has seen. The next
 * one is then made on the document that the error showed.
 * @param {string} route
 * @param {Json} shown
 * @param {string[]} [unrevised] fields that can change without a new revision
 */
export function reviser(route, shown, unrevised = []) {
  /** @param {unknown} error @returns {Promise<never>} */
  const refused = async (error) => {
    if (!(error instanceof ApiError) || error.field !== "revision") throw error;
    const latest = await get(route);
    const names = Object.keys({ ...shown, ...latest }).filter((it) => ![...BOOKKEEPING, ...unrevised].includes(it));
    const changes = names.flatMap((name) => differences(shown[name], latest[name], [name]));
    shown = latest;
    throw new Outdated(latest, changes);
  };
  return {
    /** @param {Json} patch or what makes one of the document @param {{ reason?: string }} [why] */
    patch(patch, why) {
      const fields = typeof patch === "function" ? patch(shown) : patch;
      return send("PATCH", route, { ...fields, revision: shown.revision }, why).catch(refused);
    },
    /** @param {string} reason */
    remove: (reason) => send("DELETE", route, undefined, { reason, revision: shown.revision }).catch(refused),
  };
}

/**
 * What a field holds once an edit is carried over to the current document. A list merges by element, or the edit
 * would put back what someone else has taken out.
 * @param {{ before: Json, mine: Json, theirs: Json }} values
 * @param {boolean} [isWords] it is a list that is written as one text, with spaces
 */
export function merged({ before, mine, theirs }, isWords) {
  if (isSame(before, mine)) return theirs;
  const values = [before, mine, theirs].map((value) => (isWords ? value?.split(/\s+/) : value) ?? []);
  if (!values.every(Array.isArray)) return mine;
  const [old, own, current] = values;
  const kept = current.filter((item) => own.includes(item) || !old.includes(item));
  const list = [...new Set([...kept, ...own.filter((item) => !old.includes(item))])];
  return isWords ? list.join(" ") : list;
}

/** @param {Json} value @returns {string} */
function spelled(value) {
  if (value === null || value === undefined) return "Not set";
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (Array.isArray(value)) return value.map(spelled).join(", ") || "None";
  if (isObject(value)) return JSON.stringify(value);
  return LOG_TIME.test(value) ? stamp(value) : visible(String(value));
}

/** @param {Outdated} error @param {string} label of the button that sends the change */
export function whatChanged({ message, changes, values }, label) {
  const list = table({
    label: "Changed meanwhile",
    rows: changes,
    empty: h("p", null, "No setting differs now. A secret may have been set, or a change undone."),
    columns: [
      { label: "Field", cell: (it) => visible(it.field.replace(/^\w+/, words).replaceAll(".", ": ")) },
      { label: "Before", cell: (it) => spelled(it.before) },
      { label: "After", cell: (it) => spelled(it.after) },
    ],
  });
  const state = values ? "The form now has their changes and yours. " : "";
  const advice = notice("warn", `${message} ${state}Press ${label} again if you still want to.`);
  return h("div", { class: "stack tight", role: "alert" }, advice, list);
}
