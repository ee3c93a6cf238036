// A realm at a glance: sign-ins over time, the busiest clients, failing addresses, open findings and the log.
import { archiveNotice, isVeiled } from "../history/event-list.js";
import { meter } from "../history/groups.js";
import { histogram } from "../history/histogram.js";
import { linkCopier, rangeMenu, rangeOf, sameRange } from "../history/range.js";
import { series, totals } from "../history/series.js";
import { findingBriefs, findingsIn, isGrave, isOpen } from "../investigation/finding-list.js";
import { download, get, path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { address, count, iso, zone } from "../kit/format.js";
import { button, card, link, page } from "../kit/layout.js";
import { href } from "../kit/router.js";
import { may, session } from "../kit/session.js";
import { empty, load } from "../kit/states.js";
import { table } from "../kit/table.js";
import { logState } from "./log-state.js";

/** @import { Json, Query } from "../kit/api.js" */
/** @import { Child } from "../kit/dom.js" */
/** @typedef {(text: Child, query: Query) => Node} Drill a link into the login history of the same range */

const TOP = 6;
const FINDINGS_READ = 1000;

/**
 * @param {string} label
 * @param {string} value
 * @param {string} note
 * @param {string} url
 * @param {string | false} [tone]
 */
function figure(label, value, note, url, tone) {
  const parts = [
    h("span", { class: "muted" }, label),
    h("strong", null, value),
    h("span", { class: "muted small" }, note),
  ];
  return h("a", { class: `card figure ${tone || ""}`, href: url }, parts);
}

/** @param {Json[]} rows by client and outcome @param {Drill} drill */
function topClients(rows, drill) {
  /** @type {Map<string | null, Json>} */
  const clients = new Map();
  for (const { client_id: id, outcome, count: number } of rows) {
    clients.set(id, { id, success: 0, failure: 0, ...clients.get(id), [outcome]: number });
  }
  /** @param {Json} client */
  const all = (client) => client.success + client.failure;
  const top = [...clients.values()].sort((one, other) => all(other) - all(one)).slice(0, TOP);
  return table({
    label: "Top clients",
    class: "compact",
    columns: [
      {
        label: "Client",
        cell: ({ id }) => (id ? drill(id, { client: id }) : h("span", { class: "muted" }, "No client")),
      },
      { label: "Signed in", class: "number", cell: ({ success }) => count(success) },
      { label: "Failed", class: "number", cell: ({ failure }) => count(failure) },
      { label: "", class: "share optional", cell: ({ success, failure }) => meter({ failure, success }, all(top[0])) },
    ],
    rows: top,
    empty: empty("No sign-ins", "The busiest clients will be listed here."),
  });
}

/** @param {string} realm @param {Json[]} counted by address @param {Drill} drill */
function failingAddresses(realm, counted, drill) {
  const rows = counted.filter(({ ip }) => ip).slice(0, TOP);
  /** @param {Json} row */
  const origin = ({ ip }) => (isVeiled(realm, "ip") ? address(ip) : drill(address(ip), { ip }));
  return table({
    label: "Failing addresses",
    class: "compact",
    columns: [
      { label: "Address", class: "mono", cell: origin },
      { label: "Failed", class: "number", cell: (row) => count(row.count) },
      { label: "", class: "share optional", cell: (row) => meter({ failure: row.count }, rows[0].count) },
    ],
    rows,
    empty: empty("No failures", "The addresses that fail most will be listed here."),
  });
}

/** @type {import("../kit/router.js").Page} */
export async function overviewPage(view) {
  const { realm } = view;
  const [range, logins, findings] = [
    rangeOf(view.query),
    path`/realms/${realm}/logins`,
    path`/realms/${realm}/findings`,
  ];
  const filters = { since: range.since, until: range.until, tz: zone() };
  /** @type {Drill} */
  const drill = (text, query) => link(text, logins, { ...query, ...sameRange(view) });
  /** @param {Query} query */
  const history = (query) => href(logins, { ...sameRange(view), ...query });

  const addresses = load(async () => {
    const { rows } = await get(`${logins}/summary`, { ...filters, outcome: "failure", by: "ip", limit: TOP + 1 });
    return failingAddresses(realm, rows, drill);
  });
  // A finding stays open however old it is, so these go by no range.
  const found = findingsIn(realm, {}, { limit: FINDINGS_READ });
  const openOnes = async () => (await found).rows.filter(isOpen);
  const openFindings = load(async () => findingBriefs(realm, await openOnes(), (await found).usernames, TOP));
  const [counted, byClient] = await Promise.all([
    series(logins, "logins", filters, range),
    get(`${logins}/summary`, { ...filters, by: "client_id,outcome" }),
  ]);

  const { success, failure } = totals(counted.bars);
  const rate =
    success + failure > 0 ? `${((100 * failure) / (success + failure)).toFixed(1)}% of attempts` : "no attempts";
  const clients = new Set(byClient.rows.map((/** @type {Json} */ row) => row.client_id).filter(Boolean));
  const findingsFigure = async () => {
    const [open, more] = [await openOnes(), (await found).next ? "+" : ""];
    const high = open.filter(isGrave).length;
    const url = href(findings);
    return figure(
      "Open findings",
      count(open.length) + more,
      `${count(high)}${more} of high severity`,
      url,
      high > 0 && "bad",
    );
  };
  const figures = [
    figure("Sign-ins", count(success), range.label.toLowerCase(), history({ outcome: "success" })),
    figure("Failures", count(failure), rate, history({ outcome: "failure" })),
    figure("Clients", count(clients.size), "with an attempt", history({ by: "client_id" })),
    load(findingsFigure),
  ];
  const chart = histogram(counted, (startMs, endMs) => history({ since: iso(startMs), until: iso(endMs) }));
  const { display_name, issuer } = session.realms.find(({ name }) => name === realm) ?? {};
  const report = () => download(path`/realms/${realm}/report`, filters);
  const actions = [
    rangeMenu(view, range),
    linkCopier(view, range),
    may("review", realm) && button("Audit report", report, { icon: "download" }),
  ];
  return page(
    { title: "Overview", lead: `${display_name} · ${issuer}`, actions },
    archiveNotice(byClient.archived),
    h("div", { class: "figures" }, figures),
    card({ title: "Sign-ins and failures" }, h("div", { class: "tall" }, chart)),
    h(
      "div",
      { class: "columns level" },
      card(
        { title: "Open findings", flush: true, actions: link("All findings", findings) },
        openFindings,
      ),
      card(
        { title: "Failing addresses", flush: true, actions: drill("All addresses", { outcome: "failure", by: "ip" }) },
        addresses,
      ),
      card(
        { title: "Top clients", flush: true, actions: drill("All clients", { by: "client_id" }) },
        topClients(byClient.rows, drill),
      ),
      card({ title: "The log" }, load(logState)),
    ),
  );
}
