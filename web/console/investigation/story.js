// The page of one trace: its subject, the picture of its chain, its timeline, and its state at a moment.
import { eventShape, eventsLens } from "../history/event-list.js";
import { get, path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { count, shortId } from "../kit/format.js";
import { card, page, tabs } from "../kit/layout.js";
import { href } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty } from "../kit/states.js";
import { table } from "../kit/table.js";
import { thenAndNow } from "./as-of.js";
import { chain } from "./chain.js";
import { clientIn } from "./client-life.js";
import { addressChanges } from "./lanes.js";
import { timeControl } from "./moment.js";
import { containButton, evidenceButton, responseButton } from "./response.js";
import * as subject from "./subject.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "../history/sentence.js" */

/**
 * Looking is recorded too, but is no part of what is looked at.
 * @param {Json[]} events
 */
const withoutReads = (events) => events.filter(({ type }) => type !== "AuditRead");

/**
 * A lens whose people, addresses, sessions and clients lead to their own traces.
 * @param {string} realm
 * @param {Json} trace
 * @returns {Lens}
 */
function traceLens(realm, trace) {
  const [{ usernames }, place] = [trace, path`/realms/${realm}/investigate`];
  // An administrator from another realm has no trace in this one.
  const ofRealm = [...trace.events, ...trace.related].filter((event) => event.realm === realm);
  const locals = new Set(ofRealm.map((event) => event.user_id));
  /** @type {Lens["pivot"]} */
  const pivot = (filter, value) => {
    if (filter === "client") return href(place, { client: clientIn(trace, value) ?? value });
    if (filter === "ip" || filter === "session" || (Object.hasOwn(usernames, value) && locals.has(value))) return href(place, { q: value });
    return eventsLens(realm).pivot(filter, value);
  };
  return { realm, usernames, pivot };
}

/** @param {string} realm @param {Json} trace @param {string} key */
async function actions(realm, trace, key) {
  const { user_id, session_id, client_id } = trace;
  const [filters, scope] = subject.evidenceOf(trace, key);
  const evidence = may("prove") && evidenceButton({ realm, ...filters }, scope);
  if (!may("respond", realm)) return evidence;
  const user = user_id && (await get(path`/realms/${realm}/users/${user_id}`));
  const uid = !user && clientIn(trace, client_id);
  const client = uid && (await get(path`/realms/${realm}/clients/${uid}`));
  return [
    evidence,
    session_id && containButton(realm, { kind: "session", id: session_id, name: `the session ${shortId(session_id)}` }),
    user && responseButton(realm, { kind: "user", id: user_id, name: subject.nameOfUser(trace) }, user),
    uid && client.id === uid && responseButton(realm, { kind: "client", id: uid, name: client_id }, client),
  ];
}

/**
 * An address's own events are only its part of each session, so the rest is added.
 * @param {Json} trace
 */
function wholeSessions({ start, events, related }) {
  if (start !== "address") return events;
  const sessions = new Set(events.map((/** @type {Json} */ event) => event.session_id).filter(Boolean));
  const rest = related.filter((/** @type {Json} */ event) => sessions.has(event.session_id));
  return [...events, ...rest].sort((one, other) => one.position - other.position);
}

/**
 * @param {import("../kit/router.js").View} view
 * @param {Json} trace
 * @param {string} key what names its subject
 * @param {import("../kit/dom.js").Child} remark
 */
export async function storyPage(view, trace, key, remark) {
  const { realm } = view;
  const lens = traceLens(realm, trace);
  const [events, related, drawn] = [trace.events, trace.related, wholeSessions(trace)].map(withoutReads);
  const moment = view.query.has("at") ? trace.as_of : null;
  const [cut, changes, state] = [
    moment?.position ?? Infinity,
    addressChanges(drawn),
    subject.stateRoute(realm, trace, key),
  ];
  /** @param {Json} event */
  const mark = ({ position }) => (position > cut ? "later" : Boolean(changes.get(position)) && "moved");
  /** @param {string} label @param {Json[]} rows @param {string} none */
  const timeline = (label, rows, none) =>
    card({ flush: true }, table({ ...eventShape(lens), label, rows, mark, empty: empty(none) }));
  /** @param {string} text @param {{ length: number }} items */
  const label = (text, items) => [text, " ", h("span", { class: "badge" }, count(items.length))];
  const uses = trace.token?.uses;
  const sections = tabs(
    view,
    [
      { id: "timeline", label: label("Timeline", events), render: () => timeline("Timeline", events, "No events") },
      Boolean(uses) && {
        id: "uses",
        label: label("Uses of this token", { length: trace.totals.uses }),
        render: () => card({ flush: true }, subject.useTable(uses)),
      },
      state !== null && {
        id: "state",
        label: "State and differences",
        render: async () => (await thenAndNow(view, state, lens.usernames)).node,
      },
      {
        id: "related",
        label: label("Related", related),
        render: () => timeline("Related", related, "Its addresses and sessions touched nothing else"),
      },
    ],
    Object.fromEntries(view.query),
  );
  const crumbs = [["Investigate", view.path]];
  return page(
    {
      title: subject.titleOf(trace, key),
      crumbs,
      badges: subject.verdict(trace),
      actions: await actions(realm, trace, key),
    },
    remark,
    h(
      "div",
      { class: "columns level" },
      card({}, subject.particulars(lens, trace, key)),
      card({ flush: true }, subject.addressTable(lens, trace.addresses)),
    ),
    trace.cut.length > 0 && h("p", { class: "muted small" }, `Not all is shown: ${trace.cut.join("; ")}.`),
    h("div", { class: "pinned" }, timeControl(view, events, moment)),
    card({ title: "Chain" }, chain(lens, drawn, cut)),
    sections,
  );
}
