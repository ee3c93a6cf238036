// One client: its settings, its secrets, and who may enter it.
import { eventList } from "../history/event-list.js";
import { asOf } from "../investigation/as-of.js";
import { lifeOf } from "../investigation/client-life.js";
import { get, now, path, queryString, send } from "../kit/api.js";
import { formDialog, secretDialog } from "../kit/dialog.js";
import { shortId, time } from "../kit/format.js";
import { badge, button, card, copyable, facts, linkButton, page, tabs } from "../kit/layout.js";
import { reviser } from "../kit/revision.js";
import { refresh } from "../kit/router.js";
import { may, session } from "../kit/session.js";
import { empty, notice } from "../kit/states.js";
import { table } from "../kit/table.js";
import { assignment } from "./assignments.js";
import {
  CLIENT_ID,
  CREDENTIALS,
  GENERAL,
  REQUESTS,
  requirements,
  roleSettings,
  SAML,
  TOKENS,
} from "./client-fields.js";
import { isSaml, standing } from "./clients.js";
import { gateOf } from "./gates.js";
import { mappersOf, tokenPreview } from "./mappers.js";
import { drastic, offer, urlOf } from "./parts.js";
import { definitionsOf } from "./roles.js";
import { remaining } from "./schema.js";
import { editor, select, withDefaults } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Part } from "./settings-form.js" */

const CHANGES = [
  ...["ClientCreated", "ClientChanged", "ClientSecretSet", "ClientSecretsWithdrawn", "ClientDisabled", "ClientEnabled"],
  ...["ClientDeleted", "ClientContained", "ClientReleased", "ClientAssigned", "ClientUnassigned", "ReasonStated"],
  ...["ClientContactAdded", "ClientContactsCleared"],
];
const ROUTE = "/realms/{realm}/clients";
const NOT_IN_A_FORM = [
  ...["client_secret", "disabled", "revision", "mappers", "protocol"],
  ...["access", "assigned_users", "assigned_groups", "assigned_roles", "organizations"],
];
const OVERLAPS = [
  ["0", "At once"],
  ["3600", "In an hour"],
  ["86400", "In a day"],
  ["604800", "In a week"],
  ["2592000", "In 30 days"],
];

/** @param {string} route @param {Json} client */
async function resetSecret(route, client) {
  const renewed = await formDialog({
    title: `Reset the secret of ${client.client_id}`,
    lead: "The new secret is shown once. When the old one stops working, whatever still uses it gets no more tokens.",
    fields: [
      select("overlap_seconds", "The old secret stops working", OVERLAPS, "If it has leaked, choose at once."),
      { name: "reason", label: "Reason", required: true, hint: "It is kept in the log with your name." },
    ],
    label: "Reset secret",
    tone: "danger",
    submit: ({ overlap_seconds: overlap, reason }) =>
      send("POST", `${route}/secret`, { overlap_seconds: Number(overlap) }, { reason }),
  });
  if (renewed) await secretDialog({ title: "New client secret", secret: renewed.result.client_secret }).then(refresh);
}

/** @param {string} realm @param {string} route @param {Json} client */
function secrets(realm, route, client) {
  const usesOne =
    client.secrets.length > 0 || (client.token_endpoint_auth_method ?? "client_secret").startsWith("client_secret");
  const list = table({
    label: "Secrets",
    rows: /** @type {Json[]} */ (client.secrets),
    empty: empty("It has no secret"),
    columns: [
      { label: "Secret", class: "mono", cell: (it) => shortId(it.id) },
      { label: "Status", cell: (it) => (Date.parse(it.expires_at) <= now() ? badge("Ended") : badge("Works", "good")) },
      { label: "Created", cell: (it) => time(it.created_at) },
      { label: "Ends", cell: (it) => time(it.expires_at) ?? "Never" },
    ],
  });
  const actions = may("administer", realm) && button("Reset secret", () => resetSecret(route, client));
  return (
    usesOne && card({ title: "Secrets", lead: "A secret is shown only when it is made.", actions, flush: true }, list)
  );
}

/** @param {string} realm @param {string} route @param {Json} client */
function ending(realm, route, client) {
  const [{ client_id: id, disabled }, document] = [client, reviser(route, client)];
  const toggle = drastic({
    label: disabled ? "Enable" : "Disable",
    title: `${disabled ? "Enable" : "Disable"} ${id}`,
    consequences: disabled
      ? ["It can sign people in and get tokens again.", "Its earlier tokens stay ended."]
      : ["All its tokens stop working at once, for every user.", "Nobody can sign in to it until it is enabled again."],
    run: (reason) => document.patch({ disabled: !disabled }, { reason }),
    done: `The client was ${disabled ? "enabled" : "disabled"}.`,
    isMild: disabled,
  });
  const remove = drastic({
    label: "Delete",
    confirm: "Delete client",
    title: `Delete ${id}`,
    consequences: [
      "All its tokens and secrets stop working at once, and this cannot be undone.",
      client.from_metadata_document
        ? "Its metadata document cannot register it again. Its history stays."
        : "Its id becomes free. Its history stays.",
    ],
    run: document.remove,
    done: "The client was deleted.",
    leaveTo: path`/realms/${realm}/clients`,
  });
  return card(
    {},
    disabled
      ? offer("Enable the client", "It is disabled.", toggle)
      : offer("Disable the client", "It can be enabled again.", toggle),
    offer("Delete the client", "Its history stays.", remove),
  );
}

/** What its developer needs. @param {Json} realm its settings @param {Json} client */
function connection(realm, client) {
  const issuer = session.realms.find(({ name }) => name === realm.name)?.issuer ?? "";
  const [saml, own] = [`${urlOf(realm)}/saml`, queryString({ client_id: client.client_id })];
  const addresses = isSaml(client)
    ? [
        ["Its entity ID", copyable(client.client_id)],
        ["Our metadata", copyable(`${saml}/metadata${client.signing_kid ? own : ""}`)],
        ["Our entity ID", copyable(`${saml}/metadata`)],
        ["Our sign-on URL", copyable(`${saml}/sso`)],
        ["Link that signs in to it", copyable(`${saml}/start${own}`)],
      ]
    : [
        ["Client id", copyable(client.client_id)],
        ["Issuer", copyable(issuer)],
      ];
  const how = client.from_metadata_document ? ", from its metadata document" : ", by its own registration";
  const made = [time(client.created_at), client.self_registered && how];
  return card({}, facts([...addresses, ["Created", made]]));
}

/** @type {import("../kit/router.js").Page} */
export async function clientPage(view) {
  const { realm } = view;
  const [client, definitions] = await Promise.all([
    get(path`/realms/${realm}/clients/${view.params.client}`),
    definitionsOf(realm),
  ]);
  const [route, isPresent] = [path`/realms/${realm}/clients/${client.id}`, !client.deleted];
  const hasTokens = isPresent && !isSaml(client);
  /** @param {Part[]} parts */
  const edit = (parts) => editor(realm, parts, client, reviser(route, client).patch);
  const general = () =>
    isPresent
      ? [edit(isSaml(client) ? SAML : GENERAL), may("administer", realm) && ending(realm, route, client)]
      : notice("info", "This client was deleted.");
  const tokens = async () => {
    const ofRealm = Object.entries(definitions).filter(([, value]) => value !== null);
    const defaults = await get(path`/realms/${realm}/defaults`);
    return edit(withDefaults(TOKENS, { ...defaults, ...Object.fromEntries(ofRealm) }));
  };
  const access = [...requirements(definitions), ...roleSettings(definitions)];
  const advanced = async () => {
    if (isSaml(client)) return edit(await remaining(ROUTE, [CLIENT_ID, ...SAML, ...access], NOT_IN_A_FORM));
    const covered = [CLIENT_ID, ...SAML, ...GENERAL, ...CREDENTIALS, ...TOKENS, ...REQUESTS, ...access];
    const heading = { heading: "Further metadata", hint: "The names are those of OpenID dynamic registration." };
    return edit([...REQUESTS, heading, ...(await remaining(ROUTE, covered, NOT_IN_A_FORM))]);
  };
  return page(
    {
      title: client.client_name ?? client.client_id,
      crumbs: [["Clients", path`/realms/${realm}/clients`]],
      badges: standing(client),
      actions: [
        linkButton("Logins", path`/realms/${realm}/logins`, {}, { client: client.client_id }),
        linkButton("Investigate", path`/realms/${realm}/investigate`, {}, { client: client.id }),
      ],
    },
    tabs(view, [
      { id: "general", label: "General", render: () => [connection(definitions, client), general()] },
      hasTokens && {
        id: "credentials",
        label: "Credentials",
        render: () => [secrets(realm, route, client), edit(CREDENTIALS)],
      },
      isPresent && {
        id: "access",
        label: "Access",
        render: () => [assignment(realm, gateOf(realm, route, client), "Who may sign in"), edit(access)],
      },
      hasTokens && { id: "tokens", label: "Tokens", render: tokens },
      isPresent && {
        id: "mappers",
        label: "Mappers",
        render: () => [mappersOf(realm, route, client), hasTokens && tokenPreview(view, { client: client.id })],
      },
      isPresent && { id: "advanced", label: "Advanced", render: advanced },
      {
        id: "history",
        label: "History",
        render: async () => eventList(realm, { ...(await lifeOf(realm, client)), type: CHANGES.join() }),
      },
      { id: "as-of", label: "As of", render: () => asOf(view, route) },
    ]),
  );
}
