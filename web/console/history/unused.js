// The clients, secrets and administrators' roles that have not been used for a while.
import { get, now, path } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { count, iso, shortId, stamp, visible, words, zone } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { button, card, copy, link, page } from "../kit/layout.js";
import { menu } from "../kit/menu.js";
import { amended } from "../kit/router.js";
import { empty } from "../kit/states.js";
import { table } from "../kit/table.js";
import { archiveNotice } from "./event-list.js";
import { meter } from "./groups.js";
import { DAY } from "./periods.js";
import { viewSaver } from "./saved-views.js";

/** @import { Json } from "../kit/api.js" */

const USUAL = "90d";
const SPANS = ["7d", "30d", USUAL, "180d", "365d"];
/** @type {Record<string, string>} */
const KINDS = {
  client: "Client",
  client_secret: "Client secret",
  api_secret: "API secret",
  role: "Administrative role",
  admin_token: "Named token",
};

/** @param {string} moment */
const dayOf = (moment) => h("time", { datetime: moment, title: moment }, stamp(moment).slice(0, 10));

/** A link to where it can be ended. @param {string} realm @param {Json} item @param {Record<string, string>} usernames */
function nameOf(realm, { kind, name, secret_id, user_id }, usernames) {
  const client = path`/realms/${realm}/clients/${name}`;
  if (kind === "client") return link(name, client);
  if (kind === "api_secret") return link(name, path`/realms/${realm}/apis/${name}`);
  if (kind === "admin_token") return link(name, "/administrators", { tab: "tokens" });
  if (kind === "role")
    return link(`${usernames[user_id] ?? shortId(user_id)}: ${words(name).toLowerCase()}`, "/administrators");
  return [
    link(name, client, { tab: "credentials" }),
    secret_id && h("span", { class: "muted" }, ` ${shortId(secret_id)}`),
  ];
}

/** @param {import("../kit/router.js").View} view @param {string} chosen @param {string} moment */
function spanMenu(view, chosen, moment) {
  /** @param {string} since */
  const labelOf = (since) =>
    /^\d+d$/.test(since) ? `Unused for ${since.slice(0, -1)} days` : `Unused since ${stamp(moment)}`;
  const look = { label: [labelOf(chosen), icon("chevron")], icon: "clock", id: "range", class: "button drop range" };
  return menu(look, () =>
    SPANS.map((since) =>
      h("a", { href: amended(view, { since }), "aria-current": since === chosen && "true" }, labelOf(since)),
    ),
  );
}

/** @type {import("../kit/router.js").Page} */
export async function unusedPage(view) {
  const [{ realm }, chosen] = [view, view.query.get("since") ?? USUAL];
  const { unused, since, usernames, archived } = await get(path`/realms/${realm}/unused`, {
    since: chosen,
    tz: zone(),
  });
  /** @param {Json} item */
  const idleMs = (item) => Math.max(now() - Date.parse(item.last_used ?? item.created_at), 1);
  const list = table({
    label: "Not in use",
    rows: /** @type {Json[]} */ (unused),
    empty: empty("Nothing is unused", `Everything was used, or made, after ${stamp(since)}.`),
    columns: [
      { label: "Name", cell: (item) => nameOf(realm, item, usernames) },
      { label: "Kind", cell: ({ kind }) => KINDS[kind] ?? visible(words(kind)) },
      { label: "Created", class: "nowrap", cell: (item) => dayOf(item.created_at) },
      { label: "Last used", class: "nowrap", cell: (item) => (item.last_used ? dayOf(item.last_used) : "Never") },
      { label: "Days unused", class: "number", cell: (item) => count(Math.floor(idleMs(item) / DAY)) },
      { label: "", class: "share optional", cell: (item) => meter({ all: idleMs(item) }, idleMs(unused[0])) },
    ],
  });
  const copyLink = () => copy(location.origin + amended(view, { since: iso(Date.parse(since)) }), "Copied a link.");
  const head = {
    title: "Not in use",
    lead: "Clients, secrets, administrative roles and named tokens that still work, longest unused first.",
    actions: [viewSaver(view), button("Copy link", copyLink, { icon: "link" })],
  };
  return page(
    head,
    h("div", { class: "row" }, spanMenu(view, chosen, since)),
    archiveNotice(archived),
    card({ flush: true }, list),
  );
}
