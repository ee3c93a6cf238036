// The access review: who could enter what, as of any moment.
import { download, get, path } from "../kit/api.js";
import { shortId, time, visible, words, zone } from "../kit/format.js";
import { button, card, page } from "../kit/layout.js";
import { empty } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { finder } from "./finder.js";
import { muted, userLink } from "./parts.js";

/** @import { Json } from "../kit/api.js" */

const KINDS = [
  ["", "Everything"],
  ["account", "Accounts"],
  ["access", "Access"],
  ["role", "Roles"],
  ["secret", "Secrets"],
];
const ACCOUNTS_AT_ONCE = 25;

/** @param {Json} row */
function holds({ kind, target_type: type, target }) {
  if (kind === "account") return "An account";
  return [muted(`${words(type)} `), visible(target)];
}

/** @type {import("../kit/router.js").Page} */
export function reviewPage(view) {
  const [{ realm }, at, kind] = [view, view.query.get("at"), view.query.get("kind")];
  const [route, moment] = [path`/realms/${realm}/access-review`, { at, tz: at && zone() }];
  /** Later pages keep to the first one's position, so that the review is of one moment. @type {number | undefined} */
  let position;
  /** @param {Json} after */
  const fetch = async (after) => {
    const found = await get(route, { ...(position ? { at: position } : moment), limit: ACCOUNTS_AT_ONCE, after });
    position = found.as_of.position;
    return { rows: found.rows.filter((/** @type {Json} */ row) => !kind || row.kind === kind), next: found.next };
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
      {
        label: "Through",
        cell: (it) =>
          it.via?.startsWith("group:") ? visible(`Group ${it.via.slice("group:".length)}`) : words(it.via ?? "—"),
      },
      { label: "Granted by", class: "nowrap", cell: (it) => granter(it.granted_by) },
      { label: "Since", class: "nowrap", cell: (it) => time(it.granted_at) ?? "—" },
      { label: "Last used", class: "nowrap", cell: (it) => time(it.last_used_at) ?? "—" },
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
