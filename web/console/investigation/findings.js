// The list of findings, and the page of one with the events that it cites.
import { eventTable, eventsAt, eventsLens, eventsPath, narrowingLens } from "../history/event-list.js";
import { COMMON, chips, filterMenu, valuesOf } from "../history/filters.js";
import { linkCopier, rangeMenu, rangeOf } from "../history/range.js";
import { leads } from "../history/record.js";
import { actor, person, pivot } from "../history/sentence.js";
import { ApiError, get, path } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { counted, time, visible, zone } from "../kit/format.js";
import { card, facts, link, linkButton, page } from "../kit/layout.js";
import { may } from "../kit/session.js";
import { empty } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import {
  RULES,
  SEVERITIES,
  STATUSES,
  findingLink,
  findingsIn,
  markContained,
  ruleName,
  severity,
  standing,
} from "./finding-list.js";
import { grantOf } from "./lanes.js";
import { triageButtons } from "./triage.js";

/** @import { Json } from "../kit/api.js" */

const FILTERS = [
  { name: "status", label: "Status", choices: STATUSES },
  { name: "severity", label: "Severity", choices: SEVERITIES },
  { name: "rule", label: "Rule", choices: Object.keys(RULES) },
  COMMON.user,
  COMMON.client,
];

/**
 * A reused token has been in two hands, and the last may be the victim's.
 * @param {import("../history/sentence.js").Lens} lens
 * @param {Json} finding
 */
function whereFrom(lens, { ip, addresses }) {
  if (!addresses) return pivot(lens, "ip", ip);
  /** @param {Json} presenter */
  const line = ({ ip: from, token, whose }) => {
    const label = ` ${token} by ${whose === "holder" ? "the first holder" : "someone else"}`;
    return h("div", null, pivot(lens, "ip", from), h("span", { class: "muted small" }, label));
  };
  return addresses.filter((/** @type {Json} */ it) => it.token !== "issued").map(line);
}

/** @type {import("../kit/router.js").Page} */
export function findingsPage(view) {
  const { realm } = view;
  const [range, { user, client, ...own }] = [rangeOf(view.query, "all"), valuesOf(view, FILTERS)];
  const lens = narrowingLens(view, FILTERS);
  const filterChips = h("div", { class: "contents" }, chips(view, FILTERS, {}));
  /** @param {number | undefined} after */
  const fetch = async (after) => {
    const filters = { user, client, since: range.since, until: range.until, tz: zone() };
    const found = await findingsIn(realm, filters, {
      ...own,
      limit: Object.values(own).some(Boolean) ? 1000 : 100,
      after,
    });
    fill(filterChips, chips(view, FILTERS, Object.assign(lens.usernames, found.usernames)));
    return found;
  };
  const list = pagedTable({
    label: "Findings",
    columns: [
      {
        label: "Finding",
        cell: (finding) => [
          findingLink(realm, finding),
          h("p", { class: "muted small" }, visible(finding.description)),
        ],
      },
      { label: "Severity", class: "narrow", cell: severity },
      {
        label: "Status",
        class: "narrow",
        cell: (finding) => [
          standing(finding),
          finding.assignee && h("p", { class: "small" }, actor(lens, finding.assignee)),
        ],
      },
      { label: "User", cell: ({ user_id }) => user_id && person(lens, user_id) },
      { label: "Client", cell: ({ client_id }) => pivot(lens, "client", client_id) },
      { label: "Address", class: "mono", cell: (finding) => whereFrom(lens, finding) },
      { label: "Time", class: "narrow muted", cell: (finding) => time(finding.time) },
    ],
    empty: empty("No findings", "No detection rule matched in this range."),
    fetch,
  });
  /** @param {Record<string, string>} changes */
  const check = (changes) => get(path`/realms/${realm}/findings`, { ...changes, since: "now", limit: 1 });
  return page(
    {
      title: "Findings",
      lead: "What the detection rules matched. Those in bold have not been touched yet.",
      actions: linkCopier(view, range),
    },
    h("div", { class: "row" }, rangeMenu(view, range), filterChips, filterMenu(view, FILTERS, check)),
    card({ flush: true }, list),
  );
}

/** @type {import("../kit/router.js").Page} */
export async function findingPage({ realm, params }) {
  const [list, position] = [path`/realms/${realm}/findings`, Number(params.position)];
  const { findings } = position > 0 ? await get(list, { after: position - 1, limit: 1 }) : { findings: [] };
  const [finding] = findings;
  if (finding?.position !== position) throw new ApiError(404, "there is no such finding in the realm");
  const lens = eventsLens(realm);
  const [cited, { history, usernames }] = await Promise.all([
    eventsAt(lens, finding.positions),
    get(list + path`/${finding.id}`),
    markContained(realm, findings),
  ]);
  Object.assign(lens.usernames, usernames);
  const last = cited[cited.length - 1];
  const q = grantOf(last) ?? finding.user_id ?? finding.ip;
  const investigate =
    q &&
    may("inspect", realm) &&
    linkButton("Investigate", path`/realms/${realm}/investigate`, { tone: "primary", icon: "search" }, { q });
  const { user_id, client_id, ip, contained, assignee, suppression } = finding;
  const summary = facts([
    ["Matched", [time(finding.time), " (", link(`event ${position}`, `${eventsPath(realm)}/${position}`), ")"]],
    user_id && ["User", person(lens, user_id)],
    client_id && ["Client", pivot(lens, "client", client_id)],
    ip && [finding.addresses ? "Addresses" : "Address", h("code", null, whereFrom(lens, finding))],
    last.user_agent && ["User agent", visible(last.user_agent)],
    assignee && ["Assignee", actor(lens, assignee)],
    suppression && [
      "Suppresses",
      [
        `Later ones ${suppression.range ? `from ${suppression.range}` : "about this person"}, until `,
        time(suppression.until),
      ],
    ],
    contained && [
      contained === finding.session_contained ? "Session contained" : "User contained",
      link(time(contained.time), `${eventsPath(realm)}/${contained.position}`),
    ],
  ]);
  return page(
    {
      title: ruleName(finding.rule),
      lead: visible(finding.description),
      crumbs: [["Findings", list]],
      badges: [severity(finding), standing(finding)],
      actions: [may("respond", realm) && triageButtons(realm, finding), investigate],
    },
    card({}, summary, h("div", { class: "row" }, leads(last))),
    card(
      { title: `It cites ${counted(cited.length, "event")}`, flush: true },
      eventTable(realm, cited, lens.usernames),
    ),
    (history.length > 1 || finding.suppressed_by) &&
      card({ title: "What has been done", flush: true }, eventTable(realm, history, lens.usernames)),
  );
}
