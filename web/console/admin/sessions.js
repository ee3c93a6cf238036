// A person's sessions and grants, and ending one.
import { get, path } from "../kit/api.js";
import { shortId, time, visible, words } from "../kit/format.js";
import { badge, card, link } from "../kit/layout.js";
import { may } from "../kit/session.js";
import { empty } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { because, drastic, tags } from "./parts.js";

/** @import { Json } from "../kit/api.js" */
/** @typedef {import("../kit/table.js").Column<Json>} Column */

/** @param {import("../kit/router.js").View} view @param {string} user an id */
export function sessions(view, user) {
  const [{ realm }, showsEnded] = [view, view.query.has("ended")];
  const otherSessions = showsEnded
    ? link("Show only the live ones", view.path, { tab: "sessions" })
    : link("Show ended ones too", view.path, { tab: "sessions", ended: true });
  /**
   * @param {string} kind
   * @param {{ title: string, none: string, query?: import("../kit/api.js").Query, actions?: Node }} head
   * @param {Column[]} columns
   * @param {(row: Json) => Node} end
   */
  const list = (kind, { title, none, query, actions }, columns, end) => {
    /** @param {Json} after */
    const fetch = async (after) => {
      const found = await get(path`/realms/${realm}/users/${user}/${kind}`, { ...query, limit: 20, after });
      return { rows: found[kind], next: found.next };
    };
    /** @type {Column[]} */
    const all = [
      {
        label: "Id",
        class: "mono",
        cell: (it) => link(shortId(it.id), path`/realms/${realm}/investigate`, { q: it.id }),
      },
      { label: "Status", cell: (it) => (it.active ? badge("Live", "good") : badge(words(it.reason))) },
      ...columns,
      { label: "", class: "actions", cell: (it) => it.active && may("respond", realm) && end(it) },
    ];
    return card({ title, actions, flush: true }, pagedTable({ label: title, fetch, columns: all, empty: empty(none) }));
  };
  /** @param {Json} session */
  const end = (session) =>
    drastic({
      label: "End",
      confirm: "End session",
      title: "End this session",
      consequences: [
        "The person is signed out in that browser, and its tokens stop working.",
        "Offline grants outlive it. Revoke those separately.",
      ],
      run: because("DELETE", path`/realms/${realm}/sessions/${session.id}`),
      done: "The session was ended.",
      small: true,
    });
  /** @param {Json} grant */
  const revoke = (grant) =>
    drastic({
      label: "Revoke",
      confirm: "Revoke grant",
      title: `Revoke this grant of ${grant.client_id}`,
      consequences: [
        "Its access and refresh tokens stop working.",
        "An API that checks a JWT by itself accepts it until it expires.",
      ],
      run: because("DELETE", path`/realms/${realm}/grants/${grant.id}`),
      done: "The grant was revoked.",
      small: true,
    });
  return [
    list(
      "sessions",
      showsEnded
        ? { title: "Sessions", none: "No sessions", actions: otherSessions }
        : { title: "Live sessions", none: "No live session", query: { active: true }, actions: otherSessions },
      [
        { label: "Started", class: "nowrap", cell: (it) => time(it.started_at) },
        { label: "Last used", class: "nowrap", cell: (it) => time(it.last_used_at) },
        { label: "Methods", cell: (it) => tags(it.amr) },
        { label: "Clients", cell: (it) => tags(it.clients) },
      ],
      end,
    ),
    list(
      "grants",
      { title: "Grants", none: "No grants" },
      [
        { label: "Created", class: "nowrap", cell: (it) => time(it.created_at) },
        { label: "Client", cell: (it) => [visible(it.client_id), it.offline && [" ", badge("Offline", "info")]] },
        { label: "Scopes", cell: (it) => tags(it.scopes) },
      ],
      revoke,
    ),
  ];
}
