// Finds out what was pasted, and shows its trace under a URL that names it by our own ids.
import { eventList } from "../history/event-list.js";
import { ApiError, all, path, send } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { visible, zone } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { badge, card, linkButton, page, tabs } from "../kit/layout.js";
import { href } from "../kit/router.js";
import { may } from "../kit/session.js";
import { notice } from "../kit/states.js";
import { asOf } from "./as-of.js";
import { deletedClient, lastClient, lifeOf } from "./client-life.js";
import { evidenceButton, responseButton } from "./response.js";
import { searchBox, takePasted } from "./search-box.js";
import { storyPage } from "./story.js";
import { keyOf } from "./subject.js";

/** @import { View } from "../kit/router.js" */

const MAX_EVENTS = 500;
const EXAMPLES = [
  [
    "key",
    "A token",
    "A code, or an access, refresh or ID token: whether it was valid at a moment, for what, and who used it.",
  ],
  ["globe", "An address", "Such as 203.0.113.66 or 203.0.113.0/24: what it tried, and which sessions it touched."],
  ["user", "A person", "A username, an e-mail address or a sub: their sessions, and their account at any moment."],
  ["tag", "An id", "Of a session or a grant, a jti, or a client_id: its story from the sign-in on."],
];

/**
 * The token that was pasted last, and the id that stands for it in the URL.
 * @type {{ key: string, text: string } | undefined}
 */
let held;

/** @param {View} view @param {string} [unknown] what was looked for in vain */
function startPage({ realm }, unknown) {
  const examples = EXAMPLES.map(([sign, title, text]) =>
    h("div", null, h("h2", null, icon(sign), title), h("p", { class: "muted" }, text)),
  );
  return page(
    { title: "Investigate", lead: "Paste what you have. A token never enters a URL or the log." },
    card(
      {},
      searchBox(realm, { large: true, value: unknown }),
      unknown &&
        notice(
          "warn",
          h("b", null, "Nothing found. "),
          `No token, session, grant, user or client of ${realm} answers to that. `,
          "A deleted or renamed user is found by their id, which is in each of their events.",
        ),
      h("div", { class: "examples" }, examples),
    ),
  );
}

/** @param {View} view @param {string} id */
async function clientPage(view, id) {
  const { realm } = view;
  const client = await lastClient(realm, id);
  const { client_id, client_name, contained, disabled, deleted } = client;
  const [route, life] = [path`/realms/${realm}/clients/${client.id}`, await lifeOf(realm, client)];
  const obstacle = (deleted && "Deleted") || (contained && "Contained") || (disabled && "Disabled");
  const head = {
    title: `Client ${client_id}`,
    lead: client_name && visible(client_name),
    crumbs: [["Investigate", view.path]],
    badges: obstacle ? badge(obstacle, "bad") : badge("Active", "good"),
    actions: [
      linkButton("Settings", route),
      may("prove") && evidenceButton({ realm, ...life }, `of the client ${client_id}`),
      may("respond", realm) && responseButton(realm, { kind: "client", id: client.id, name: client_id }, client),
    ],
  };
  const sections = [
    { id: "timeline", label: "Timeline", render: () => eventList(realm, life) },
    { id: "state", label: "State and differences", render: () => asOf(view, route) },
  ];
  return page(head, tabs(view, sections, { client: id }));
}

/**
 * Gives the view the URL of what was found.
 * @param {View} view
 * @param {Record<string, string>} query
 */
function settle(view, query) {
  view.query = new URLSearchParams(query);
  if (!view.signal.aborted) history.replaceState(null, "", href(view.path, query));
}

/** @param {View} view @param {string} find */
function traceOf({ realm, query }, find) {
  const question = { find, at: query.get("at"), tz: zone(), limit: MAX_EVENTS };
  return send("POST", path`/realms/${realm}/trace`, question).catch((error) => {
    return error instanceof ApiError && error.status === 404 ? null : Promise.reject(error);
  });
}

/** @param {View} view @param {string} text */
async function pastedPage(view, text) {
  const trace = await traceOf(view, text);
  if (trace) {
    const key = keyOf(trace, text);
    const isToken = trace.start === "token" || (trace.start === "session" && text.includes("."));
    held = isToken ? { key, text } : held;
    settle(view, isToken ? { q: key, token: "pasted" } : { q: key });
    return storyPage(view, trace, key, null);
  }
  // Asking for a client by this text would put it into a URL, and it may be another realm's token.
  const clients = await all(path`/realms/${view.realm}/clients`, "clients");
  const client = clients.find(({ client_id, id }) => client_id === text || id === text);
  const key = client?.client_id ?? (await deletedClient(view.realm, text));
  if (!key) return startPage(view, text);
  settle(view, { client: key });
  return clientPage(view, key);
}

/** @type {import("../kit/router.js").Page} */
export async function investigatePage(view) {
  const [pasted, client, q] = [takePasted(), view.query.get("client"), view.query.get("q")];
  if (pasted) return pastedPage(view, pasted);
  if (client) return clientPage(view, client);
  if (!q) return startPage(view);
  const token = view.query.has("token") && held?.key === q ? held.text : undefined;
  const trace = await traceOf(view, token ?? q);
  if (!trace) return startPage(view, q);
  const key = keyOf(trace, q);
  if (key !== q) settle(view, { ...Object.fromEntries(view.query), q: key });
  const isLost = view.query.has("token") && !token;
  return storyPage(
    view,
    trace,
    key,
    isLost && notice("info", `A link never holds a token, so this shows its ${trace.start}.`),
  );
}
