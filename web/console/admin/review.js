// The access review: who could enter what, as of any moment.
import { download, get, path } from "../kit/api.js";
import { count, shortId, stamp, time, visible, words, zone } from "../kit/format.js";
import { badge, button, card, page } from "../kit/layout.js";
import { empty, load } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { finder } from "./finder.js";
import { muted, userLink } from "./parts.js";
import { factorsOf } from "./users.js";

/** @import { Json } from "../kit/api.js" */

const KINDS = [
  ["", "Everything"],
  ["account", "Accounts"],
  ["membership", "Memberships"],
  ["application_role", "Application roles"],
  ["access", "Access"],
  ["role", "Administrative roles"],
  ["secret", "Secrets"],
];
/** @type {Record<string, string>} */
const TARGETS = { application_role: "Role", role: "Administrative role", global_role: "Global administrative role" };
/** While no row matches, each request asks for twice as many accounts. */
const [FEWEST_ACCOUNTS, MOST_ACCOUNTS] = [25, 400];

/** @param {Json} row */
function holds({ kind, target_type: type, target, expires_at: end }) {
  if (kind === "account") return "An account";
  if (kind === "secret") return words(target);
  return [
    muted(`${TARGETS[type] ?? words(type)} `),
    visible(target),
    kind === "membership" && end && muted([" until ", time(end)]),
  ];
}

/** For an account, `via` says whether it was active. @param {Json} row */
function status({ kind, via }) {
  return kind === "account" && badge(words(via.replace(/^user_/, "")), via === "active" ? "good" : "warn");
}

/** @param {Json} row */
function through({ kind, via }) {
  if (kind === "account" || !via) return null;
  const [, root, name] = via.match(/^(group|role):(.*)$/s) ?? [];
  return root
    ? visible(`${words(root)} ${name}`)
    : via === "user" && kind === "membership"
      ? "Given to them"
      : words(via);
}

/** @param {Json} row */
function secondFactor(row) {
  const isPerson = row.subject_type === "user" && (row.kind === "account" || row.kind === "role");
  return isPerson && (factorsOf(row).join(", ") || muted("None"));
}

/** The columns that only some kinds of row fill. */
const PARTICULARS = [
  { label: "Through", cell: through, kinds: ["access", "membership", "application_role"] },
  { label: "Status", cell: status, kinds: ["account"] },
  { label: "Second factor", cell: secondFactor, kinds: ["account", "role"] },
];

/** The API calls a held role a membership. @param {Json} row */
const kindOf = (row) => (row.target_type === "application_role" ? row.target_type : row.kind);

/**
 * @param {import("../kit/router.js").View} view
 * @param {Json} first the first page
 * @param {{ at: string | number, kind: string | null, target?: string }} wanted
 */
function reviewTable(view, first, { at, kind, target }) {
  const [{ realm }, route] = [view, path`/realms/${view.realm}/access-review`];
  /** @param {Json} row */
  const isWanted = (row) => (!kind || kindOf(row) === kind) && (!target || row.target === target);
  /** @type {Record<string, string>} */
  const usernames = {};
  /** @param {Json} after */
  const fetch = async (after) => {
    for (let limit = FEWEST_ACCOUNTS; ; limit = Math.min(2 * limit, MOST_ACCOUNTS)) {
      const found = after === undefined ? first : await get(route, { at, limit, after });
      Object.assign(usernames, found.usernames);
      const rows = found.rows.filter(isWanted);
      // The first page has all the roles.
      after = kind === "role" ? null : found.next;
      if (rows.length > 0 || after === null || view.signal.aborted) return { rows, next: after };
    }
  };
  /** @param {Json} row */
  const subject = ({ subject_type: type, subject_id: id, subject: name }) =>
    type === "user"
      ? userLink(realm, id, name)
      : [muted(`${type === "api" ? "API" : words(type)} `), visible(type === "key" ? id.slice(0, 12) : id)];
  /** @param {string | null} actor */
  const granter = (actor) => {
    const id = actor?.match(/^user:(.+)/)?.[1];
    return visible(id ? (usernames[id] ?? `user ${shortId(id)}`) : (actor ?? "—"));
  };
  return pagedTable({
    label: target ? "Holders" : "Access review",
    fetch,
    empty: target
      ? empty("Nobody holds it")
      : empty("Nothing to review", "Nobody held anything of this kind at that moment."),
    columns: [
      { label: "Who", cell: subject },
      { label: "Holds", cell: holds },
      ...PARTICULARS.filter(({ kinds }) => !kind || kinds.includes(kind)),
      { label: "Granted by", cell: (it) => granter(it.granted_by) },
      { label: "Since", class: "folding", cell: (it) => time(it.granted_at) ?? "—" },
      { label: "Last used", class: "folding", cell: (it) => time(it.last_used_at) ?? "—" },
    ],
  });
}

/** @param {import("../kit/router.js").View} view @param {string} role */
export async function holdersOf(view, role) {
  const first = await get(path`/realms/${view.realm}/access-review`, { limit: FEWEST_ACCOUNTS });
  return reviewTable(view, first, { at: first.as_of.time, kind: "application_role", target: role });
}

/** @param {import("../kit/router.js").View} view @param {Json} first the first page, which fixes the moment */
function review(view, first) {
  const [{ realm }, { as_of: moment }] = [view, first];
  const route = path`/realms/${realm}/access-review`;
  // A position alone would mean the time of its event, and miss whatever has expired since.
  const at = /^\s*\d+\s*$/.test(view.query.get("at") ?? "") ? moment.position : moment.time;
  const list = reviewTable(view, first, { at, kind: view.query.get("kind") });
  const name = `access-review-${realm}-${moment.time.slice(0, "2026-09-30T12:00:00".length).replaceAll(":", "")}Z.csv`;
  const save = () => download(route, { at, format: "csv" }, name);
  const actions = button("Download all as CSV", save, { icon: "download" });
  const lead = moment.future
    ? "That time has not come, so this holds only if nothing more changes."
    : `After event ${count(moment.position)} of the log. The CSV is of the same moment.`;
  return card({ title: `As of ${stamp(moment.time)} (${zone()})`, lead, actions, flush: true }, list);
}

/** @type {import("../kit/router.js").Page} */
export function reviewPage(view) {
  const [{ realm }, at] = [view, view.query.get("at")];
  const route = path`/realms/${realm}/access-review`;
  const criteria = [
    { name: "at", label: "As of now, or a date like 2026-09-30" },
    { name: "kind", label: "Show", options: KINDS },
  ];
  const head = { title: "Access review", lead: "Who could enter what, who let them, and when they last did." };
  return page(
    head,
    finder(view, criteria, "Review"),
    load(async () => review(view, await get(route, { at, tz: at && zone(), limit: FEWEST_ACCOUNTS }))),
  );
}
