// The range of time that a page covers: read from its URL, and chosen from a menu.
import { ApiError, now } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { form } from "../kit/form.js";
import { counted, fromStamp, iso, stamp, zone } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { button, copy } from "../kit/layout.js";
import { menu } from "../kit/menu.js";
import { amended, navigate } from "../kit/router.js";
import { DAY, HOUR, MINUTE, mondayOf, periodAfter } from "./periods.js";

/** @import { View } from "../kit/router.js" */
/**
 * @typedef {object} Range
 * @property {string | null} since as the API takes it; a duration is made a moment, so that all requests agree
 * @property {string | null} until
 * @property {number} startMs NaN if the range has no start, or only the server can read it
 * @property {number} endMs
 * @property {string} label
 */

const DEFAULT = "7d";
const EXAMPLE = "2026-03-01 14:03";
const PRESETS = ["1h", "24h", "7d", "30d", "90d", "all"];
/** @type {Record<string, [number, string]>} */
const UNITS = { s: [1000, "second"], m: [MINUTE, "minute"], h: [HOUR, "hour"], d: [DAY, "day"], w: [7 * DAY, "week"] };

/** @param {string | null} text */
function duration(text) {
  const [, number, unit] = text?.match(/^(\d{1,4})([smhdw])$/) ?? [];
  return unit ? { ms: Number(number) * UNITS[unit][0], name: counted(Number(number), UNITS[unit][1]) } : null;
}

/** @param {string | null} text @param {number} nowMs */
function momentOf(text, nowMs) {
  const length = duration(text);
  if (length) return { text: iso(nowMs - length.ms), ms: nowMs - length.ms };
  return { text, ms: fromStamp(text ?? "") };
}

/** @param {{ text: string | null, ms: number }} moment */
function brief({ text, ms }) {
  return Number.isNaN(ms) ? text : stamp(ms).replace(/( 00:00)?:00$/, "");
}

/** @param {URLSearchParams} query @param {string} [usual] the start if the URL states none @returns {Range} */
export function rangeOf(query, usual = DEFAULT) {
  const nowMs = Math.floor(now() / 1000) * 1000;
  const typed = query.get("since") ?? (query.has("until") ? "all" : usual);
  const [start, end] = [momentOf(typed === "all" ? null : typed, nowMs), momentOf(query.get("until"), nowMs)];
  const length = duration(typed);
  let label = length ? `Last ${length.name.replace(/^1 /, "")}` : start.text ? `Since ${brief(start)}` : "All time";
  if (end.text) label = start.text ? `${brief(start)} to ${brief(end)}` : `Until ${brief(end)}`;
  return { since: start.text, until: end.text, startMs: start.ms, endMs: end.text ? end.ms : now(), label };
}

/**
 * The view's URL for another range.
 * @param {View} view
 * @param {number} startMs
 * @param {number} endMs
 */
export function between(view, startMs, endMs) {
  return amended(view, { since: iso(startMs), until: iso(endMs), live: null });
}

/**
 * The parameters that carry a view's range to another page.
 * @param {View} view
 */
export function sameRange(view) {
  return { since: view.query.get("since"), until: view.query.get("until"), tz: view.query.get("tz") };
}

/** @param {View} view */
function lastWeek(view) {
  const monday = mondayOf(now());
  return between(view, periodAfter(monday, -7 * DAY), monday);
}

/** @param {View} view */
function lastQuarter(view) {
  const [year, month] = stamp(now()).split("-").map(Number);
  /** @param {number} back in quarters */
  const start = (back) => fromStamp(iso(Date.UTC(year, 3 * (Math.floor((month - 1) / 3) - back))).slice(0, 10));
  return between(view, start(1), start(0));
}

/** @param {View} view @param {Range} range */
function customRange(view, range) {
  /** @param {string} field @param {string | undefined} text */
  const read = (field, text) => {
    if (text && Number.isNaN(fromStamp(text))) throw new ApiError(400, `must be a time such as ${EXAMPLE}`, field);
    return text ? iso(fromStamp(text)) : null;
  };
  /** @param {{ since?: string, until?: string }} typed */
  const submit = (typed) => {
    const [since, until] = [read("since", typed.since), read("until", typed.until)];
    if (since && until && since >= until) throw new ApiError(400, "must be after the start", "until");
    return navigate(amended(view, { since: since ?? "all", until, live: null }));
  };
  const fields = [
    { name: "since", label: "From", placeholder: EXAMPLE },
    { name: "until", label: "Until", placeholder: "Now", hint: `Times are in ${zone()}.` },
  ];
  /** @param {number} ms */
  const shown = (ms) => (Number.isNaN(ms) ? null : stamp(ms));
  const values = { since: shown(range.startMs), until: range.until && shown(range.endMs) };
  return form({ fields, values, submit, label: "Apply" });
}

/** @param {View} view @param {Range} range */
export function rangeMenu(view, range) {
  const presets = PRESETS.map((since) => {
    const { label } = rangeOf(new URLSearchParams({ since }));
    return h(
      "a",
      { href: amended(view, { since, until: null }), "aria-current": label === range.label && "true" },
      label,
    );
  });
  const week = h("a", { href: lastWeek(view) }, "Last week", h("span", { class: "muted" }, "Monday to Sunday"));
  const quarter = h("a", { href: lastQuarter(view) }, "Last quarter", h("span", { class: "muted" }, "Of the calendar"));
  const look = { label: [range.label, icon("chevron")], icon: "clock", id: "range", class: "button drop range" };
  return menu(look, () => [presets, week, quarter, h("hr"), customRange(view, range)]);
}

/**
 * Copies a URL whose range and zone are fixed, so that it shows the same next month, and anywhere.
 * @param {View} view
 * @param {Range} range
 */
export function linkCopier(view, range) {
  const action = () => {
    const fixed = {
      since: range.since ?? "all",
      until: range.until ?? iso(Math.ceil(now() / 1000) * 1000),
      tz: zone(),
      live: null,
    };
    return copy(location.origin + amended(view, fixed), "Copied a link to exactly this range.");
  };
  return button("Copy link", action, { icon: "link" });
}
