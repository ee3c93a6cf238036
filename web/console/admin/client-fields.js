// The fields of a client, in the groups in which its tabs show them.
import { visible } from "../kit/format.js";
import { rolesField } from "./roles.js";
import { onOrOff } from "./schema.js";
import {
  choices,
  emptiable,
  expiry,
  flag,
  lifetimes,
  limiting,
  lines,
  number,
  secondFactor,
  select,
  text,
} from "./settings-form.js";
import { organizationsField, STANDARD_CLAIMS } from "./user-fields.js";

/** @import { Json } from "../kit/api.js" */
/** @import { Part, Setting } from "./settings-form.js" */

/** The last three are the privileged ones. */
export const GRANT_TYPES = [
  ["authorization_code", "Authorization code"],
  ["refresh_token", "Refresh token"],
  ["client_credentials", "Client credentials"],
  ["urn:ietf:params:oauth:grant-type:device_code", "Device code"],
  ["implicit", "Implicit"],
  ["password", "Password"],
  ["urn:ietf:params:oauth:grant-type:jwt-bearer", "JWT bearer"],
  ["urn:ietf:params:oauth:grant-type:token-exchange", "Token exchange"],
];

export const AUTH_METHODS = [
  ["", "Secret"],
  ["client_secret_basic", "Secret, by Basic only"],
  ["client_secret_post", "Secret, in the form only"],
  ["client_secret_jwt", "JWT signed with the secret"],
  ["private_key_jwt", "JWT signed with a private key"],
  ["tls_client_auth", "Certificate from an authority"],
  ["self_signed_tls_client_auth", "Self-signed certificate"],
  ["none", "None (a public client)"],
];

const RESPONSE_TYPES = [
  "code",
  "id_token",
  "token",
  "id_token token",
  "code id_token",
  "code token",
  "code id_token token",
];

export const CLIENT_ID = {
  ...text("client_id", "Client id", "What the application calls itself. It cannot be changed."),
  mono: true,
};
export const NAME = text("client_name", "Name", "What people see when they sign in.");
export const REDIRECT_URIS = lines("redirect_uris", "Redirect URIs", "They must match exactly.");
export const SCOPE = {
  ...text("scope", "Scopes", "Separated by spaces. If empty, the standard identity scopes."),
  mono: true,
  isWords: true,
};
export const TRUSTED = flag("trusted", "Skip the consent page", "For the organization's own applications.");
const EXPIRY = expiry(
  "The client expires",
  "From then on it is refused.",
  "The client expires at once, and is refused everywhere.",
);

/** @param {Json} client @returns {string[]} */
export const grantTypesOf = (client) => client.grant_types ?? ["authorization_code"];

/** @type {Part[]} */
export const GENERAL = [
  NAME,
  REDIRECT_URIS,
  {
    ...choices("grant_types", "Grant types", GRANT_TYPES),
    show: (value) => grantTypesOf({ grant_types: value }),
    take: (typed) => typed ?? [],
  },
  SCOPE,
  TRUSTED,
  lines("allowed_origins", "Further browser origins", "Those of the redirect URIs are allowed already."),
  EXPIRY,
  { heading: "Signing out" },
  lines("post_logout_redirect_uris", "Redirect URIs after sign-out"),
  text("backchannel_logout_uri", "Back-channel logout URI"),
  text("frontchannel_logout_uri", "Front-channel logout URI"),
  { heading: "On the consent page" },
  text("client_uri", "Home page"),
  text("logo_uri", "Logo"),
  text("policy_uri", "Privacy policy"),
  text("tos_uri", "Terms of service"),
];

export const SAML_METADATA = {
  ...text("saml_metadata", "Its metadata", "The XML gives its entity ID, consumer URLs, keys and logout service."),
  type: "textarea",
  mono: true,
  upload: { accept: ".xml" },
};
export const CONSUMER_URLS = lines("redirect_uris", "Consumer URLs", "The first is the default.");

/** In place of the general ones, for a SAML client. @type {Part[]} */
export const SAML = [
  NAME,
  SAML_METADATA,
  CONSUMER_URLS,
  text("saml_logout_url", "Logout URL", "Where it takes logout messages by Redirect. If empty, its metadata's."),
  TRUSTED,
  EXPIRY,
  { heading: "Assertions" },
  select("name_id_format", "NameID", [
    ["", "What it asks for"],
    ["persistent", "Persistent: the subject"],
    ["transient", "Transient"],
    ["email", "The verified e-mail address"],
    ["unspecified", "Unspecified: the username"],
  ]),
  { ...SCOPE, hint: "Their claims, and those of its mappers, become attributes. If empty, openid profile email." },
  onOrOff("saml_encrypt_assertions", "Encrypt them", "By default, if its metadata marks a key for encryption."),
  flag("require_signed_request_object", "Require signed requests", "Its metadata may require them anyway."),
];

/** @param {string | null} method @param {Json} client */
function harmOfMethod(method, { client_id: id, secrets }) {
  const ofSecrets = [
    `The secrets of ${visible(id)} are withdrawn for good. The running application breaks until it stops sending one.`,
    "If you make it confidential again, it needs a new secret.",
  ];
  const ofAll = `Anyone can then present themselves as ${visible(id)}, with no proof.`;
  return method === "none" ? [...(secrets.length > 0 ? ofSecrets : []), ofAll] : [];
}

/** @type {Part[]} */
export const CREDENTIALS = [
  { ...select("token_endpoint_auth_method", "How it proves itself", AUTH_METHODS), harm: harmOfMethod },
  limiting(
    lines("ip_patterns", "Only from these addresses", "Addresses or ranges. If empty, from anywhere."),
    "the client is accepted from any address",
  ),
  {
    heading: "Its public keys",
    hint: "For a private key, a self-signed certificate, signed requests or encryption. Give one of the two.",
  },
  text("jwks_uri", "Key set URL"),
  { name: "jwks", label: "Key set", type: "json", hint: "A JWK set, as the application gave it." },
  { heading: "Its certificate", hint: "For a certificate from an authority. Give one of the three." },
  text("tls_client_auth_subject_dn", "Subject"),
  text("tls_client_auth_san_dns", "DNS name"),
  text("tls_client_auth_san_uri", "URI"),
];

/** @type {Part[]} */
export const TOKENS = [
  select("access_token_format", "Access tokens", [
    ["reference", "Opaque, checked by introspection"],
    ["jwt", "JWT"],
  ]),
  select("subject_type", "Subject", [
    ["public", "The same as other clients see"],
    ["pairwise", "Pairwise, its own"],
  ]),
  flag("dpop_bound_access_tokens", "Bind tokens to a DPoP key"),
  flag("tls_client_certificate_bound_access_tokens", "Bind tokens to its certificate"),
  number("refresh_grace_seconds", "Seconds in which a refresh may be repeated"),
  flag("claims_in_id_token", "Put its scopes' claims into the ID token too"),
  emptiable(lines("default_scopes", "Scopes that it gets unasked", "If empty, the dialect's.")),
  lines("audiences", "Further audiences", "What its access tokens have in aud besides their APIs."),
  ...lifetimes("realm"),
];

/** @param {Json} realm with its definitions @returns {Part[]} */
export function roleSettings(realm) {
  const hint = "The roles that these include, and the client's own, are named too. If nothing is chosen, all are.";
  return [
    { heading: "Roles in its tokens" },
    rolesField(realm, "roles", "Roles that it holds itself", "For the tokens of its client credentials."),
    limiting(
      emptiable(rolesField(realm, "token_roles", "Name only these of a person's roles", hint)),
      "its tokens name all of a person's roles",
    ),
  ];
}

/** @type {Part[]} */
export const REQUESTS = [
  select("profile", "Security profile", [
    ["", "None"],
    ["fapi2", "FAPI 2.0"],
  ]),
  flag("require_pkce", "Require PKCE"),
  flag("require_pushed_authorization_requests", "Require pushed authorization requests"),
  flag("require_signed_request_object", "Require signed request objects"),
  choices("response_types", "Response types", RESPONSE_TYPES, "If none is chosen, code."),
];

/**
 * @param {Json} realm with its definitions
 * @param {string} name
 * @param {string} label
 * @param {string} hint
 * @returns {Setting}
 */
export function claimsField(realm, name, label, hint) {
  return choices(name, label, [...realm.claims.map((/** @type {Json} */ it) => it.name), ...STANDARD_CLAIMS], hint);
}

/** @param {Json} realm with its definitions @returns {Part[]} */
export function requirements(realm) {
  return [
    { heading: "What it requires" },
    secondFactor("Require a second factor", (client) => `the users of ${visible(client.client_id)}`),
    claimsField(
      realm,
      "required_claims",
      "Required claims",
      "A person who lacks one is asked for it, if they may set it, and is otherwise refused.",
    ),
    organizationsField(realm, "Those that it may act for."),
  ];
}
