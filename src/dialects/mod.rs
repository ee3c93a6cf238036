//! Dialects: what differs between the providers that a realm can stand in for, as data that the core reads.

mod standard;

pub const DEFAULT: &Dialect = &standard::DIALECT;
pub const ALL: &[&Dialect] = &[DEFAULT];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Discovery,
    Jwks,
    Authorization,
    PushedAuthorization,
    Token,
    Userinfo,
    Introspection,
    Revocation,
    Registration,
    DeviceAuthorization,
    /// Where a person types a device's code.
    DeviceVerification,
    EndSession,
    CheckSession,
    /// Where the forms of a sign-in are posted.
    Interaction,
    Account,
    /// Where the links in mails lead.
    MailLink,
    /// The redirect URI that upstream providers are given.
    UpstreamCallback,
}

/// In seconds.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    pub code: u32,
    pub access_token: u32,
    pub id_token: u32,
    pub refresh_token: u32,
    pub session_idle: u32,
    pub session: u32,
}

#[derive(Debug)]
pub struct Dialect {
    pub name: &'static str,
    /// What the issuer adds to the realm's URL.
    pub issuer_path: &'static str,
    /// Below the realm's URL. An endpoint's first path is the one that is advertised.
    pub paths: &'static [(Endpoint, &'static str)],
    pub lifetimes: Lifetimes,
    /// The built-in scopes, and the claims that each gives.
    pub identity_scopes: &'static [(&'static str, &'static [&'static str])],
}

impl Dialect {
    pub fn path(&self, endpoint: Endpoint) -> &'static str {
        self.paths.iter().find(|(known, _)| *known == endpoint).map_or("", |(_, path)| path)
    }

    pub fn endpoint(&self, path: &str) -> Option<Endpoint> {
        self.paths.iter().find(|(_, known)| *known == path).map(|(endpoint, _)| *endpoint)
    }
}
