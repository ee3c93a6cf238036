//! An upstream provider that people may sign in through.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How Annalist proves itself at a provider's token endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProviderAuthMethod {
    ClientSecretBasic,
    ClientSecretPost,
    None,
}

/// How a provider sends its answer back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProviderResponseMode {
    Query,
    FormPost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LinkTarget {
    Username,
    /// SCIM's `externalId`, or the directory's id.
    ExternalId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct LinkBy {
    /// The provider's field. People must not be able to choose its value.
    pub claim: String,
    pub to: LinkTarget,
}

/// A `[[providers]]` table of a realm file, less its `client_secret`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ProviderSettings {
    /// For `idp` and login history: letters, digits, `-`, `_` and `.`.
    pub name: String,
    /// The text of its button. By default, the name.
    pub display_name: Option<String>,
    /// A well-known service, which gives the settings that are not set here.
    pub preset: Option<String>,
    /// For a preset whose issuer differs by tenant.
    pub tenant: Option<String>,
    /// An OpenID provider's, exactly as its discovery document names it. Its endpoints are discovered.
    pub issuer: Option<String>,
    /// A plain OAuth 2 provider has the three endpoints in place of an issuer.
    pub authorization_endpoint: Option<String>,
    /// A plain OAuth 2 provider has the three endpoints in place of an issuer.
    pub token_endpoint: Option<String>,
    /// A plain OAuth 2 provider has the three endpoints in place of an issuer.
    pub userinfo_endpoint: Option<String>,
    /// A SAML provider's metadata, as XML or as its URL, in place of an issuer.
    pub saml_metadata: Option<String>,
    /// As the provider gave it. For a SAML provider it is our entity ID, by default the URL of our metadata.
    pub client_id: String,
    /// How the secret is sent. By default by Basic, unless discovery offers only the form or there is no secret.
    pub token_endpoint_auth_method: Option<ProviderAuthMethod>,
    /// What is asked for. By default `openid profile email`, and nothing from a plain OAuth 2 provider.
    pub scope: Option<String>,
    /// On unless it is false, which is only for a provider that refuses PKCE.
    pub pkce: Option<bool>,
    /// By default `query`. Apple needs `form_post`, which needs a realm on https.
    pub response_mode: Option<ProviderResponseMode>,
    /// Whether its redirect URI ends in `/upstream/callback/<name>`, so that no other provider's answer can pass for its.
    pub own_redirect_uri: bool,
    /// The audiences that its ID tokens may have beside `client_id`, such as ZITADEL's project.
    pub trusted_audiences: Vec<String>,
    /// For `sub` and each claim here, the provider's field that holds it. An empty text leaves a claim out.
    pub claim_map: BTreeMap<String, String>,
    /// The provider's field that lists a person's groups. By default, `groups`.
    pub groups_claim: Option<String>,
    /// For each of the provider's groups, the group here that its members are in. It is brought at each sign-in.
    pub group_map: BTreeMap<String, String>,
    /// Links a person to the account that SCIM or a directory made for them, like `{ claim = "oid", to = "external_id" }`.
    pub link_by: Option<LinkBy>,
    /// Whoever signs in with an e-mail address of one of these domains is sent to it.
    pub domains: Vec<String>,
    /// Whether its word that a second factor was proved counts as one here.
    pub trust_second_factor: bool,
    /// Whether a stranger gets an account. On unless it is false.
    pub create_accounts: Option<bool>,
    /// Whether the provider's `email_verified` is believed. On unless it is false.
    pub trust_email_verified: Option<bool>,
    /// Whether the accounts that it made may also sign in without it: by a password, a passkey or another provider.
    pub allow_local_sign_in: bool,
    /// It has no button, and is reached by `idp` only.
    pub hidden: bool,
}
