// Lists and registers clients.
import { all, now, path, send } from "../kit/api.js";
import { secretDialog } from "../kit/dialog.js";
import { form } from "../kit/form.js";
import { count } from "../kit/format.js";
import { badge, card, linkButton, page } from "../kit/layout.js";
import { href, navigate } from "../kit/router.js";
import { may } from "../kit/session.js";
import { empty, toast } from "../kit/states.js";
import { pagedTable } from "../kit/table.js";
import { audience } from "./assignments.js";
import {
  AUTH_METHODS,
  CLIENT_ID,
  CONSUMER_URLS,
  GRANT_TYPES,
  grantTypesOf,
  NAME,
  REDIRECT_URIS,
  SAML_METADATA,
  SCOPE,
  TRUSTED,
} from "./client-fields.js";
import { finder } from "./finder.js";
import { paging, samlButton, tags, titled } from "./parts.js";
import { converted, select, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Page } from "../kit/router.js" */

/** What each kind of application starts with. @type {Record<string, { label: string, settings: Json }>} */
const KINDS = {
  web: {
    label: "Web application, with a secret on its server",
    settings: { grant_types: ["authorization_code", "refresh_token"] },
  },
  browser: {
    label: "Single-page application, with no secret",
    settings: { grant_types: ["authorization_code", "refresh_token"], token_endpoint_auth_method: "none" },
  },
  native: {
    label: "Mobile or desktop app, with no secret",
    settings: {
      grant_types: ["authorization_code", "refresh_token"],
      token_endpoint_auth_method: "none",
      application_type: "native",
    },
  },
  service: { label: "Service that acts for itself", settings: { grant_types: ["client_credentials"] } },
};

const NEW_SAML = [
  NAME,
  SAML_METADATA,
  TRUSTED,
  { heading: "Without metadata", hint: "Give these only if it has none." },
  { ...text("client_id", "Entity ID", "It cannot be changed."), mono: true },
  CONSUMER_URLS,
];

/** @param {string[][]} options @param {string} value */
const labelOf = (options, value) => options.find(([known]) => known === value)?.[1] ?? value;

/** @param {Json} client */
export const isSaml = (client) => client.protocol === "saml";

/** @param {Json} client */
export function standing(client) {
  if (client.deleted) return badge("Deleted");
  if (client.contained) return badge("Contained", "bad");
  if (Date.parse(client.expires_at) <= now()) return badge("Expired", "warn");
  return client.disabled ? badge("Disabled", "warn") : badge("Active", "good");
}

/** @type {Page} */
export async function clientsPage(view) {
  const [{ realm }, wanted] = [view, view.query.get("q")?.toLowerCase() ?? ""];
  const clients = await all(path`/realms/${realm}/clients`, "clients");
  const matching = clients.filter((it) => `${it.client_id}\n${it.client_name ?? ""}`.toLowerCase().includes(wanted));
  const list = pagedTable({
    label: "Clients",
    fetch: paging(matching.sort((one, other) => one.client_id.localeCompare(other.client_id))),
    empty: wanted
      ? empty("No client matches", `None of the ${count(clients.length)} has that in its name or id.`)
      : empty("No clients yet", "A client is an application that signs people in, or a service that gets tokens."),
    columns: [
      {
        label: "Client",
        cell: (it) =>
          titled(
            it.client_name ?? it.client_id,
            path`/realms/${realm}/clients/${it.id}`,
            it.client_name && it.client_id,
          ),
      },
      { label: "Status", cell: standing },
      {
        label: "Proves itself by",
        cell: (it) => (isSaml(it) ? "SAML" : labelOf(AUTH_METHODS, it.token_endpoint_auth_method ?? "")),
      },
      {
        label: "Grant types",
        cell: (it) => tags(isSaml(it) ? [] : grantTypesOf(it).map((type) => labelOf(GRANT_TYPES, type))),
      },
      { label: "Open to", cell: audience },
    ],
  });
  const actions = may("administer", realm) && [
    samlButton(realm, "clients", "client"),
    linkButton("New client", path`/realms/${realm}/clients/-/new`, { tone: "primary", icon: "plus" }),
  ];
  const head = { title: "Clients", lead: "The applications and services that get tokens from this realm.", actions };
  return page(
    head,
    clients.length > 0 && finder(view, [{ name: "q", label: "Name or id" }]),
    card({ flush: true }, list),
  );
}

/** @type {Page} */
export function newClientPage({ realm, query }) {
  const forSaml = query.get("protocol") === "saml";
  const list = path`/realms/${realm}/clients`;
  const kinds = Object.entries(KINDS).map(([kind, { label }]) => [kind, label]);
  const parts = forSaml
    ? NEW_SAML
    : [
        select("kind", "Kind", kinds, "Everything but the id can be changed later."),
        { ...CLIENT_ID, required: true },
        NAME,
        REDIRECT_URIS,
        SCOPE,
        TRUSTED,
      ];
  const options = converted(parts, {}, async ({ kind, ...settings }) => {
    const client = await send("POST", list, {
      ...(forSaml ? { protocol: "saml" } : KINDS[kind].settings),
      ...settings,
    });
    await navigate(href(`${list}/${client.id}`));
    if (!client.client_secret) return toast("The client was created.");
    return secretDialog({ title: "The client was created", lead: "This is its secret.", secret: client.client_secret });
  });
  const fields = form({ ...options, label: "Create client", cancel: () => navigate(href(list)) });
  return page({ title: forSaml ? "New SAML client" : "New client", crumbs: [["Clients", list]] }, card({}, fields));
}
