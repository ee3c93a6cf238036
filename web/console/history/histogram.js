// Successes and failures over time. A bar is a link to its period; dragging, or Shift with the arrows, takes several.
import { fill, h, sized } from "../kit/dom.js";
import { count, stamp } from "../kit/format.js";
import { navigate } from "../kit/router.js";
import { DAY } from "./periods.js";
import { totals } from "./series.js";

/** @import { Bar } from "./periods.js" */

const MAX_TICKS = 8;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

/**
 * The top of the scale: a round number whose half is whole.
 * @param {number} highest
 */
export function ceiling(highest) {
  const power = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  const round = [1, 2, 3, 4, 6, 8, 10].map((factor) => factor * power);
  return round.find((top) => top >= highest && top % 2 === 0) ?? highest;
}

/** @param {Bar[]} bars */
function describe(bars) {
  const [from, to] = [bars[0].startMs, bars[bars.length - 1].endMs].map((ms) => stamp(ms).slice(0, 16));
  const { success, failure } = totals(bars);
  const end = to.startsWith(from.slice(0, 10)) ? to.slice(11) : to;
  return `${from} to ${end}: ${count(success)} succeeded, ${count(failure)} failed`;
}

/**
 * Labels at round times: the roundest kind of which there are several.
 * @param {Bar[]} bars
 * @param {number} step
 */
function ticks(bars, step) {
  const starts = bars.map(({ startMs }, index) => ({ text: stamp(startMs), share: index / bars.length }));
  const inside = starts.filter(({ share }) => share > 0.02 && share < 0.97);
  const kinds = [/ 00:00:00$/, / (00|03|06|09|12|15|18|21):00:00$/, /:00:00$/, /0:00$/, /$/];
  const round =
    kinds.map((kind) => inside.filter(({ text }) => kind.test(text))).find(({ length }) => length > 2) ?? inside;
  const shown = round.filter((_, index) => index % Math.ceil(round.length / MAX_TICKS) === 0);
  return shown.map(({ text, share }) => {
    const day = `${Number(text.slice(8, 10))} ${MONTHS[Number(text.slice(5, 7)) - 1]}`;
    const label = step > 3 * DAY ? text.slice(0, 10) : text.endsWith("00:00:00") ? day : text.slice(11, 16);
    return sized(h("span", null, label), step >= DAY ? share + 0.5 / bars.length : share);
  });
}

/**
 * @param {HTMLElement} area
 * @param {HTMLAnchorElement[]} links
 * @param {(first: number, last: number) => void} show
 * @param {(first: number, last: number) => unknown} choose
 */
function makeSelectable(area, links, show, choose) {
  /** Where a selection began. @type {number | null} */
  let anchor = null;
  /** @param {Event} event */
  const indexOf = ({ target }) => links.findIndex((link) => target instanceof Node && link.contains(target));
  /** @param {number} index @returns {[number, number]} */
  const span = (index) => [Math.min(anchor ?? index, index), Math.max(anchor ?? index, index)];
  /** @param {number} index */
  const mark = (index) => {
    const [first, last] = span(index);
    links.forEach((link, place) => link.classList.toggle("chosen", first < last && place >= first && place <= last));
    show(first, last);
  };
  const clear = () => {
    anchor = null;
    mark(-1);
  };
  area.addEventListener(
    "pointerdown",
    (event) => (anchor = event.button === 0 && indexOf(event) >= 0 ? indexOf(event) : null),
  );
  area.addEventListener("pointerover", (event) => indexOf(event) >= 0 && mark(indexOf(event)));
  area.addEventListener("focusin", (event) => mark(indexOf(event)));
  area.addEventListener("pointerleave", clear);
  area.addEventListener("pointerup", (event) => {
    const [first, last] = span(indexOf(event));
    if (first >= 0 && first < last) choose(first, last);
    anchor = null;
  });
  area.addEventListener("keydown", (event) => {
    const index = indexOf(event);
    const [first, last] = span(index);
    const next =
      links[{ ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: links.length - 1 }[event.key] ?? -1];
    if (next) {
      anchor = event.shiftKey ? (anchor ?? index) : null;
      [links[index].tabIndex, next.tabIndex] = [-1, 0];
      next.focus();
    } else if (event.key === "Enter" && first < last) choose(first, last);
    else return;
    event.preventDefault();
  });
}

/** Bars, with their two axes. @param {number} top @param {Node} area @param {import("../kit/dom.js").Child} labels */
export function plot(top, area, labels) {
  const scale = [top, top / 2, 0].map((number) => h("span", null, COMPACT.format(number)));
  return h(
    "div",
    { class: "plot" },
    h("div", { class: "scale", "aria-hidden": "true" }, scale),
    area,
    h("div", { class: "ticks", "aria-hidden": "true" }, labels),
  );
}

/** @param {import("./series.js").Series} series @param {(startMs: number, endMs: number) => string} urlOf */
export function histogram({ bars, step }, urlOf) {
  const top = ceiling(Math.max(...bars.map((bar) => bar.success + bar.failure)));
  const links = bars.map((bar, index) => {
    const outcomes = /** @type {const} */ (["failure", "success"]).filter((outcome) => bar[outcome] > 0);
    const props = { href: urlOf(bar.startMs, bar.endMs), draggable: "false", "aria-label": describe([bar]) };
    const parts = outcomes.map((outcome) => sized(h("i", { class: outcome }), bar[outcome] / top));
    return h("a", { ...props, tabindex: index === bars.length - 1 ? 0 : -1 }, parts);
  });
  const { success, failure } = totals(bars);
  const hint =
    success + failure > 0 ? "Choose a bar, or drag across several, to narrow the range" : "Nothing in this range";
  const readout = h("span", { class: "readout" }, hint);
  const area = h(
    "div",
    { class: "bars", role: "group", "aria-label": "Histogram; the arrow keys move along it" },
    links,
  );
  makeSelectable(
    area,
    links,
    (first, last) => fill(readout, first < 0 ? hint : describe(bars.slice(first, last + 1))),
    (first, last) => navigate(urlOf(bars[first].startMs, bars[last].endMs)),
  );
  const legend = [
    h("span", null, h("i", { class: "dot" }), h("b", null, count(success)), " succeeded"),
    h("span", null, h("i", { class: "dot failure" }), h("b", null, count(failure)), " failed"),
  ];
  return h(
    "div",
    { class: "histogram" },
    h("div", { class: "legend" }, legend, readout),
    plot(top, area, ticks(bars, step)),
  );
}
