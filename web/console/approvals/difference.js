// The exact difference that a request would make.
import { CHANGE_COLUMNS } from "../history/record.js";
import { path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { counted, shortId, visible, words } from "../kit/format.js";
import { link } from "../kit/layout.js";
import { differences } from "../kit/revision.js";
import { may } from "../kit/session.js";
import { notice } from "../kit/states.js";
import { table } from "../kit/table.js";

/** @import { Json } from "../kit/api.js" */
/** @typedef {import("../kit/revision.js").Difference} Row */

/** The list that each kind is in. @type {Record<string, string>} */
const LISTS = {
  user: "users",
  client: "clients",
  group: "groups",
  role: "roles",
  organization: "organizations",
  api: "apis",
  scope: "scopes",
  claim: "claims",
  provider: "providers",
  directory: "directories",
  rule: "rules",
  policy: "policies",
};
const CREATIONS = ["UserCreated", "ClientCreated", "DefinitionAdded", "PolicyAdded"];
/** Something new that has more fields than this gets its blank ones folded away. */
const MOST_UNFOLDED = 12;

/** The realm that it changes, which need not be the one that lists it. @param {Json} request @returns {string} */
export function targetRealm({ path: target, realm, changes }) {
  const ofFile = changes.find((/** @type {Json} */ it) => it.kind === "realm")?.name;
  return target.match(/^\/realms\/([^/?]+)/)?.[1] ?? ofFile ?? realm;
}

/** Such as "client web". @param {{ kind: string, name: string | null, user_id: string | null }} subject */
export function subjectName({ kind, name, user_id }) {
  const noun = kind === "api" ? "API" : words(kind).toLowerCase();
  return visible(`${noun} ${name ?? shortId(user_id ?? "")}`.trim());
}

/** A role with no realm holds in all, which must not pass for a field that is empty. @param {Json} fields */
function spelledOut(fields) {
  const { mandate } = fields;
  return mandate ? { ...fields, mandate: { ...mandate, realm: mandate.realm ?? "(all realms)" } } : fields;
}

/** @param {Row} row */
const isBlank = ({ after }) => ["false", "[]", "{}"].includes(JSON.stringify(after));

/** @param {Json} change @param {string | null} realm in which its subject can be opened, if any */
function section(change, realm) {
  const { event, kind, name, user_id, before, after } = change;
  const [isNew, key] = [CREATIONS.includes(event), kind === "user" ? user_id : name];
  const [named, list] = [subjectName(change), LISTS[kind]];
  const subject = realm && list && key ? link(named, path`/realms/${realm}/${list}/${key}`) : named;
  const label = `${words(event)}: ${named}`;
  const all = differences(spelledOut(before), spelledOut(after), []);
  const folded = isNew && all.length > MOST_UNFOLDED ? all.filter(isBlank) : [];
  const shown = all.filter((row) => !folded.includes(row));
  // Only some events say what they replace, and "none" would be untrue of the others.
  const hasBefore = event.endsWith("Changed") || Object.keys(before).length > 0;
  const columns = CHANGE_COLUMNS.filter((column) => hasBefore || column.label !== "Before");
  /** @param {Row[]} rows @param {string} title */
  const listed = (rows, title) => rows.length > 0 && table({ label: title, class: "changes", columns, rows });
  const more = `${counted(folded.length, "field is", "fields are")} off or empty`;
  return h(
    "div",
    { class: "difference" },
    h("h3", null, `${words(event)}: `, subject),
    listed(shown, label),
    folded.length > 0 && h("details", null, h("summary", null, more), listed(folded, `${label}, off or empty`)),
  );
}

/** @param {Json} request @param {{ hasLinks?: boolean }} [how] */
export function difference(request, { hasLinks } = {}) {
  const [realm, missing] = [targetRealm(request), request.change_count - request.changes.length];
  /** @type {Json[]} */
  const changes = request.changes;
  const made = new Set(changes.filter(({ event }) => CREATIONS.includes(event)).map(subjectName));
  /** @param {Json} change */
  const opens = (change) => hasLinks && may("inspect", realm) && !made.has(subjectName(change));
  return [
    changes.map((change) => section(change, opens(change) ? realm : null)),
    missing > 0 && notice("warn", `It has ${counted(missing, "further change")}, of which the details are not kept.`),
  ];
}
