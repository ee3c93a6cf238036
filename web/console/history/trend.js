// A chart of how many different values each period has. Unlike a histogram's, its bars do not add up.
import { fill, h, sized } from "../kit/dom.js";
import { count, stamp } from "../kit/format.js";
import { DIMENSIONS, spanOf } from "./groups.js";
import { ceiling, plot } from "./histogram.js";
import { HOUR, mondayOf, periodStart } from "./periods.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Range } from "./range.js" */

const MAX_TICKS = 6;
const MAX_BARS = 400;

/** The period that a moment is in. @param {string} period @param {number} ms */
function periodAt(period, ms) {
  if (period === "hour") {
    const startMs = periodStart(ms, HOUR);
    return { name: stamp(startMs).slice(0, 16), startMs, endMs: startMs + HOUR };
  }
  const name = stamp(period === "week" ? mondayOf(ms) : ms).slice(0, period === "month" ? 7 : 10);
  const [startMs, endMs] = spanOf(period, name);
  return { name, startMs, endMs };
}

/** Each period of the range, with those that have no row. @param {string} period @param {Range} range @param {Json[]} rows */
function periodsOf(period, range, rows) {
  const sizes = new Map(rows.map((row) => [spanOf(period, row[period])[0], row.distinct]));
  const untilMs = Math.max(range.endMs || 0, Math.max(...sizes.keys()) + 1);
  const bars = [];
  for (let ms = range.startMs || Math.min(...sizes.keys()); ms < untilMs && bars.length <= MAX_BARS;) {
    const bar = periodAt(period, ms);
    bars.push({ ...bar, size: sizes.get(bar.startMs) ?? 0 });
    ms = bar.endMs;
  }
  return bars;
}

/**
 * Null if there are too many periods to draw.
 * @param {{ period: string, distinct: string, range: Range }} counted
 * @param {Json[]} rows
 * @param {(startMs: number, endMs: number) => string} urlOf
 */
export function trend({ period, distinct, range }, rows, urlOf) {
  const bars = periodsOf(period, range, rows);
  if (bars.length === 0 || bars.length > MAX_BARS) return null;
  const top = ceiling(Math.max(...bars.map(({ size }) => size)));
  const title = `Different ${DIMENSIONS[distinct]?.plural ?? distinct}, by ${period}`;
  const readout = h("span", { class: "readout" });
  const links = bars.map(({ name, startMs, endMs, size }) => {
    const text = `${name}: ${count(size)}`;
    // The table below has the same links, so the keyboard need not pass through these.
    const props = {
      href: urlOf(startMs, endMs),
      "aria-label": text,
      tabindex: -1,
      onpointerover: () => fill(readout, text),
    };
    return h("a", props, size > 0 && sized(h("i"), size / top));
  });
  const ticks = bars.map(
    ({ name }, index) =>
      (index + Math.floor(bars.length / MAX_TICKS / 2)) % Math.ceil(bars.length / MAX_TICKS) === 0 &&
      sized(h("span", null, name), (index + 0.5) / bars.length),
  );
  const area = h("div", { class: "bars", role: "group", "aria-label": title }, links);
  return h(
    "div",
    { class: "histogram" },
    h("div", { class: "legend" }, h("b", null, title), readout),
    plot(top, area, ticks),
  );
}
