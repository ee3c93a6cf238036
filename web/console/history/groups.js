// Counts by one or two fields, as a table whose values narrow the search.
import { h, sized } from "../kit/dom.js";
import { count, fromStamp, stamp, visible, words } from "../kit/format.js";
import { empty } from "../kit/states.js";
import { more, tableAround, tableRow } from "../kit/table.js";
import { DAY, HOUR, periodAfter } from "./periods.js";
import { actor, person, pivot } from "./sentence.js";
import { startOf } from "./series.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "./sentence.js" */

/**
 * Each field's label, and the filter that takes its values.
 * @type {Record<string, { label: string, filter: string }>}
 */
export const DIMENSIONS = {
  type: { label: "Type", filter: "type" },
  client_id: { label: "Client", filter: "client" },
  user_id: { label: "User", filter: "user" },
  actor: { label: "Actor", filter: "actor" },
  username: { label: "Name typed", filter: "username" },
  ip: { label: "Address", filter: "ip" },
  country: { label: "Country", filter: "country" },
  outcome: { label: "Outcome", filter: "outcome" },
  reason: { label: "Reason", filter: "reason" },
  method: { label: "Method", filter: "method" },
  mfa: { label: "Second factor", filter: "" },
  month: { label: "Month", filter: "since" },
  week: { label: "Week", filter: "since" },
  day: { label: "Day", filter: "since" },
  hour: { label: "Hour", filter: "since" },
};

export const PERIODS = ["month", "week", "day", "hour"];

/** When a period begins and ends. @param {string} field @param {string} value @returns {[number, number]} */
function spanOf(field, value) {
  if (field === "month") {
    const start = fromStamp(`${value}-01`);
    return [start, fromStamp(`${stamp(start + 35 * DAY).slice(0, 7)}-01`)];
  }
  const start = startOf(field === "hour" ? { hour: value } : { day: value });
  return [start, periodAfter(start, field === "hour" ? HOUR : field === "week" ? 7 * DAY : DAY)];
}

/**
 * A bar as long as a row's share of the largest.
 * @param {Record<string, number>} parts by outcome
 * @param {number} largest
 */
export function meter(parts, largest) {
  const present = Object.entries(parts).filter(([, number]) => number > 0);
  return h(
    "div",
    { class: "meter" },
    present.map(([outcome, number]) => sized(h("i", { class: outcome }), number / largest)),
  );
}

/**
 * @param {Lens} lens
 * @param {string} field
 * @param {Json} row
 * @param {(startMs: number, endMs: number) => string} urlOf
 */
function groupValue(lens, field, row, urlOf) {
  const value = row[field];
  if (value === null) return h("span", { class: "muted" }, "none");
  if (field === "user_id") return person(lens, value);
  if (field === "actor") return h("a", { class: "pivot", href: lens.pivot("actor", value) }, actor({ ...lens, pivot: () => null }, value));
  if (field === "mfa") return value ? "Yes" : "No";
  if (PERIODS.includes(field)) {
    const [start, end] = spanOf(field, value);
    return h("a", { class: "pivot", href: urlOf(start, end) }, field === "hour" ? stamp(start).slice(0, 16) : value);
  }
  return pivot(
    lens,
    DIMENSIONS[field].filter,
    value,
    ["outcome", "reason", "method"].includes(field) ? words(value) : value,
  );
}

/**
 * @param {Lens} lens
 * @param {string[]} fields
 * @param {{ rows: Json[], next?: string }} first
 * @param {{ total: number, outcome: string | null, urlOf: (startMs: number, endMs: number) => string }} search
 * @param {(after: string) => Promise<{ rows: Json[], next: any }>} fetch gives a further page
 */
export function groupTable(lens, fields, { rows, next }, { total, outcome, urlOf }, fetch) {
  const size = (/** @type {Json} */ row) => row.distinct ?? row.count;
  const largest = Math.max(...rows.map(size));
  const named = fields.map((field) => ({
    label: DIMENSIONS[field].label,
    class: field === "ip" ? "mono" : undefined,
    cell: (/** @type {Json} */ row) => groupValue(lens, field, row, urlOf),
  }));
  /** @type {import("../kit/table.js").Column<Json>[]} */
  const counts = [
    ...(rows[0]?.distinct === undefined ? [] : [{ label: "Different", class: "number", cell: (/** @type {Json} */ row) => count(row.distinct) }]),
    { label: "Count", class: "number", cell: (row) => count(row.count) },
    {
      label: "Share",
      class: fields.length > 1 ? "number minor" : "number",
      cell: (row) => `${((100 * row.count) / Math.max(total, row.count)).toFixed(1)}%`,
    },
    {
      label: "",
      class: "share optional",
      cell: (row) => meter({ [row.outcome ?? outcome ?? "all"]: size(row) }, Math.max(largest, size(row))),
    },
  ];
  if (rows.length === 0) return empty("No groups", "None is as large as was asked for.");
  const shape = { label: "Counts", class: "compact", columns: [...named, ...counts] };
  const lines = rows.map((row) => tableRow(shape, row));
  const body = h("tbody", null, lines);
  return h("div", null, tableAround(shape, body), more(shape, body, next, fetch));
}

/**
 * The same table as CSV. A `'` keeps a spreadsheet from running a cell, as in the server's exports.
 * @param {string[]} fields
 * @param {Json[]} rows
 */
export function groupCsv(fields, rows) {
  /** @param {Json} value */
  const quoted = (value) =>
    `"${visible(String(value ?? ""))
      .replace(/^[=+\-@]/, "'$&")
      .replaceAll('"', '""')}"`;
  const counts = rows[0]?.distinct === undefined ? ["count"] : ["count", "distinct"];
  const lines = rows.map((row) => [...fields.map((field) => quoted(row[field])), ...counts.map((name) => row[name])]);
  return new Blob([[[...fields, ...counts], ...lines].map((line) => `${line.join(",")}\r\n`).join("")], {
    type: "text/csv",
  });
}
