// One search of logins or events, as its URL states it, and how far it has read.
import { get } from "../kit/api.js";
import { iso, zone } from "../kit/format.js";
import { narrowingLens } from "./event-list.js";
import { valuesOf } from "./filters.js";
import { rangeOf } from "./range.js";

/** @import { Json, Query } from "../kit/api.js" */
/** @import { Lens } from "./sentence.js" */
/**
 * What is searched.
 * @typedef {object} Source
 * @property {string} title
 * @property {import("../kit/dom.js").Child} lead
 * @property {"logins" | "events"} key the member of an answer that holds the rows
 * @property {string} route which has `/summary` and `/export` below it
 * @property {Query} fixed filters that the URL does not state
 * @property {Query} newestFirst
 * @property {import("./filters.js").Filter[]} filters
 * @property {string[]} dimensions
 * @property {(lens: Lens) => import("../kit/table.js").Shape<Json>} shape
 * @property {import("../kit/dom.js").Child} [extra] stands among the chips
 * @property {import("../kit/dom.js").Child} [actions]
 */

const PAGE = 100;
/** What says how large a group is, and which groups are kept, with the label of each one's chip. */
export const MEASURES = { distinct: "Different", min: "At least", top: "Largest" };

/**
 * The microsecond after one of the log's times.
 * @param {string} time
 */
function justAfter(time) {
  const micros = Number(time.slice(20, 26)) + 1;
  const second = iso(Date.parse(`${time.slice(0, 19)}Z`) + Math.floor(micros / 1e6) * 1000);
  return `${second.slice(0, 19)}.${String(micros % 1e6).padStart(6, "0")}Z`;
}

export class Search {
  /** The newest row that has been shown. @type {Json} */
  newest;

  /** @param {import("../kit/router.js").View} view @param {Source} source */
  constructor(view, source) {
    this.view = view;
    this.source = source;
    this.range = rangeOf(view.query);
    const { since, until } = this.range;
    const stated = Object.entries(valuesOf(view, source.filters)).filter(([, value]) => value !== null);
    /** @type {Query} */
    this.filters = { ...source.fixed, ...Object.fromEntries(stated), since, until, tz: zone() };
    this.listing = { ...this.filters, ...source.newestFirst, limit: PAGE };
    this.groups = [...new Set(view.query.get("by")?.split(","))].filter((field) => source.dimensions.includes(field));
    const measures = this.groups.length > 0 ? Object.keys(MEASURES) : [];
    /** @type {Query} */
    this.measures = Object.fromEntries(measures.map((name) => [name, view.query.get(name)]));
    this.isLive = view.query.has("live") && !until && this.groups.length === 0;
    this.lens = narrowingLens(view, source.filters);
  }

  /** The filters of what is shown and nothing later, so that counts and exports agree with the list. */
  get shown() {
    return { ...this.filters, until: this.newest ? justAfter(this.newest.time) : this.filters.until };
  }

  /**
   * Takes note of an answer's names, and gives its rows.
   * @param {Json} answer
   * @returns {Json[]}
   */
  rowsOf(answer) {
    const rows = answer[this.source.key];
    for (const { user_id, username } of rows) if (user_id && username) this.lens.usernames[user_id] ??= username;
    Object.assign(this.lens.usernames, answer.usernames);
    return rows;
  }

  /** @param {number} [after] */
  async page(after) {
    const answer = await get(this.source.route, { ...this.listing, after });
    const rows = this.rowsOf(answer);
    this.newest ??= rows[0];
    return { rows, next: answer.next, archived: answer.archived };
  }
}
