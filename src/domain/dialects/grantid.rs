//! GrantID. A subscription is a realm.

use super::{Convention, Dialect, Endpoint, Lifetimes, standard};

pub const DIALECT: Dialect = Dialect {
    name: "grantid",
    paths: &[
        (Endpoint::Token, "/connect/token"),
        (Endpoint::Introspection, "/connect/introspect"),
        (Endpoint::Userinfo, "/connect/userinfo"),
        (Endpoint::Authorization, "/connect/authorize"),
        (Endpoint::Revocation, "/connect/revocation"),
        (Endpoint::EndSession, "/connect/endsession"),
        (Endpoint::CheckSession, "/connect/checksession"),
        (Endpoint::Jwks, "/.well-known/openid-configuration/jwks"),
    ],
    // The session must not go idle before the access token expires.
    lifetimes: Lifetimes { access_token: 3000, id_token: 300, session_idle: 3600, ..standard::DIALECT.lifetimes },
    identity_scopes: &[
        ("openid", &[]),
        ("profile", &["name", "email", "phone"]),
        ("name", &["name"]),
        ("email", &["email"]),
        ("phone", &["phone"]),
        ("offline_access", &[]),
    ],
    conventions: &[
        Convention::ClaimsInIdToken,
        Convention::NotBefore,
        Convention::ScopeAsArray,
        Convention::IssuerInAudience,
        Convention::ApisSeeOwnScopes,
        Convention::AmrAsText,
        Convention::HexTokens,
    ],
    ..standard::DIALECT
};
