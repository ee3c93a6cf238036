// Counts by up to three fields, as a table whose values narrow the search.
import { h, sized } from "../kit/dom.js";
import { capitalised, count, fromStamp, shortId, stamp, visible, words } from "../kit/format.js";
import { empty } from "../kit/states.js";
import { more, table, tableAround, tableRow } from "../kit/table.js";
import { DAY, HOUR, periodAfter } from "./periods.js";
import { actor, person, pivot } from "./sentence.js";
import { startOf } from "./series.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "./sentence.js" */

/**
 * Each field's label, and the filter that takes its values, if any. One with a `plural` can have its values counted.
 * @type {Record<string, { label: string, filter: string, plural?: string }>}
 */
export const DIMENSIONS = {
  type: { label: "Type", filter: "type" },
  client_id: { label: "Client", filter: "client", plural: "clients" },
  user_id: { label: "User", filter: "user", plural: "users" },
  actor: { label: "Actor", filter: "actor" },
  username: { label: "Name typed", filter: "username" },
  ip: { label: "Address", filter: "ip", plural: "addresses" },
  country: { label: "Country", filter: "country", plural: "countries" },
  asn: { label: "Network", filter: "", plural: "networks" },
  device_id: { label: "Device", filter: "device_id", plural: "devices" },
  browser: { label: "Browser", filter: "" },
  os: { label: "System", filter: "" },
  outcome: { label: "Outcome", filter: "outcome" },
  reason: { label: "Reason", filter: "reason" },
  policy: { label: "Policy", filter: "policy" },
  method: { label: "Method", filter: "method" },
  mfa: { label: "Second factor", filter: "" },
  month: { label: "Month", filter: "since" },
  week: { label: "Week", filter: "since" },
  day: { label: "Day", filter: "since" },
  hour: { label: "Hour", filter: "since" },
};

export const PERIODS = ["month", "week", "day", "hour"];

/** When a period begins and ends. @param {string} field @param {string} value @returns {[number, number]} */
export function spanOf(field, value) {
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
  if (field === "actor")
    return h("a", { class: "pivot", href: lens.pivot("actor", value) }, actor({ ...lens, pivot: () => null }, value));
  if (field === "mfa") return value ? "Yes" : "No";
  if (field === "asn") return `AS${value}`;
  if (field === "device_id") return pivot(lens, field, value, shortId(value));
  if (!DIMENSIONS[field].filter) return visible(value);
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
 * @param {(startMs: number, endMs: number) => string} urlOf
 */
function fieldColumns(lens, fields, urlOf) {
  return fields.map((field) => ({
    label: DIMENSIONS[field].label,
    class: ["ip", "device_id"].includes(field) ? "mono" : undefined,
    cell: (/** @type {Json} */ row) => groupValue(lens, field, row, urlOf),
  }));
}

/**
 * Each group's share of sign-ins with a second factor.
 * @param {Lens} lens
 * @param {string[]} fields
 * @param {Json[]} rows all of them, counted by those fields and `mfa`
 * @param {(startMs: number, endMs: number) => string} urlOf
 */
export function coverageTable(lens, fields, rows, urlOf) {
  /** @type {Map<string, Json>} */
  const groups = new Map();
  for (const row of rows) {
    const key = JSON.stringify(fields.map((field) => row[field]));
    const { all = 0, strong = 0 } = groups.get(key) ?? {};
    groups.set(key, { ...row, all: all + row.count, strong: strong + (row.mfa ? row.count : 0) });
  }
  return table({
    label: "Counts",
    class: "compact",
    rows: [...groups.values()],
    columns: [
      ...fieldColumns(lens, fields, urlOf),
      { label: "Count", class: "number", cell: (row) => count(row.all) },
      { label: "Two factors", class: "number", cell: (row) => count(row.strong) },
      { label: "Share", class: "number", cell: (row) => `${((100 * row.strong) / row.all).toFixed(1)}%` },
      {
        label: "",
        class: "share optional",
        cell: (row) => meter({ all: row.strong, rest: row.all - row.strong }, row.all),
      },
    ],
  });
}

/**
 * @param {Lens} lens
 * @param {string[]} fields
 * @param {{ rows: Json[], next?: string }} first
 * @param {{ total: number, distinct?: string, outcome: string | null, urlOf: (startMs: number, endMs: number) => string }} search
 * @param {(after: string) => Promise<{ rows: Json[], next: any }>} fetch gives a further page
 */
export function groupTable(lens, fields, { rows, next }, { total, distinct, outcome, urlOf }, fetch) {
  const size = (/** @type {Json} */ row) => row.distinct ?? row.count;
  const largest = Math.max(...rows.map(size));
  const different = capitalised(DIMENSIONS[distinct ?? ""]?.plural ?? "different");
  /** @type {import("../kit/table.js").Column<Json>[]} */
  const counts = [
    ...(rows[0]?.distinct === undefined
      ? []
      : [{ label: different, class: "number", cell: (/** @type {Json} */ row) => count(row.distinct) }]),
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
  const shape = { label: "Counts", class: "compact", columns: [...fieldColumns(lens, fields, urlOf), ...counts] };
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
