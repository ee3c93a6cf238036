// Upstream providers, by OpenID, plain OAuth 2 or SAML.
import { queryString } from "../kit/api.js";
import { visible } from "../kit/format.js";
import { copyable, facts } from "../kit/layout.js";
import { connectionCard, secretOffer } from "./connection.js";
import { muted, urlOf } from "./parts.js";
import { flag, flagOn, lines, pairs, select, text } from "./settings-form.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Part, Setting } from "./settings-form.js" */

const CLIENT_SECRET = {
  ...text("client_secret", "Client secret", "The one that the provider gave you."),
  type: "password",
};
const NOT_FOR_SAML = [
  ...["preset", "tenant", "issuer", "scope", "token_endpoint_auth_method", "pkce", "response_mode", "own_redirect_uri"],
  ...["authorization_endpoint", "token_endpoint", "userinfo_endpoint", "trusted_audiences"],
];

/** @param {Json} provider or the query of the page that makes one */
const isSaml = (provider) => Boolean(provider?.saml_metadata) || provider?.protocol === "saml";

/** @param {"provider" | "directory"} noun @returns {Setting} */
export function localSignIn(noun) {
  /** @param {boolean} isAllowed */
  const harm = (isAllowed) => [
    isAllowed
      ? `Someone who sets a password or a passkey can go on signing in after the ${noun} has removed them.`
      : "The accounts that it made can no longer sign in with a password of their own, or with a passkey alone.",
  ];
  return {
    ...flag("allow_local_sign_in", "Let the accounts that it made sign in without it, as with a password"),
    harm,
  };
}

/** @param {Json} provider @returns {Part[]} */
const openId = (provider) => [
  select("preset", "Preset", [
    ["", "None"],
    ["google", "Google"],
    ["microsoft", "Microsoft"],
    ["linkedin", "LinkedIn"],
    ["facebook", "Facebook"],
  ]),
  text("tenant", "Tenant", "For a preset whose issuer differs by tenant."),
  text("issuer", "Issuer", "For an OpenID provider with no preset. Its endpoints are discovered."),
  { ...text("client_id", "Client id", "The one that the provider gave you."), required: true },
  !provider?.name && CLIENT_SECRET,
];

/** @type {Part[]} */
const SAML = [
  {
    ...text("saml_metadata", "Its metadata", "The URL of its SAML metadata, or the XML itself."),
    type: "textarea",
    mono: true,
    required: true,
    upload: { accept: ".xml" },
  },
  text("client_id", "Our entity ID", "If empty, the URL of our metadata."),
];

/** @type {Part[]} */
const PROTOCOL = [
  { heading: "Protocol", hint: "The endpoints are for a plain OAuth 2 provider, in place of an issuer." },
  text("scope", "Scopes to ask for"),
  select("token_endpoint_auth_method", "How the secret is sent", [
    ["", "Default"],
    ["client_secret_basic", "By Basic"],
    ["client_secret_post", "In the form"],
    ["none", "There is none"],
  ]),
  flagOn("pkce", "Use PKCE"),
  text("authorization_endpoint", "Authorization endpoint"),
  text("token_endpoint", "Token endpoint"),
  text("userinfo_endpoint", "Userinfo endpoint"),
];

/** @type {Part[]} */
const WORKFORCE = [
  { heading: "Workforce" },
  lines("domains", "E-mail domains", "Whoever signs in with an address of one is sent to this provider."),
  text("groups_claim", "Its field that lists groups", "If empty, groups."),
  pairs("group_map", "Our groups for its groups", "Finance-EU = finance", { splitsLast: true }),
  text(
    "link_by.claim",
    "Its field that finds a provisioned account",
    "For accounts that SCIM or a directory made. People must not be able to choose its value.",
  ),
  select("link_by.to", "That field is compared with", [
    ["", "Nothing"],
    ["external_id", "The id from SCIM or the directory"],
    ["username", "The username"],
  ]),
  {
    ...flag("trust_second_factor", "Believe it when it says that a second factor was proved"),
    take: (isTrusted) => isTrusted || undefined,
    harm: (isTrusted) => (isTrusted ? ["Whoever it says proved a second factor is not asked for one here."] : []),
  },
];

/** @param {Json} provider @returns {Part[]} */
function fields(provider) {
  const trustsAddresses = isSaml(provider)
    ? flag("trust_email_verified", "Take the addresses that it gives as verified")
    : flagOn("trust_email_verified", "Believe it when it says that an address is verified");
  return [
    text("display_name", "Display name", "On its button."),
    ...(isSaml(provider) ? SAML : openId(provider)),
    { heading: "Accounts" },
    flagOn("create_accounts", "Create an account for someone new"),
    trustsAddresses,
    localSignIn("provider"),
    flag("hidden", "Show no button for it"),
    pairs("claim_map", "Its fields for our claims", "email = mail"),
    ...WORKFORCE,
    ...(isSaml(provider) ? [] : PROTOCOL),
  ];
}

/** What a SAML provider's administrator needs. @param {Json} realm @param {Json} provider */
function ourSide(realm, { name, client_id }) {
  const metadata = `${urlOf(realm)}/saml/sp/metadata`;
  return facts([
    ["Our metadata", copyable(metadata + queryString({ provider: client_id && name }))],
    ["Our entity ID", copyable(client_id || metadata)],
    ["Our consumer URL", copyable(`${urlOf(realm)}/saml/sp/acs`)],
  ]);
}

/** Its two fields are one setting, which goes when both are emptied. @param {Json} patch @param {Json} current */
function withWholeLink(patch, current) {
  const parts = Object.values({ ...current.link_by, ...patch.link_by });
  return patch.link_by && parts.every((part) => part === null) ? { ...patch, link_by: null } : patch;
}

/** @type {import("./definition-kinds.js").Kind} */
export const PROVIDERS = {
  title: "Providers",
  noun: "provider",
  inEvents: "provider",
  lead: "Other identity providers that people can sign in through.",
  key: text("name", "Name"),
  hasSaml: true,
  fields: (_, provider) => fields(provider),
  elsewhere: (provider) => (isSaml(provider) ? NOT_FOR_SAML : ["saml_metadata"]),
  completed: withWholeLink,
  columns: [
    { label: "Display name", cell: (it) => (it.display_name ? visible(it.display_name) : muted("—")) },
    {
      label: "Provider",
      cell: (it) => (isSaml(it) ? "SAML" : visible(it.preset ?? it.issuer ?? it.authorization_endpoint ?? "")),
    },
    { label: "Button", cell: (it) => (it.hidden ? muted("Hidden") : "Shown") },
  ],
  removal: [
    "Nobody can sign in through it any more.",
    "The sessions and tokens of everyone who signed in through it end at once, and do not come back with it.",
    "People who have no other way in are shut out.",
  ],
  above: (realm, route, it) =>
    connectionCard(
      realm.name,
      route,
      isSaml(it) ? ourSide(realm, it) : secretOffer(realm.name, route, it, CLIENT_SECRET),
    ),
};
