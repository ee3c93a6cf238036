// Cuts a range of time into the bars of a histogram, by the clock of the chosen zone.
import { fromStamp, offsetMs, stamp } from "../kit/format.js";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const STEPS = [MINUTE, 5 * MINUTE, HOUR, 3 * HOUR, 6 * HOUR, DAY];
const MAX_BARS = 100;

/** @typedef {{ startMs: number, endMs: number, success: number, failure: number }} Bar */

/**
 * The shortest step that gives few enough bars.
 * @param {number} spanMs
 * @param {number} [atLeast]
 */
export function stepFor(spanMs, atLeast = MINUTE) {
  const fitting = STEPS.find((step) => step >= atLeast && spanMs / step <= MAX_BARS);
  return fitting ?? Math.max(1, Math.ceil(spanMs / MAX_BARS / DAY)) * DAY;
}

/**
 * When the period that holds a moment began.
 * @param {number} ms
 * @param {number} step
 */
export function periodStart(ms, step) {
  if (step >= DAY) return fromStamp(stamp(ms).slice(0, 10));
  return ms - ((ms + offsetMs(ms)) % step);
}

/**
 * Days go by the calendar, since one may have 23 or 25 hours.
 * @param {number} startMs
 * @param {number} step
 */
export function periodAfter(startMs, step) {
  if (step % DAY === 0) return periodStart(startMs + step + DAY / 2, DAY);
  const shift = step > HOUR ? offsetMs(startMs) - offsetMs(startMs + step + HOUR) : 0;
  const next = startMs + step + shift;
  return step > HOUR && (next + offsetMs(next)) % step !== 0 ? startMs + step : next;
}

/**
 * Empty bars that cover a range.
 * @param {number} startMs
 * @param {number} endMs
 * @param {number} step
 */
export function barsBetween(startMs, endMs, step) {
  /** @type {Bar[]} */
  const bars = [];
  for (let start = periodStart(startMs, step); start < endMs || bars.length === 0; start = periodAfter(start, step)) {
    bars.push({ startMs: start, endMs: periodAfter(start, step), success: 0, failure: 0 });
  }
  return bars;
}

/**
 * Adds to the bar of a moment, and adds bars if it is past the last. A step is neither outcome, and is not drawn.
 * @param {Bar[]} bars
 * @param {number} step
 * @param {number} ms
 * @param {string} outcome
 * @param {number} number
 */
export function tally(bars, step, ms, outcome, number) {
  const { endMs } = bars[bars.length - 1];
  if (ms >= endMs) bars.push(...barsBetween(endMs, ms + 1, step));
  const bar = bars.findLast(({ startMs }) => startMs <= ms) ?? bars[0];
  if (outcome === "success" || outcome === "failure") bar[outcome] += number;
}

/** When the week of a moment began. @param {number} ms */
export function mondayOf(ms) {
  const weekday = (new Date(ms + offsetMs(ms)).getUTCDay() + 6) % 7;
  return periodAfter(periodStart(ms, DAY), -weekday * DAY);
}
