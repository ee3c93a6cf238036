// Times, numbers and names as people read them.
import { h } from "./dom.js";
import { preference } from "./preferences.js";

/** Control characters, and those that change the direction of text or cannot be seen. */
const INVISIBLE = /[\p{Cc}\u061c\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/gu;

/** A time as the API gives it. */
export const LOG_TIME = /^\d{4}-\d\d-\d\dT[\d:.]+Z$/;

export const LOCAL_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

const DAY_MS = 86_400_000;
/** A clock for each zone that was asked for, or null if there is no such zone. @type {Map<string, Intl.DateTimeFormat | null>} */
const clocks = new Map();

/** @param {string} timeZone */
function clockOf(timeZone) {
  if (!clocks.has(timeZone)) {
    try {
      clocks.set(timeZone, new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" }));
    } catch {
      clocks.set(timeZone, null);
    }
  }
  return clocks.get(timeZone);
}

/** The zone in which times are shown and typed. A copied link states its own, so that its days are the same for all. */
export function zone() {
  const stated = new URLSearchParams(globalThis.location?.search).get("tz");
  if (stated && clockOf(stated)) return stated;
  return preference("zone") === "UTC" ? "UTC" : LOCAL_ZONE;
}

/**
 * How far that zone is ahead of UTC at a moment.
 * @param {number} ms
 */
export function offsetMs(ms) {
  if (Number.isNaN(ms)) return NaN;
  if (zone() === LOCAL_ZONE) return new Date(ms).getTimezoneOffset() * -60_000;
  const shown = clockOf(zone())?.format(ms);
  const [, sign, hours = 0, minutes = 0] = shown?.match(/GMT([+-])(\d\d):(\d\d)/) ?? [];
  return (sign === "-" ? -60_000 : 60_000) * (60 * Number(hours) + Number(minutes));
}

/**
 * Such as `2026-03-01 14:03:07`.
 * @param {string | number} moment
 */
export function stamp(moment) {
  const ms = new Date(moment).getTime();
  return Number.isNaN(ms) ? String(moment) : new Date(ms + offsetMs(ms)).toISOString().slice(0, 19).replace("T", " ");
}

/**
 * The moment that `2026-03-01` or `2026-03-01 14:03` means in the zone, or that RFC 3339 states; otherwise NaN.
 * @param {string} text
 */
export function fromStamp(text) {
  const [, day, clock = "00:00", offset] =
    text.match(/^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::[\d.]+)?)(Z|[+-]\d\d:\d\d)?)?$/) ?? [];
  // A day that its month does not have would be read as one of the next month.
  if (new Date(day).toJSON()?.startsWith(day) !== true) return NaN;
  const stated = Date.parse(`${day}T${clock}${offset ?? "Z"}`);
  if (offset) return stated;
  // Where the clocks change, a time that they repeat or skip goes by the offset from before.
  const [early, late] = [stated - DAY_MS, stated + DAY_MS].map((near) => stated - offsetMs(near));
  return late + offsetMs(late) === stated && early + offsetMs(early) !== stated ? late : early;
}

/**
 * RFC 3339, with no more digits than it needs.
 * @param {number} ms
 */
export function iso(ms) {
  return new Date(ms).toISOString().replace(".000", "");
}

/** @param {string | null | undefined} moment */
export function time(moment) {
  if (!moment) return null;
  const [day, clock] = stamp(moment).split(" ");
  return h("time", { datetime: moment, title: moment }, h("span", null, day), " ", clock);
}

/**
 * Such as "5 minutes ago".
 * @param {string} moment
 * @param {number} nowMs
 */
export function ago(moment, nowMs) {
  const minutes = Math.floor((nowMs - Date.parse(moment)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${counted(minutes, "minute")} ago`;
  const hours = Math.floor(minutes / 60);
  return `${hours < 48 ? counted(hours, "hour") : counted(Math.floor(hours / 24), "day")} ago`;
}

/** @param {number} number */
export function count(number) {
  return number.toLocaleString("en");
}

/** @param {number} number @param {string} one @param {string} [many] */
export function counted(number, one, many = `${one}s`) {
  return `${count(number)} ${number === 1 ? one : many}`;
}

/** @param {string} text */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * `wrong_password` and `WrongPassword` as "Wrong password".
 * @param {string} name
 */
export function words(name) {
  return capitalised(
    name
      .replace(/([a-z])([A-Z])/g, "$1 $2")
      .replaceAll("_", " ")
      .toLowerCase(),
  );
}

/**
 * Spells out the characters with which a name could pass for another.
 * @param {string} text
 */
export function visible(text) {
  return text.replace(INVISIBLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/**
 * A field's name, or an e-mail address, that wraps between its words.
 * @param {string} name
 */
export function breakable(name) {
  return visible(name)
    .split(/(?<=[._@])/)
    .map((part) => [part, h("wbr")]);
}

/**
 * An address that wraps only after a colon.
 * @param {string | null | undefined} ip
 */
export function address(ip) {
  if (!ip) return null;
  const groups = visible(ip).split(/(?<=:)(?!:)/);
  return h(
    "span",
    { class: "address" },
    groups.map((group, index) => [index > 0 && h("wbr"), group]),
  );
}

/**
 * The end of an id, since ids begin with their time and so look alike.
 * @param {string} id
 */
export function shortId(id) {
  return /^[0-9a-f-]{36}$/.test(id) ? `…${id.slice(-8)}` : id;
}
