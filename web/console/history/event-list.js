// Events as rows of sentences, each of which opens to its record.
import { ApiError, get, path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { stamp, time } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { amended, href } from "../kit/router.js";
import { seesPseudonyms } from "../kit/session.js";
import { empty, notice } from "../kit/states.js";
import { opener, pagedTable, table } from "../kit/table.js";
import { record } from "./record.js";
import { pivot, sentence } from "./sentence.js";

/** @import { Json, Query } from "../kit/api.js" */
/** @import { Lens } from "./sentence.js" */

const PAGE = 50;
/** With `keep`, this many pages are read in search of something to show before the reader is asked. */
const MAX_SIFTED_PAGES = 20;

/**
 * Whether a search by this filter would be refused.
 * @param {string | null} realm
 * @param {string} filter
 */
export function isVeiled(realm, filter) {
  return ["user", "username", "actor", "ip", "device_id"].includes(filter) && seesPseudonyms(realm);
}

/** @param {string | null} realm */
export function eventsPath(realm) {
  return realm ? path`/realms/${realm}/events` : "/events";
}

/**
 * A lens whose values lead to their own events.
 * @param {string | null} realm
 * @param {Record<string, string>} [usernames]
 * @returns {Lens}
 */
export function eventsLens(realm, usernames = {}) {
  /** @type {Lens["pivot"]} */
  const elsewhere = (filter, value) => {
    // A name that is nobody's, or a device, can be searched for only among logins.
    const place = ["username", "device_id"].includes(filter)
      ? realm && path`/realms/${realm}/logins`
      : eventsPath(realm);
    return place && !isVeiled(realm, filter) ? href(place, { [filter]: value, since: "all" }) : null;
  };
  return { realm, usernames, pivot: elsewhere };
}

/**
 * A lens whose values narrow the view, if it has a filter for them.
 * @param {import("../kit/router.js").View} view
 * @param {{ name: string }[]} filters
 * @returns {Lens}
 */
export function narrowingLens(view, filters) {
  const outward = eventsLens(view.realm || null);
  /** @param {string} filter */
  const narrows = (filter) => filters.some(({ name }) => name === filter) && !isVeiled(view.realm, filter);
  return {
    ...outward,
    pivot: (filter, value) => (narrows(filter) ? amended(view, { [filter]: value }) : outward.pivot(filter, value)),
  };
}

/**
 * The events at these positions, whose names the lens learns.
 * @param {Lens} lens
 * @param {(number | string)[]} positions
 * @returns {Promise<Json[]>}
 */
export async function eventsAt(lens, positions) {
  const { events, usernames } = await get("/events/at", { realm: lens.realm, positions: positions.join() });
  if (events.length === 0) throw new ApiError(404, "there is no such event here");
  Object.assign(lens.usernames, usernames);
  return events;
}

/**
 * The first cell of a row that opens.
 * @param {{ time: string, outcome?: string }} row
 */
export function when(row) {
  const outcome = h("span", { class: "unseen" }, row.outcome === "failure" && ", failure");
  return opener(icon("chevron"), h("i", { class: `dot ${row.outcome}` }), time(row.time), outcome);
}

/** @param {Lens} lens @returns {import("../kit/table.js").Shape<Json>} */
export function eventShape(lens) {
  /** @param {Json} event */
  const realmOf = ({ realm }) => realm && h("a", { class: "pivot", href: href(eventsPath(realm)) }, realm);
  return {
    label: "Events",
    class: "events",
    columns: [
      { label: "Time", class: "when", cell: when },
      ...(lens.realm ? [] : [{ label: "Realm", class: "aside", cell: realmOf }]),
      { label: "What happened", class: "what", cell: (event) => sentence(lens, event) },
      { label: "Type", class: "aside optional", cell: (event) => pivot(lens, "type", event.type) },
      { label: "Address", class: "aside mono", cell: (event) => pivot(lens, "ip", event.ip) },
    ],
    detail: (event) => record(lens, event),
    empty: empty("No events", "Nothing of this kind has been recorded."),
  };
}

/** @param {string | null} realm @param {Json[]} events @param {Record<string, string>} [usernames] */
export function eventTable(realm, events, usernames) {
  return table({ ...eventShape(eventsLens(realm, usernames)), rows: events });
}

/** @param {{ from: string, until: string } | null | undefined} archived */
export function archiveNotice(archived) {
  if (!archived) return null;
  const span = `from ${stamp(archived.from)} to ${stamp(archived.until)}`;
  const remedy = "A read-only server with the archives shows them.";
  return notice("info", `Some events ${span} are archived, and are not shown or counted. ${remedy}`);
}

/**
 * An object's history, newest first.
 * @param {string | null} realm
 * @param {Query} filters
 * @param {(event: Json) => boolean} [keep]
 */
export function eventList(realm, filters, keep) {
  const [lens, caveat] = [eventsLens(realm), h("div")];
  /** @param {number | undefined} after */
  const fetch = async (after) => {
    for (let pages = 1; ; pages++) {
      const answer = await get("/events", {
        realm,
        ...filters,
        order: "newest",
        limit: keep ? PAGE * 10 : PAGE,
        after,
      });
      Object.assign(lens.usernames, answer.usernames);
      caveat.replaceChildren(archiveNotice(answer.archived) ?? "");
      const rows = keep ? answer.events.filter(keep) : answer.events;
      after = answer.next;
      if (rows.length > 0 || !after || pages === MAX_SIFTED_PAGES) return { rows, next: after };
    }
  };
  return h(
    "div",
    { class: "card" },
    caveat,
    h("div", { class: "card-flush" }, pagedTable({ ...eventShape(lens), fetch })),
  );
}
