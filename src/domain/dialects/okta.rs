//! Okta. A realm is its org server, or with an `issuer_path` a custom server such as `/oauth2/default`.

use super::{Convention, Dialect, Endpoint, Lifetimes, VendorApi, rewording::at, standard};

const AUTHENTICATED: &[Endpoint] = &[Endpoint::Token, Endpoint::Introspection, Endpoint::Revocation];

pub const DIALECT: Dialect = Dialect {
    name: "okta",
    path_root: "/oauth2",
    paths: &[
        (Endpoint::Token, "/oauth2/v1/token"),
        (Endpoint::Introspection, "/oauth2/v1/introspect"),
        (Endpoint::Userinfo, "/oauth2/v1/userinfo"),
        (Endpoint::Authorization, "/oauth2/v1/authorize"),
        (Endpoint::Jwks, "/oauth2/v1/keys"),
        // Where Okta's own verifier looks, whatever the issuer.
        (Endpoint::Jwks, "/v1/keys"),
        (Endpoint::Revocation, "/oauth2/v1/revoke"),
        (Endpoint::EndSession, "/oauth2/v1/logout"),
        (Endpoint::PushedAuthorization, "/oauth2/v1/par"),
        (Endpoint::DeviceAuthorization, "/oauth2/v1/device/authorize"),
        (Endpoint::Registration, "/oauth2/v1/clients"),
    ],
    lifetimes: Lifetimes { access_token: 3600, id_token: 3600, session_idle: 7200, ..standard::DIALECT.lifetimes },
    identity_scopes: &[
        ("openid", &[]),
        ("email", &["email", "email_verified"]),
        ("profile", standard::PROFILE),
        ("address", &["address"]),
        ("phone", &["phone_number", "phone_number_verified"]),
        ("offline_access", &[]),
        ("groups", &["groups"]),
    ],
    conventions: &[
        Convention::JwtAccessTokens,
        Convention::OnlyRs256,
        Convention::StateRequired,
        Convention::ScopeRequired,
        Convention::VersionedTokens,
        Convention::UsernameAsSubject,
        Convention::BriefIdToken,
        Convention::LimitedGroups,
        Convention::UserinfoNeedsClaims,
        Convention::OpenIntrospection,
        Convention::SilentRevocation,
        Convention::RefreshNeedsOffline,
        Convention::PostMessage,
        Convention::SessionTickets,
        Convention::StaticRefreshTokens,
    ],
    aliases: &[("sessionToken", "session_ticket")],
    post_message_mode: "okta_post_message",
    errors: &[
        at(&[Endpoint::Authorization], "response_mode").code("unsupported_response_mode"),
        at(&[Endpoint::Authorization], "invalid_scope").says("The requested scope is invalid, unknown, or malformed"),
        at(AUTHENTICATED, "no_credentials").says("No client credentials found."),
        at(AUTHENTICATED, "malformed_basic").code("invalid_request").status(400),
        // Okta's library forgets a refresh token only on these very words.
        at(&[Endpoint::Token], "refresh token").says("The refresh token is invalid or expired."),
        at(&[Endpoint::Userinfo], "invalid_token").says("The access token is invalid"),
        at(&[Endpoint::Userinfo], "no_claims").says(
            "The access token must provide access to at least one of these scopes - profile, email, address or phone",
        ),
    ],
    headers: &[(Endpoint::Userinfo, "cache-control", "no-cache, no-store"), (Endpoint::Userinfo, "expires", "0")],
    json_media_type: "application/json;charset=UTF-8",
    vendor_api: Some(VendorApi::Okta),
    metadata: &[(
        "response_types_supported",
        &["code", "code id_token", "code token", "code id_token token", "id_token", "id_token token"],
    )],
    ..standard::DIALECT
};
