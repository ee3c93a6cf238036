// The full record of one event.
import { grantOf } from "../investigation/lanes.js";
import { path } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { LOG_TIME, breakable, count, time, visible, words } from "../kit/format.js";
import { badge, button, copy, facts, json, linkButton } from "../kit/layout.js";
import { may } from "../kit/session.js";
import { load, notice } from "../kit/states.js";
import { table } from "../kit/table.js";
import { policyLink } from "./policy.js";
import { proof } from "./proof.js";
import { actor, person, pivot } from "./sentence.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "./sentence.js" */

/** @param {Json} value */
function fieldValue(value) {
  if (value === null || value === undefined) return h("span", { class: "muted" }, "none");
  if (typeof value === "string" && LOG_TIME.test(value)) return h("code", null, time(value));
  const isPlainList = Array.isArray(value) && value.length > 0 && value.every((item) => typeof item === "string");
  return h(
    "code",
    null,
    visible(isPlainList ? value.join(", ") : typeof value === "string" ? value : JSON.stringify(value)),
  );
}

/** The columns of a table of changes. @type {import("../kit/table.js").Column<Json>[]} */
export const CHANGE_COLUMNS = [
  { label: "Field", class: "mono", cell: ({ field }) => breakable(field) },
  { label: "Before", cell: ({ before }) => h("del", null, fieldValue(before)) },
  { label: "After", cell: ({ after }) => h("ins", null, fieldValue(after)) },
];

/** @param {Json} change */
function changes({ before = {}, after = {} }) {
  const fields = Object.keys({ ...before, ...after });
  const rows = fields.map((field) => ({ field, before: before[field], after: after[field] }));
  return rows.length > 0 && table({ label: "Changes", class: "changes", columns: CHANGE_COLUMNS, rows });
}

/**
 * Links to all that can be traced from an event.
 * @param {Json} event
 */
export function leads(event) {
  if (!event.realm || !may("inspect", event.realm)) return [];
  const found = { user: event.user_id, address: event.ip, session: event.session_id, grant: grantOf(event) };
  const place = path`/realms/${event.realm}/investigate`;
  const known = Object.entries(found).filter(([, q]) => q);
  const traces = known.map(([kind, q]) => linkButton(`Trace ${kind}`, place, { small: true, icon: "search" }, { q }));
  if (!event.type.startsWith("Approval") || !may("read_approvals", event.realm)) return traces;
  const request = path`/realms/${event.realm}/approvals/${event.correlation_id}`;
  return [linkButton("Open the request", request, { small: true, icon: "stamp" }), ...traces];
}

/** @param {Json} event */
export function eventPath(event) {
  return event.realm ? path`/realms/${event.realm}/events/${event.position}` : path`/events/${event.position}`;
}

/** @param {Lens} lens @param {Json} event @param {string} [policy] that bore on it */
export function envelope(lens, event, policy = event.data?.policy ?? event.data?.terms?.policy) {
  /** @param {import("../kit/dom.js").Child} value */
  const code = (value) => value && h("code", null, value);
  return facts([
    [
      "Type",
      [pivot(lens, "type", event.type), " ", badge(event.outcome, event.outcome === "failure" ? "bad" : "good")],
    ],
    ["Time", code(event.time)],
    ["Position", count(event.position)],
    ["Actor", event.actor.startsWith("user:") ? actor(lens, event.actor) : code(visible(event.actor))],
    !lens.realm && ["Realm", event.realm],
    event.user_id && [
      "User",
      [lens.usernames[event.user_id] && [person(lens, event.user_id), " "], code(event.user_id)],
    ],
    event.client_id && ["Client", pivot(lens, "client", event.client_id)],
    policy ? ["Policy", policyLink(event.realm, policy)] : null,
    event.session_id && ["Session", code(pivot(lens, "session", event.session_id))],
    event.ip && ["Address", code(pivot(lens, "ip", event.ip))],
    event.device_id && ["Device", code(pivot(lens, "device_id", event.device_id))],
    event.user_agent && ["User agent", visible(event.user_agent)],
    ["Stream", code(`${event.stream} @ ${event.revision}`)],
    ["Event id", code(event.id)],
    ["Correlation id", code(event.correlation_id)],
    event.causation_id && ["Causation id", code(event.causation_id)],
  ]);
}

/** @param {Json} event */
export function payload(event) {
  const { change, ...rest } = event.data ?? {};
  const erased = event.erased?.map((/** @type {string} */ part) =>
    part === "origin" ? "address and user agent" : part,
  );
  const isChange = change?.before || change?.after;
  const shown = isChange ? rest : (event.data ?? {});
  return [
    erased && notice("info", `${words(erased.join(", "))}: erased, and no longer readable by anyone.`),
    isChange && changes(change),
    Object.keys(shown).length > 0 ? json(shown) : h("p", { class: "muted" }, "This event has no data of its own."),
  ];
}

/**
 * What a row opens to.
 * @param {Lens} lens
 * @param {Json} event
 * @param {string} [policy] of the login that the event is, which may know more than the event does
 */
export function record(lens, event, policy) {
  const checked = h("div", { "aria-live": "polite" });
  const actions = [
    linkButton("Open", eventPath(event), { small: true, icon: "link" }),
    may("prove") &&
      button(
        "Check proof",
        () =>
          fill(
            checked,
            load(() => proof(event)),
          ),
        { small: true, icon: "shield" },
      ),
    button("Copy as JSON", () => copy(JSON.stringify(event, null, 2)), { small: true, icon: "copy" }),
    leads(event),
  ];
  const data = h("div", { class: "stack" }, payload(event));
  const both = h("div", { class: "columns" }, envelope(lens, event, policy ?? undefined), data);
  return h("div", { class: "stack" }, both, h("div", { class: "row" }, actions), checked);
}
