// A user, a client, a session, a grant or a realm as it was at a moment, and what has changed since.
import { ApiError, get } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { LOG_TIME, breakable, counted, stamp, time, visible, words } from "../kit/format.js";
import { card, facts, link } from "../kit/layout.js";
import { empty, load } from "../kit/states.js";
import { table } from "../kit/table.js";
import { eventsLens, eventsPath } from "../history/event-list.js";
import { CHANGE_COLUMNS } from "../history/record.js";
import { actor } from "../history/sentence.js";
import { timeControl } from "./moment.js";

/** @import { Json } from "../kit/api.js" */
/** @import { View } from "../kit/router.js" */

/** @param {Json} value */
const isSet = (value) => value !== null && (typeof value !== "object" || Object.keys(value).length > 0);

/**
 * The members of an object that are set. Lists of objects are folded away.
 * @param {Json} value
 * @returns {import("../kit/dom.js").Child}
 */
function described(value) {
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (typeof value !== "object") return LOG_TIME.test(value) ? time(value) : visible(String(value));
  if (!Array.isArray(value)) {
    const set = Object.entries(value).filter(([, member]) => isSet(member));
    return facts(set.map(([name, member]) => [breakable(name), described(member)]));
  }
  if (!value.some((item) => typeof item === "object")) return visible(value.join(", "));
  const items = value.filter(isSet).map((item) => [h("hr"), described(item)]);
  return h("details", null, h("summary", null, counted(value.length, "item")), items);
}

/** @param {View} view @param {Json[]} changes @param {Record<string, string>} usernames */
function differences(view, changes, usernames) {
  const lens = eventsLens(view.realm, usernames);
  /** @param {Json} change */
  const author = ({ by }) =>
    by && [
      link(words(by.type), `${eventsPath(view.realm)}/${by.position}`),
      h("div", { class: "muted small" }, time(by.time), " by ", actor(lens, by.actor)),
    ];
  const columns = [...CHANGE_COLUMNS, { label: "Last changed by", cell: author }];
  return table({
    label: "Differences",
    class: "changes",
    columns,
    rows: changes,
    empty: empty("Nothing has changed since"),
  });
}

/**
 * @param {View} view whose `at` is the moment
 * @param {string} route the object's, in the API
 * @param {Record<string, string>} [usernames]
 */
export async function thenAndNow(view, route, usernames = {}) {
  const at = view.query.get("at");
  /** @param {unknown} error */
  const notYet = (error) => (at && error instanceof ApiError && error.status === 404 ? null : Promise.reject(error));
  const [state, diff] = await Promise.all([get(route, { at }).catch(notYet), at && get(`${route}/diff`, { from: at })]);
  const hint = "Choose a moment above, to see what has changed since and who changed it.";
  const node = h(
    "div",
    { class: "stack" },
    diff && card({ title: "Changed since", flush: true }, differences(view, diff.changes, { ...usernames, ...diff.usernames })),
    card(
      diff ? { title: `At ${stamp(diff.from.time)}` } : { title: "Now", lead: hint },
      state ? described({ ...state, as_of: null, copy: null }) : empty("It did not exist yet"),
    ),
  );
  return { node, moment: diff ? diff.from : null };
}

/**
 * The same, below a time control that steps through the object's own changes.
 * @param {View} view
 * @param {string} route
 */
export function asOf(view, route) {
  return load(async () => {
    const [{ steps }, { node, moment }] = await Promise.all([
      get(`${route}/diff`, { from: 0 }),
      thenAndNow(view, route),
    ]);
    const control = timeControl(view, steps, moment);
    // The control comes after the page, so the page could not give it the focus back.
    const wasUsed = view.query.has("at") && document.activeElement?.tagName === "H1";
    if (wasUsed) requestAnimationFrame(() => control.querySelector("input")?.focus({ preventScroll: true }));
    return h("div", { class: "stack" }, control, node);
  });
}
