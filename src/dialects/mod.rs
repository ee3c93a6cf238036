//! Dialects: what differs between the providers that a realm can stand in for, as data that the core reads.

mod anva;
mod grantid;
mod okta;
mod standard;

use std::{ops::RangeInclusive, sync::Arc};

use actix_web::HttpResponse;
use futures_util::future::LocalBoxFuture;

pub use annalist_projections::convention::Convention;

use crate::{
    app::{App, Site},
    http::Request,
};

pub const DEFAULT: &Dialect = &standard::DIALECT;
pub const ALL: &[&Dialect] = &[DEFAULT, &anva::DIALECT, &grantid::DIALECT, &okta::DIALECT];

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

/// A provider's own code for an error: at this endpoint, for this cause, that code. A cause is the standard code, or
/// the finer one that an error may carry.
pub type Rewording = (Endpoint, &'static str, &'static str);

/// Answers a path below the realm's URL, if it belongs to an API that only this provider has.
pub type OwnApi =
    for<'a> fn(&'a Arc<App>, &'a Arc<Site>, &'a str, &'a mut Request<'_>) -> LocalBoxFuture<'a, Option<HttpResponse>>;

#[derive(Debug)]
pub struct Dialect {
    pub name: &'static str,
    /// What the issuer adds to the realm's URL.
    pub issuer_path: &'static str,
    /// Below the realm's URL. An endpoint's first path is the one that is advertised. One that is not here has the
    /// standard dialect's.
    pub paths: &'static [(Endpoint, &'static str)],
    pub lifetimes: Lifetimes,
    /// What a client's `access_token_ttl` and `refresh_token_ttl` may be, if the provider is stricter than we are.
    pub token_ttl_ranges: Option<[RangeInclusive<u32>; 2]>,
    /// The built-in scopes, and the claims that each gives.
    pub identity_scopes: &'static [(&'static str, &'static [&'static str])],
    pub conventions: &'static [Convention],
    pub errors: &'static [Rewording],
    pub json_media_type: &'static str,
    pub own_api: Option<OwnApi>,
    /// Lists of the discovery document that the provider has otherwise.
    pub metadata: &'static [(&'static str, &'static [&'static str])],
}

impl Dialect {
    pub fn all_paths(&self) -> impl Iterator<Item = &'static (Endpoint, &'static str)> {
        let own = self.paths;
        own.iter()
            .chain(DEFAULT.paths.iter().filter(move |(endpoint, _)| own.iter().all(|(known, _)| known != endpoint)))
    }

    pub fn path(&self, endpoint: Endpoint) -> &'static str {
        self.all_paths().find(|(known, _)| *known == endpoint).map_or("", |(_, path)| path)
    }

    pub fn endpoint(&self, path: &str) -> Option<Endpoint> {
        self.all_paths().find(|(_, known)| *known == path).map(|(endpoint, _)| *endpoint)
    }
}
