// What a trace is about: its name, where it stood, and what belongs to it.
import { person } from "../history/sentence.js";
import { path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { address, count, shortId, stamp, time, visible, words } from "../kit/format.js";
import { badge, copyable, facts, link } from "../kit/layout.js";
import { empty } from "../kit/states.js";
import { pagedTable, table } from "../kit/table.js";
import { clientIn } from "./client-life.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Lens } from "../history/sentence.js" */

const FIRST_ADDRESSES = 4;

/** Why something was not active, where the code's own words do not say it. @type {Record<string, string>} */
const OBSTACLES = {
  unknown: "What would tell has been erased",
  spent: "It had been redeemed or rotated",
  displaced: "Its grant had issued 4,096 newer access tokens",
  key_withdrawn: "Its signing key had been withdrawn",
  parent_ended: "The token that it was exchanged from had ended",
  provider_removed: "The provider that the person signed in through had been removed",
  not_in_organization: "The person or the client had left its organization",
  second_factor_required: "A second factor had been required since this sign-in with a password alone",
  client_host_withdrawn: "The realm had stopped taking metadata documents from its client's host",
  client_expired: "Its client had expired",
  user_reset: "The password had been reset, or the account blocked, since the sign-in",
  client_ended: "Its client had been contained, disabled or removed",
};

/** @param {Json} trace */
export function nameOfUser({ user_id, usernames }) {
  return usernames[user_id] ?? `user ${shortId(user_id)}`;
}

/**
 * What names the subject in a URL. A token is named by its grant.
 * @param {Json} trace
 * @param {string} typed
 * @returns {string}
 */
export function keyOf(trace, typed) {
  return trace.start === "address" ? typed : trace[`${trace.start === "token" ? "grant" : trace.start}_id`];
}

/** @param {Json} trace @param {string} key */
export function titleOf(trace, key) {
  if (trace.start === "token") return words(trace.token.kind);
  return trace.start === "user" ? nameOfUser(trace) : `${words(trace.start)} ${shortId(key)}`;
}

/** @param {Json} trace */
export function verdict({ active, reason }) {
  if (active === null) return reason === "unknown" ? badge("Not known") : null;
  return active ? badge("Active", "good") : badge(`Not active: ${words(reason).toLowerCase()}`, "bad");
}

/**
 * The route of the object whose state goes with a trace, if there is one.
 * @param {string} realm
 * @param {Json} trace
 * @param {string} key
 */
export function stateRoute(realm, { start }, key) {
  return start === "address" ? null : path`/realms/${realm}/${start === "token" ? "grants" : `${start}s`}/${key}`;
}

/**
 * The search that holds a trace's whole story, and the same in words.
 * @param {Json} trace
 * @param {string} key
 * @returns {[import("../kit/api.js").Query, string]}
 */
export function evidenceOf(trace, key) {
  if (trace.start === "address") return [{ ip: key }, `from ${key}`];
  if (trace.start === "user") return [{ user: key }, `about ${nameOfUser(trace)}`];
  if (trace.session_id) return [{ session: trace.session_id }, "of the session and its grants"];
  const since = trace.events[0]?.time;
  return [
    { client: trace.client_id, user: trace.user_id, since },
    `of the client ${trace.client_id} since this grant began`,
  ];
}

/** @param {Lens} lens @param {Json} trace @param {string} key */
export function particulars(lens, trace, key) {
  const { start, token, user_id, client_id, session_id, grant_id, reason, as_of } = trace;
  const place = path`/realms/${lens.realm}/investigate`;
  /** @param {string} kind @param {string} id */
  const traced = (kind, id) => copyable(id, start === kind ? id : link(id, place, { q: id }));
  const logins = path`/realms/${lens.realm}/logins`;
  /** @type {string[]} */
  const people = [...new Set(trace.events.map((/** @type {Json} */ event) => event.user_id).filter(Boolean))];
  const [proof, recipient] = [token?.client_proof, address(token?.issued.ip)];
  return facts([
    OBSTACLES[reason] ? [`At ${stamp(as_of.time)}`, `${OBSTACLES[reason]}.`] : null,
    user_id && ["User", start === "user" ? copyable(user_id) : person(lens, user_id)],
    start === "user" && ["Sign-ins", link("Open in login history", logins, { user: key, since: "all" })],
    start === "user" && ["Account", link("Open in the directory", path`/realms/${lens.realm}/users/${user_id}`)],
    client_id && ["Client", link(client_id, place, { client: clientIn(trace, client_id) ?? client_id })],
    session_id && ["Session", traced("session", session_id)],
    grant_id && ["Grant", traced("grant", grant_id)],
    token && ["Scopes", visible(token.scopes.join(" "))],
    token?.apis.length > 0 && ["APIs", visible(token.apis.join(", "))],
    token && ["Issued", [time(token.issued.time), recipient && [" to ", h("code", null, recipient)]]],
    token && ["Expires", time(token.expires_at)],
    token?.cnf && ["Bound to", h("code", null, JSON.stringify(token.cnf))],
    proof && [
      "Client proved by",
      h("code", null, proof.method, proof.secret_id && `, secret ${shortId(proof.secret_id)}`),
    ],
    start === "address" &&
      people.length > 0 && ["People", people.map((id, index) => [index > 0 && ", ", person(lens, id)])],
    start === "address" && ["Failures", count(trace.totals.failures)],
    start === "address" && ["Sign-ins", link("Open in login history", logins, { ip: key, since: "all" })],
  ]);
}

/** @param {Lens} lens @param {Json[]} addresses */
export function addressTable(lens, addresses) {
  const place = path`/realms/${lens.realm}/investigate`;
  /** @type {import("../kit/table.js").Column<Json>[]} */
  const columns = [
    { label: "Address", class: "mono", cell: ({ ip }) => link(address(ip), place, { q: ip }) },
    { label: "First seen", class: "folding", cell: ({ first_seen }) => time(first_seen) },
    { label: "Last seen", class: "folding optional", cell: ({ last_seen }) => time(last_seen) },
    { label: "Events", class: "number", cell: ({ events }) => count(events) },
  ];
  /** @param {number | undefined} after */
  const fetch = async (after) => {
    const next = !after && addresses.length > FIRST_ADDRESSES ? FIRST_ADDRESSES : null;
    return { rows: addresses.toReversed().slice(after, next ?? undefined), next };
  };
  return pagedTable({ label: "Addresses", class: "compact", columns, fetch, empty: empty("No address was recorded") });
}

/** @param {Json[]} uses of one token */
export function useTable(uses) {
  return table({
    label: "Uses of this token",
    columns: [
      { label: "Time", cell: (use) => time(use.time) },
      { label: "Answer", cell: ({ accepted }) => (accepted ? badge("Accepted", "good") : badge("Refused", "bad")) },
      { label: "At", cell: ({ endpoint }) => words(endpoint) },
      { label: "Event", cell: ({ type }) => words(type) },
      { label: "Address", class: "mono", cell: ({ ip }) => address(ip) },
    ],
    rows: uses,
    empty: empty("No use was recorded", "An API that checks a JWT by its signature alone leaves no record."),
  });
}
