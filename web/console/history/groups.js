// Counts by one or two fields, as a table whose values narrow the search.
import { h, sized } from "../kit/dom.js";
import { count, stamp, visible, words } from "../kit/format.js";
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
  day: { label: "Day", filter: "since" },
  hour: { label: "Hour", filter: "since" },
};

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
  if (field === "day" || field === "hour") {
    const start = startOf({ [field]: value });
    const url = urlOf(start, periodAfter(start, field === "day" ? DAY : HOUR));
    return h("a", { class: "pivot", href: url }, field === "day" ? value : stamp(start).slice(0, 16));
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
  const largest = Math.max(...rows.map((row) => row.count));
  const named = fields.map((field) => ({
    label: DIMENSIONS[field].label,
    class: field === "ip" ? "mono" : undefined,
    cell: (/** @type {Json} */ row) => groupValue(lens, field, row, urlOf),
  }));
  /** @type {import("../kit/table.js").Column<Json>[]} */
  const counts = [
    { label: "Count", class: "number", cell: (row) => count(row.count) },
    {
      label: "Share",
      class: fields.length > 1 ? "number minor" : "number",
      cell: (row) => `${((100 * row.count) / Math.max(total, row.count)).toFixed(1)}%`,
    },
    {
      label: "",
      class: "share optional",
      cell: (row) => meter({ [row.outcome ?? outcome ?? "all"]: row.count }, Math.max(largest, row.count)),
    },
  ];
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
  const lines = rows.map((row) => [...fields.map((field) => quoted(row[field])), row.count]);
  return new Blob([[[...fields, "count"], ...lines].map((line) => `${line.join(",")}\r\n`).join("")], {
    type: "text/csv",
  });
}
