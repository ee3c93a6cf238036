//! The standard dialect: the RFCs as they are, with the defaults of RFC 9700.

use super::{Dialect, Endpoint, Lifetimes};

#[rustfmt::skip]
pub(super) const PROFILE: &[&str] = &[
    "name", "given_name", "family_name", "middle_name", "nickname", "preferred_username", "profile", "picture",
    "website", "gender", "birthdate", "zoneinfo", "locale", "updated_at",
];

pub const DIALECT: Dialect = Dialect {
    name: "standard",
    issuer_path: "",
    path_root: "",
    paths: &[
        (Endpoint::Token, "/token"),
        (Endpoint::Introspection, "/introspect"),
        (Endpoint::Userinfo, "/userinfo"),
        (Endpoint::Authorization, "/authorize"),
        (Endpoint::Interaction, "/signin"),
        (Endpoint::Discovery, "/.well-known/openid-configuration"),
        (Endpoint::Discovery, "/.well-known/oauth-authorization-server"),
        (Endpoint::ClientInfo, "/clientinfo"),
        (Endpoint::Jwks, "/jwks"),
        (Endpoint::PushedAuthorization, "/par"),
        (Endpoint::Revocation, "/revoke"),
        (Endpoint::Registration, "/register"),
        (Endpoint::DeviceAuthorization, "/device_authorization"),
        (Endpoint::DeviceVerification, "/device"),
        (Endpoint::EndSession, "/logout"),
        (Endpoint::Account, "/account"),
        (Endpoint::MailLink, "/link"),
        (Endpoint::UpstreamCallback, "/upstream/callback"),
        (Endpoint::CheckSession, "/check_session"),
    ],
    lifetimes: Lifetimes {
        pushed_request: 60,
        code: 60,
        access_token: 600,
        id_token: 600,
        refresh_token: 30 * 86_400,
        session_idle: 1800,
        session: 12 * 3600,
    },
    identity_scopes: &[
        ("openid", &[]),
        ("profile", PROFILE),
        ("email", &["email", "email_verified"]),
        ("address", &["address"]),
        ("phone", &["phone_number", "phone_number_verified"]),
        ("groups", &["groups"]),
        ("organizations", &["organizations"]),
        ("offline_access", &[]),
    ],
    hidden_scopes: Vec::new,
    default_scopes: &[],
    callback_suffix: "",
    token_ttl_ranges: None,
    conventions: &[],
    aliases: &[],
    refused_parameters: &[],
    post_message_mode: "post_message",
    errors: &[],
    headers: &[],
    json_media_type: "application/json",
    metadata: &[],
    vendor_api: None,
};
