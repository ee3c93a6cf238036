// The access review: who could enter what, as of any moment.
import { download, get, path } from "../kit/api.js";
import { shortId, time, visible, words, zone } from "../kit/format.js";
import { badge, button, card, page } from "../kit/layout.js";
import { empty } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { finder } from "./finder.js";
import { muted, userLink } from "./parts.js";
import { factorsOf } from "./users.js";

/** @import { Json } from "../kit/api.js" */

const KINDS = [
  ["", "Everything"],
  ["account", "Accounts"],
  ["access", "Access"],
  ["role", "Roles"],
  ["secret", "Secrets"],
];
/** While no row matches, each request asks for twice as many accounts. */
const [FEWEST_ACCOUNTS, MOST_ACCOUNTS] = [25, 400];

/** @param {Json} row */
function holds({ kind, target_type: type, target }) {
  if (kind === "account") return "An account";
  if (kind === "secret") return words(target);
  return [muted(`${words(type)} `), visible(target)];
}

/** For an account, `via` says whether it was active. @param {Json} row */
function status({ kind, via }) {
  return kind === "account" && badge(words(via.replace(/^user_/, "")), via === "active" ? "good" : "warn");
}

/** @param {Json} row */
function through({ kind, via }) {
  if (kind === "account" || !via) return null;
  return via.startsWith("group:") ? visible(`Group ${via.slice("group:".length)}`) : words(via);
}

/** @param {Json} row */
function secondFactor(row) {
  const isPerson = row.subject_type === "user" && (row.kind === "account" || row.kind === "role");
  return isPerson && (factorsOf(row).join(", ") || muted("None"));
}

/** The columns that only some kinds of row fill. */
const PARTICULARS = [
  { label: "Through", cell: through, kinds: ["access"] },
  { label: "Status", cell: status, kinds: ["account"] },
  { label: "Second factor", cell: secondFactor, kinds: ["account", "role"] },
];

/** @type {import("../kit/router.js").Page} */
export function reviewPage(view) {
  const [{ realm }, at, kind] = [view, view.query.get("at"), view.query.get("kind")];
  const [route, moment] = [path`/realms/${realm}/access-review`, { at, tz: at && zone() }];
  /** Later pages keep to the first one's position, so that the review is of one moment. @type {number | undefined} */
  let position;
  /** @param {Json} after */
  const fetch = async (after) => {
    for (let limit = FEWEST_ACCOUNTS; ; limit = Math.min(2 * limit, MOST_ACCOUNTS)) {
      const found = await get(route, { ...(position ? { at: position } : moment), limit, after });
      const rows = found.rows.filter((/** @type {Json} */ row) => !kind || row.kind === kind);
      // The first page has all the roles.
      [position, after] = [found.as_of.position, kind === "role" ? null : found.next];
      if (rows.length > 0 || after === null || view.signal.aborted) return { rows, next: after };
    }
  };
  /** @param {Json} row */
  const subject = ({ subject_type: type, subject_id: id, subject: name }) =>
    type === "user"
      ? userLink(realm, id, name)
      : [muted(`${type === "api" ? "API" : words(type)} `), visible(type === "key" ? id.slice(0, 12) : id)];
  /** @param {string | null} actor */
  const granter = (actor) =>
    actor?.startsWith("user:") ? `user ${shortId(actor.slice("user:".length))}` : visible(actor ?? "—");
  const list = pagedTable({
    label: "Access review",
    fetch,
    empty: empty("Nothing to review", "Nobody held anything of this kind at that moment."),
    columns: [
      { label: "Who", cell: subject },
      { label: "Holds", cell: holds },
      ...PARTICULARS.filter(({ kinds }) => !kind || kinds.includes(kind)),
      { label: "Granted by", cell: (it) => granter(it.granted_by) },
      { label: "Since", class: "folding", cell: (it) => time(it.granted_at) ?? "—" },
      { label: "Last used", class: "folding", cell: (it) => time(it.last_used_at) ?? "—" },
    ],
  });
  const actions = button(
    "Download all as CSV",
    () => download(route, { ...(position ? { at: position } : moment), format: "csv" }),
    { icon: "download" },
  );
  const criteria = [
    { name: "at", label: "As of now, or a date like 2026-09-30" },
    { name: "kind", label: "Show", options: KINDS },
  ];
  const head = { title: "Access review", lead: "Who could enter what, who let them, and when they last did.", actions };
  return page(head, finder(view, criteria, "Review"), card({ flush: true }, list));
}
