//! Dialects: what differs between the providers that a realm can stand in for, as data that the core reads.

mod anva;
mod authentigate;
mod gluu;
mod grantid;
pub mod keycloak;
mod okta;
mod rewording;
mod standard;

use std::ops::RangeInclusive;

pub use annalist_projections::convention::Convention;
use annalist_projections::realm::ScopeSettings;

pub use self::rewording::Rewording;

pub const DEFAULT: &Dialect = &standard::DIALECT;
pub const ALL: &[&Dialect] = &[
    DEFAULT,
    &anva::DIALECT,
    &authentigate::DIALECT,
    &gluu::DIALECT,
    &grantid::DIALECT,
    &keycloak::DIALECT,
    &okta::DIALECT,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Discovery,
    Jwks,
    Authorization,
    PushedAuthorization,
    Token,
    Userinfo,
    ClientInfo,
    Introspection,
    Revocation,
    Registration,
    DeviceAuthorization,
    /// Where a person types a device's code.
    DeviceVerification,
    EndSession,
    CheckSession,
    /// A frame that tells a client's page whether our frames get their cookies.
    CookieCheck,
    /// Where the forms of a sign-in are posted.
    Interaction,
    Account,
    /// Where the links in mails lead.
    MailLink,
    /// The redirect URI that upstream providers are given.
    UpstreamCallback,
    /// Its URL is our entity ID as an identity provider.
    SamlMetadata,
    SamlSignOn,
    /// Begins a sign-in to a SAML application that has not asked for one.
    SamlStart,
    SamlLogout,
    /// Its URL is our entity ID at upstream SAML providers.
    SamlConsumerMetadata,
    /// Where those providers post their responses.
    SamlConsumer,
}

/// In seconds.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    pub pushed_request: u32,
    pub code: u32,
    pub access_token: u32,
    pub id_token: u32,
    pub refresh_token: u32,
    pub session_idle: u32,
    pub session: u32,
}

/// An API that only one provider has, beside the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VendorApi {
    Okta,
}

#[derive(Debug)]
pub struct Dialect {
    pub name: &'static str,
    /// What the issuer adds to the realm's URL.
    pub issuer_path: &'static str,
    /// The start of `paths` that a realm's own `issuer_path` replaces.
    pub path_root: &'static str,
    /// Below the realm's URL. An endpoint's first path is the one that is advertised. One that is not here has the
    /// standard dialect's.
    pub paths: &'static [(Endpoint, &'static str)],
    pub lifetimes: Lifetimes,
    /// What a client's `access_token_ttl` and `refresh_token_ttl` may be, if the provider is stricter than we are.
    pub token_ttl_ranges: Option<[RangeInclusive<u32>; 2]>,
    /// The built-in scopes, and the claims that each gives.
    pub identity_scopes: &'static [(&'static str, &'static [&'static str])],
    /// Those of them that are hidden. Each applies unasked to a client that has no `default_scopes`.
    pub hidden_scopes: fn() -> Vec<ScopeSettings>,
    /// The `default_scopes` of a client that has none.
    pub default_scopes: &'static [&'static str],
    /// What follows the provider's name in a redirect URI of its own.
    pub callback_suffix: &'static str,
    pub conventions: &'static [Convention],
    /// The provider's own names for parameters and client metadata, each with ours.
    pub aliases: &'static [(&'static str, &'static str)],
    /// Token parameters of the provider's that are refused, since ignoring them would give another token than was meant.
    pub refused_parameters: &'static [&'static str],
    /// The `response_mode` that asks for `postMessage`.
    pub post_message_mode: &'static str,
    pub errors: &'static [Rewording],
    /// Headers that the provider's answers have otherwise.
    pub headers: &'static [(Endpoint, &'static str, &'static str)],
    pub json_media_type: &'static str,
    pub vendor_api: Option<VendorApi>,
    /// Lists of the discovery document that the provider has otherwise.
    pub metadata: &'static [(&'static str, &'static [&'static str])],
}

impl Dialect {
    /// Each endpoint's paths below the URL of a realm, which may have an `issuer_path` of its own.
    pub fn paths_under(&self, issuer_path: Option<&str>) -> Vec<(Endpoint, String)> {
        let moved = |path: &str| match issuer_path {
            Some(root) => format!("{root}{}", path.strip_prefix(self.path_root).unwrap_or(path)),
            None => path.to_owned(),
        };
        let is_missing = |endpoint: &Endpoint| self.paths.iter().all(|(known, _)| known != endpoint);
        let all = self.paths.iter().chain(DEFAULT.paths.iter().filter(|(endpoint, _)| is_missing(endpoint)));
        all.map(|(endpoint, path)| (*endpoint, moved(path))).collect()
    }
}
