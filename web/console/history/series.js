// Asks for the counts behind a histogram.
import { get, now } from "../kit/api.js";
import { fromStamp, zone } from "../kit/format.js";
import { DAY, HOUR, barsBetween, stepFor, tally } from "./periods.js";

/** @import { Json } from "../kit/api.js" */
/** @typedef {{ bars: import("./periods.js").Bar[], step: number }} Series */

/** The server counts by the hour at the finest. Finer bars are counted here, if all the rows fit into one page. */
const MAX_COUNTED_HERE = 1000;

/** @param {Json} row of a summary by hour or by day */
export function startOf(row) {
  return row.hour ? Date.parse(row.hour) : fromStamp(row.day);
}

/**
 * @param {string} route a list that has a `/summary`
 * @param {string} key the member of the list's answer that holds its rows
 * @param {import("../kit/api.js").Query} filters
 * @param {import("./range.js").Range} range
 * @returns {Promise<Series>}
 */
export async function series(route, key, filters, range) {
  const unit = stepFor(range.endMs - range.startMs) < DAY ? HOUR : DAY;
  const { rows } = await get(`${route}/summary`, {
    ...filters,
    by: `${unit === HOUR ? "hour" : "day"},outcome`,
    tz: zone(),
  });
  const endMs = Number.isNaN(range.endMs) ? now() : range.endMs;
  const startMs = Number.isNaN(range.startMs)
    ? Math.min(endMs - 14 * DAY, ...rows.slice(0, 1).map(startOf))
    : range.startMs;
  const total = rows.reduce((/** @type {number} */ sum, /** @type {Json} */ row) => sum + row.count, 0);
  const step = stepFor(endMs - startMs, unit === HOUR && total <= MAX_COUNTED_HERE ? 0 : unit);
  const bars = barsBetween(startMs, endMs, step);
  if (step >= HOUR) {
    for (const row of rows) tally(bars, step, startOf(row), row.outcome, row.count);
  } else if (total > 0) {
    const answer = await get(route, { ...filters, limit: MAX_COUNTED_HERE });
    for (const row of answer[key]) tally(bars, step, Date.parse(row.time), row.outcome, 1);
  }
  return { bars, step };
}

/** @param {import("./periods.js").Bar[]} bars */
export function totals(bars) {
  const sum = (/** @type {"success" | "failure"} */ outcome) => bars.reduce((all, bar) => all + bar[outcome], 0);
  return { success: sum("success"), failure: sum("failure") };
}
