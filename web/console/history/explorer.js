// The page that login history and events share: filters, a histogram, and rows or counts.
import { download, get, save } from "../kit/api.js";
import { fill, h } from "../kit/dom.js";
import { zone } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { button, card, linkButton, page } from "../kit/layout.js";
import { menu } from "../kit/menu.js";
import { amended, navigate, refresh } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, failure, load } from "../kit/states.js";
import { more, tableAround, tableRow } from "../kit/table.js";
import { archiveNotice } from "./event-list.js";
import { chip, chips, filterMenu } from "./filters.js";
import { DIMENSIONS, PERIODS, coverageTable, groupCsv, groupTable } from "./groups.js";
import { histogram } from "./histogram.js";
import { tally } from "./periods.js";
import { between, linkCopier, rangeMenu } from "./range.js";
import { viewSaver } from "./saved-views.js";
import { MEASURES, Search } from "./search.js";
import { series } from "./series.js";
import { follow } from "./tail.js";
import { trend } from "./trend.js";

/** @import { Json } from "../kit/api.js" */

/** @typedef {Awaited<ReturnType<Search["page"]>>} Page */

const MAX_FIELDS = 3;
const GROUPS_SHOWN = 1000;
const GROUPS_EXPORTED = 10_000;
/** A live list that has grown to this many rows starts afresh. */
const MAX_LIVE_ROWS = 2000;
const FORMATS = [
  ["csv", "CSV", "for a spreadsheet", "csv"],
  ["jsonl", "JSON Lines", "as the API shows it", "jsonl"],
  ["ocsf", "OCSF", "for a SIEM", "ocsf.jsonl"],
  ["parquet", "Parquet", "for a data warehouse", "parquet"],
];

/** @param {Search} search @param {number} limit @param {string} [after] */
async function groupsOf(search, limit, after) {
  const query = { ...search.shown, ...search.measures, by: search.groups.join(), limit, after };
  const answer = await get(`${search.source.route}/summary`, query);
  Object.assign(search.lens.usernames, answer.usernames);
  return answer;
}

/** @param {Search} search */
async function allGroups(search) {
  const pages = [await groupsOf(search, GROUPS_EXPORTED)];
  while (pages[pages.length - 1].next)
    pages.push(await groupsOf(search, GROUPS_EXPORTED, pages[pages.length - 1].next));
  return pages.flatMap(({ rows }) => rows);
}

/** @param {Search} search */
function exportMenu(search) {
  const { source, view, groups } = search;
  const name = `${view.realm || "all-realms"}-${source.key}`;
  return menu({ label: "Export", icon: "download", id: "export" }, (close) => {
    /** @param {string} label @param {string} use @param {() => Promise<unknown>} action */
    const item = (label, use, action) =>
      button([label, " ", h("span", { class: "muted" }, use)], () => action().finally(close));
    const asCsv = async () => save(groupCsv(groups, await allGroups(search)), `${name}-by-${groups.join("-")}.csv`);
    const evidence = () => download("/log/evidence", search.shown, `${name}-evidence.jsonl`);
    return [
      groups.length > 0 && [item("These counts", "as CSV", asCsv), h("hr")],
      h("p", { class: "menu-note muted" }, `All the ${source.key} that match, up to the newest shown`),
      FORMATS.map(([format, label, use, ending]) =>
        item(label, use, () => download(`${source.route}/export`, { ...search.shown, format }, `${name}.${ending}`)),
      ),
      source.key === "events" && may("prove") && item("Evidence bundle", "with proofs", evidence),
    ];
  });
}

/** @param {Search} search @param {number} level 0 for the first field */
function groupMenu({ view, source, groups }, level) {
  const outer = groups.slice(0, level);
  /** @param {string | undefined} field @param {string} label */
  const choice = (field, label) => {
    const url = amended(view, { by: (field ? [...outer, field] : outer).join(), live: null });
    return h("a", { href: url, "aria-current": field === groups[level] && "true" }, label);
  };
  const fields = source.dimensions.filter((field) => !outer.includes(field));
  const chosen = groups[level] && h("b", null, DIMENSIONS[groups[level]].label);
  const label = [level === 0 ? "Group by " : "then by ", chosen, icon("chevron")];
  return menu({ label, id: `group-${level}`, class: "button drop" }, () => [
    choice(undefined, "Nothing"),
    fields.map((field) => choice(field, DIMENSIONS[field].label)),
  ]);
}

/** What is counted in each group, and chips for how small groups are left out. @param {Search} search */
function measureControls({ view, source, groups, measures }) {
  const { distinct, ...bounds } = measures;
  /** @param {string | null} field @param {string} label */
  const choice = (field, label) =>
    h("a", { href: amended(view, { distinct: field }), "aria-current": field === distinct && "true" }, label);
  const fields = source.dimensions.filter((field) => DIMENSIONS[field].plural && !groups.includes(field));
  const chosen = distinct && h("b", null, `different ${DIMENSIONS[String(distinct)]?.plural ?? distinct}`);
  return [
    menu({ label: ["Count ", chosen, icon("chevron")], id: "distinct", class: "button drop" }, () => [
      choice(null, `All ${source.key}`),
      fields.map((field) => choice(field, `Different ${DIMENSIONS[field].plural}`)),
    ]),
    Object.entries(MEASURES).map(
      ([name, label]) => bounds[name] && chip(label, String(bounds[name]), amended(view, { [name]: null })),
    ),
  ];
}

/** @param {Search} search */
function toolbar(search) {
  const { view, source, range, groups, lens } = search;
  /** @param {Record<string, string>} changes */
  const check = (changes) => get(source.route, { ...search.filters, ...changes, limit: 1 });
  const narrowing = [rangeMenu(view, range), chips(view, source.filters, lens.usernames), source.extra];
  const levels = Array.from({ length: Math.min(groups.length + 1, MAX_FIELDS) }, (_, level) =>
    groupMenu(search, level),
  );
  return h(
    "div",
    { class: "toolbar" },
    h("div", { class: "row" }, narrowing, filterMenu(view, source.filters, check)),
    h("div", { class: "row" }, levels, groups.length > 0 && measureControls(search)),
  );
}

/** @param {Search} search */
function nothing({ view, source, range, isLive }) {
  if (isLive) return empty("Waiting", `New ${source.key} that match will appear here.`);
  const filtered = source.filters.some(({ name }) => view.query.has(name));
  const wider = { ...Object.fromEntries(view.query), since: "all", until: null };
  const actions = [
    (range.since || range.until) && linkButton("Search all time", view.path, {}, wider),
    filtered && linkButton("Clear the filters", view.path, {}, { since: view.query.get("since"), until: range.until }),
  ];
  const text = filtered ? "Nothing in this range matches all the filters." : "Nothing was recorded in this range.";
  return empty(`No ${source.key}`, text, h("div", { class: "row" }, actions));
}

/** A period at an end of the range is only partly in it. @param {Search} search */
function periodUrls({ view, range }) {
  return (/** @type {number} */ startMs, /** @type {number} */ endMs) =>
    between(
      view,
      range.startMs > startMs ? range.startMs : startMs,
      range.until && range.endMs < endMs ? range.endMs : endMs,
    );
}

/** @param {Search} search @param {Json} first the first page of its groups */
async function counts(search, first) {
  const [{ view, lens, groups, source, measures }, urlOf] = [search, periodUrls(search)];
  // A share needs both rows of its group, which a further page or a measure could hold back.
  if (groups.length > 1 && groups.at(-1) === "mfa" && !first.next && !Object.values(measures).some(Boolean)) {
    return coverageTable(lens, groups.slice(0, -1), first.rows, urlOf);
  }
  const [{ count: total }] = (await get(`${source.route}/summary`, search.shown)).rows;
  const whole = { total, distinct: String(measures.distinct), outcome: view.query.get("outcome"), urlOf };
  return groupTable(lens, groups, first, whole, (after) => groupsOf(search, GROUPS_SHOWN, after));
}

/** The chart of a count of different values by one period; otherwise null. @param {Search} search @param {Json} first */
function trendOf(search, first) {
  const [[period, ...others], { distinct, min }] = [search.groups, search.measures];
  const isTrend = PERIODS.includes(period) && others.length === 0 && distinct && !min && !first.next;
  return isTrend
    ? trend({ period, distinct: String(distinct), range: search.range }, first.rows, periodUrls(search))
    : null;
}

/** @param {Search} search @param {Page} first @param {(rows: Json[]) => void} onArrival */
function list(search, first, onArrival) {
  const { source, view, lens } = search;
  const shape = source.shape(lens);
  const body = h(
    "tbody",
    null,
    first.rows.map((row) => tableRow(shape, row)),
  );
  const rows = [tableAround(shape, body), more(shape, body, first.next, (after) => search.page(after))];
  const [box, trouble] = [h("div", null, search.newest ? rows : nothing(search)), h("div", { role: "status" })];
  /** @param {Json} answer */
  const take = (answer) => {
    const all = search.rowsOf(answer);
    const fresh = all.filter(({ position }) => position > (search.newest?.position ?? 0));
    if (fresh.length === 0) return;
    const hasGap = fresh.length === all.length && answer.next;
    if (hasGap || body.rows.length > MAX_LIVE_ROWS) return void refresh();
    if (!search.newest) fill(box, rows);
    search.newest = fresh[0];
    body.prepend(...fresh.map((row) => tableRow({ ...shape, mark: () => "fresh" }, row)));
    onArrival(fresh);
  };
  if (search.isLive) follow({ route: source.route, query: search.listing, take, trouble, signal: view.signal });
  return [trouble, box];
}

/** @param {Search} search @param {Page} first */
function results(search, first) {
  const { source, view, range } = search;
  const counted = series(source.route, source.key, search.shown, range);
  const chart = h("div");
  const draw = async () => fill(chart, histogram(await counted, between.bind(null, view)));
  /** @param {Json[]} rows */
  const onArrival = async (rows) => {
    const { bars, step } = await counted;
    for (const row of rows) tally(bars, step, Date.parse(row.time), row.outcome, 1);
    await draw();
  };
  const isGrouped = search.groups.length > 0 && first.rows.length > 0;
  /** The chart and the table share one answer, unless it failed. @type {Promise<Json> | undefined} */
  let asked;
  const grouped = () => (asked ??= groupsOf(search, GROUPS_SHOWN).finally(() => (asked = undefined)));
  const overview = async () => (isGrouped && search.measures.distinct && trendOf(search, await grouped())) || draw();
  return [
    archiveNotice(first.archived),
    card({}, h("div", { class: "chart-space" }, load(overview))),
    card(
      { flush: true },
      isGrouped ? load(async () => counts(search, await grouped())) : list(search, first, onArrival),
    ),
  ];
}

/** @param {import("../kit/router.js").View} view @param {import("./search.js").Source} source */
export async function explorer(view, source) {
  const search = new Search(view, source);
  const content = await search.page().then(
    (first) => results(search, first),
    (error) => failure(error, refresh),
  );
  const toggled = search.isLive ? { live: null } : { live: 1, until: null, by: null };
  const props = { type: "button", id: "live", class: "button live", "aria-pressed": String(search.isLive) };
  const live = h("button", { ...props, onclick: () => navigate(amended(view, toggled)) }, icon("pulse"), "Live");
  const exports = (search.newest || search.isLive) && exportMenu(search);
  const actions = [source.actions, live, viewSaver(view), linkCopier(view, search.range), exports];
  return page(
    { title: source.title, lead: [source.lead, ` Times are in ${zone()}.`], actions },
    toolbar(search),
    content,
  );
}
