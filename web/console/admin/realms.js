// The list of realms, and a realm's own settings.
import { RULES } from "../investigation/finding-list.js";
import { Waiting, get, path, send } from "../kit/api.js";
import { formDialog, secretDialog } from "../kit/dialog.js";
import { visible } from "../kit/format.js";
import { button, card, copyable, facts, link, page, tabs } from "../kit/layout.js";
import { reviser } from "../kit/revision.js";
import { href, navigate } from "../kit/router.js";
import { may, reloadSession, session } from "../kit/session.js";
import { empty } from "../kit/states.js";
import { table } from "../kit/table.js";
import { GRANT_TYPES } from "./client-fields.js";
import { EID_PLACES, eidSettings } from "./eid.js";
import { drastic, historyTab, offer, titled, urlOf } from "./parts.js";
import { definitionsOf, rolesField } from "./roles.js";
import { fieldsOf, labelOf, onOrOff, remaining } from "./schema.js";
import {
  choices,
  converted,
  editor,
  flag,
  flagOn,
  lifetimes,
  lines,
  number,
  secondFactor,
  select,
  text,
  withDefaults,
} from "./settings-form.js";
import { themeSettings } from "./theme.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Page } from "../kit/router.js" */
/** @import { Part } from "./settings-form.js" */

const DISPLAY_NAME = text("display_name", "Display name", "What people see on the sign-in pages.");
/** A realm's document has these too, but they are not its settings. */
export const DEFINITIONS = [
  "claims",
  "scopes",
  "apis",
  "groups",
  "organizations",
  "providers",
  "rules",
  "policies",
  "keys",
  "roles",
  "hasMoreRoles",
  "directories",
];
const CLIENTS_MUST_FOLLOW = "Clients and APIs that still use the old issuer or endpoints fail until they are changed.";
const URL_FIELD = {
  ...text("url", "URL", "Only for a host of its own. It is the issuer, so every client must follow a change."),
  harm: (/** @type {string | null} */ url) => [
    `The issuer and every endpoint move to ${url ?? "the server's own URL"} at once.`,
    "If the host changes, people must sign in again, and their passkeys do not work there.",
    CLIENTS_MUST_FOLLOW,
  ],
};
const ISSUER_PATH = {
  ...text("issuer_path", "Issuer path", "What the issuer adds to the URL. If empty, the dialect's."),
  harm: (/** @type {string | null} */ to) => [
    `The issuer and the protocol's endpoints move to ${to ?? "the dialect's own path"} at once.`,
    CLIENTS_MUST_FOLLOW,
  ],
};

async function dialectField() {
  const { dialects } = await get("/realms", { limit: 1 });
  const field = select(
    "dialect",
    "Dialect",
    dialects,
    "The provider whose paths, defaults and tokens it stands in for.",
  );
  /** @param {string} dialect */
  const harm = (dialect) => [
    `Paths, default lifetimes and the shape of tokens become those of ${dialect} at once. The issuer may change too.`,
    CLIENTS_MUST_FOLLOW,
  ];
  return { ...field, harm, show: (/** @type {Json} */ value) => value ?? dialects[0] };
}

async function create() {
  const name = { ...text("name", "Name", "Small letters, digits and hyphens. It cannot be changed."), required: true };
  const options = converted([name, DISPLAY_NAME, await dialectField(), URL_FIELD], {}, (all) =>
    send("POST", "/realms", all),
  );
  const lead = "A realm is a tenant, with its own issuer, keys, users and clients. It cannot be removed.";
  const created = await formDialog({ title: "New realm", lead, label: "Create realm", ...options });
  if (!created) return;
  await reloadSession();
  await navigate(href(path`/realms/${created.result.name}/settings`));
}

/** @type {Page} */
export async function realmsPage() {
  await reloadSession();
  const start = (/** @type {string} */ name) => path`/realms/${name}` + (may("history", name) ? "" : "/users");
  const list = table({
    label: "Realms",
    rows: session.realms,
    columns: [
      {
        label: "Realm",
        cell: (it) => titled(it.display_name, start(it.name), it.display_name === it.name ? null : it.name),
      },
      { label: "Issuer", cell: (it) => copyable(it.issuer) },
      {
        label: "",
        class: "actions",
        cell: (it) => may("inspect", it.name) && link("Settings", path`/realms/${it.name}/settings`),
      },
    ],
    empty: empty("No realm yet", "A realm holds users and clients. Create one here, or apply a realm file."),
  });
  const actions = may("administer") && button("New realm", create, { tone: "primary", icon: "plus" });
  return page(
    { title: "Realms", lead: "Each has its own issuer, keys, users and clients.", actions },
    card({ flush: true }, list),
  );
}

/** @param {string | null} version */
const askedAgain = (version) =>
  version ? [`Nobody enters a client until they have accepted version ${visible(version)}.`] : [];

/** @type {Part[]} */
const SIGN_IN = [
  secondFactor("Require a second factor of everyone", () => "this realm's people"),
  flag("self_sign_up", "Let people create their own accounts"),
  flagOn("passwords.reset_by_mail", "Let people reset their password by mail"),
  { heading: "Terms", hint: "People accept them before they enter a client. Give both, or neither." },
  { ...text("terms.version", "Version of the terms", "Everyone is asked again when it changes."), harm: askedAgain },
  text("terms.url", "Where they can be read"),
  { heading: "Passwords" },
  number("passwords.min_length", "Minimum length"),
  lines("passwords.blocked", "Blocked words", "They add nothing to a password's strength."),
  { heading: "Guessing", hint: "One that is empty has its default." },
  number("passwords.lockout_failures", "Failures that lock an account"),
  number("passwords.lockout_seconds", "Seconds that a lock lasts"),
  number("failures_per_address", "Failures from one address in ten minutes"),
  number("passwords.requests_per_address", "Sign-ups or reset mails from one address in an hour"),
];

/** @type {Part[]} */
const TOKENS = [
  number("key_rotation_days", "Days between key rotations", "0 turns scheduled rotation off."),
  flagOn("session_management", "Offer OpenID session management"),
  text("default_audience", "Audience of a token that is for no API", "If empty, the issuer."),
  {
    ...text("introspection_script", "Introspection script", "A CEL expression that gives further claims."),
    type: "textarea",
    mono: true,
  },
  ...lifetimes("dialect"),
];

/** @type {Part[]} */
const REGISTRATION = [
  select("client_registration", "Who may register a client", [
    ["closed", "Only administrators"],
    ["token", "Whoever has the initial access token"],
    ["open", "Anyone"],
  ]),
  lines(
    "client_id_metadata_hosts",
    "Hosts whose URLs may serve as a client id",
    "For MCP clients. * takes any host. Removing a host ends the tokens of its clients.",
  ),
  number("registration_quota", "How many clients may register themselves"),
  lines("registration_scopes", "API scopes that they may have"),
  choices("registration_grant_types", "Privileged grant types that they may have", [
    ["client_credentials", "Client credentials, for an API's scopes"],
    ...GRANT_TYPES.slice(-3),
  ]),
  lines("registration_attributes", "Custom attributes that they may set"),
  number("registration_ttl", "Seconds that such a client lasts"),
  flag("registration_allows_trusted", "They may skip the consent page"),
];

/** @type {Part[]} */
const DETECTION = [
  { heading: "Thresholds", hint: "One that is empty has its default." },
  number("detection.window_minutes", "Minutes that a failure counts"),
  number("detection.spraying_accounts", "Accounts that one address fails on, for password spraying"),
  number("detection.spraying_addresses", "Addresses that each fail on another account, for spraying from many"),
  number("detection.brute_force_failures", "Failures on one account, for brute force"),
  number("detection.failures_before_success", "Failures before a success that is suspect"),
  number("detection.travel_km_per_hour", "Speed of impossible travel, in km/h"),
  number("detection.travel_min_km", "Least distance of impossible travel, in km"),
  number("detection.exported_people", "People that one administrator exports, for a mass export"),
  choices(
    "detection.disabled",
    "Rules that are off",
    Object.entries(RULES).filter(([rule]) => rule !== "safeguard_off"),
    `“${RULES.safeguard_off}” is always on. Switching a rule off, or making a threshold laxer, raises it.`,
  ),
];

/** @type {Part[]} */
const APPROVALS = [
  {
    ...flag(
      "require_approval",
      "A second person must approve each sensitive change",
      "Such as to roles, access, others' credentials, clients, providers, keys, policies and these settings. " +
        "Containment and other withdrawals of access never wait.",
    ),
    harm: (isRequired) =>
      isRequired
        ? [
            "From now on, a sensitive change waits until another administrator approves it.",
            "So does switching this off. Make sure that two people can sign in as administrators.",
          ]
        : ["Once this is approved, any one administrator can make any change alone."],
  },
];

async function conventions() {
  /** @type {{ const: string, description: string }[]} */
  const known = (await fieldsOf("/realms")).conventions.propertyNames.oneOf;
  const fields = known.map((it) =>
    onOrOff(`conventions.${it.const}`, labelOf(it.const), it.description.replaceAll("`", "")),
  );
  return [{ heading: "Conventions", hint: "Where this realm departs from its dialect." }, ...fields];
}

/** @param {string} realm */
function initialAccessToken(realm) {
  const renew = drastic({
    label: "New token",
    title: "Make a new initial access token",
    consequences: ["Any earlier token stops working at once.", "Clients that have registered are not affected."],
    run: async (reason) => {
      const token = Array.from(crypto.getRandomValues(new Uint8Array(32)), (byte) =>
        byte.toString(16).padStart(2, "0"),
      ).join("");
      await send("PATCH", path`/realms/${realm}`, { initial_access_token: token }, { reason }).catch((error) => {
        throw Object.assign(error, error instanceof Waiting && { secret: token });
      });
      return token;
    },
    done: (secret) => secretDialog({ title: "Initial access token", secret }),
  });
  return card({}, offer("Initial access token", "What a client presents in order to register itself.", renew));
}

/** What applications are pointed at. @param {string} issuer @param {string} url the realm's */
function addresses(issuer, url) {
  const documents = [
    ["OpenID discovery", copyable(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`)],
    ["SAML metadata", copyable(`${url}/saml/metadata`)],
  ];
  return card({}, facts(documents));
}

/** @type {Page} */
export async function settingsPage(view) {
  const [{ realm }, route] = [view, path`/realms/${view.realm}`];
  const [current, defaults] = await Promise.all([definitionsOf(realm), get(`${route}/defaults`)]);
  /** Each form has its own, so that each is shown what it has missed. */
  const patcher = () => reviser(route, current, DEFINITIONS).patch;
  /** @param {Part[]} parts */
  const edit = (parts) => {
    const [change, fields] = [patcher(), withDefaults(parts, defaults)];
    return editor(realm, fields, current, (patch, why) => change(patch, why).then(reloadSession));
  };
  const general = [
    { ...text("name", "Name"), readOnly: true },
    DISPLAY_NAME,
    await dialectField(),
    { ...URL_FIELD, readOnly: !may("administer") },
    ISSUER_PATH,
    number("erasure_delay_days", "Days from a request for erasure until the data is destroyed"),
    rolesField(
      current,
      "default_roles",
      "Default roles",
      "Each new account gets these, unless a realm file or an import makes it.",
    ),
  ];
  const covered = [...general, ...SIGN_IN, ...TOKENS, ...REGISTRATION, ...DETECTION, ...APPROVALS];
  const others = () =>
    remaining("/realms", covered, ["conventions", "theme", "scim", ...EID_PLACES, "initial_access_token", "revision"]);
  const issuer = session.realms.find(({ name }) => name === realm)?.issuer ?? "";
  return page(
    {
      title: "Realm settings",
      lead: [visible(current.display_name ?? realm), " issues its tokens as ", copyable(issuer)],
    },
    tabs(view, [
      { id: "general", label: "General", render: () => [addresses(issuer, urlOf(current)), edit(general)] },
      { id: "sign-in", label: "Sign-in", render: () => edit(SIGN_IN) },
      { id: "theme", label: "Theme", render: () => themeSettings(realm, current, patcher()) },
      { id: "eid", label: "eID", render: () => eidSettings(realm, current, patcher) },
      { id: "tokens", label: "Tokens", render: () => edit(TOKENS) },
      {
        id: "registration",
        label: "Registration",
        render: () => [edit(REGISTRATION), may("administer", realm) && initialAccessToken(realm)],
      },
      { id: "detection", label: "Detection", render: () => edit(DETECTION) },
      { id: "approvals", label: "Approvals", render: () => edit(APPROVALS) },
      { id: "advanced", label: "Advanced", render: async () => edit([...(await others()), ...(await conventions())]) },
      historyTab(realm, ["RealmCreated", "RealmChanged", "InitialAccessTokenSet"]),
    ]),
  );
}
