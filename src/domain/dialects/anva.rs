//! ANVA Hub's identity component.

use super::{Convention, Dialect, Endpoint, Lifetimes, rewording::at, standard};

const PROFILE: &[&str] = &["name", "given_name", "family_name", "middle_name", "preferred_username", "updated_at"];

pub const DIALECT: Dialect = Dialect {
    name: "anva",
    issuer_path: "/identity",
    path_root: "/identity",
    paths: &[
        (Endpoint::Token, "/identity/token"),
        (Endpoint::Userinfo, "/identity/userinfo"),
        (Endpoint::Authorization, "/identity/authorize"),
        (Endpoint::Discovery, "/identity/.well-known/openid-configuration"),
        (Endpoint::Jwks, "/identity/.well-known/jwks"),
        (Endpoint::Introspection, "/identity/introspect"),
        (Endpoint::Revocation, "/identity/revoke"),
        (Endpoint::EndSession, "/identity/logout"),
    ],
    lifetimes: Lifetimes { code: 600, access_token: 36_000, refresh_token: 36_600, ..standard::DIALECT.lifetimes },
    token_ttl_ranges: Some([900..=36_000, 900..=365 * 86_400]),
    identity_scopes: &[
        ("openid", &[]),
        ("Profile", PROFILE),
        ("Email", &["email", "email_verified", "updated_at"]),
        ("Basic", &[]),
        ("Customer", &[]),
    ],
    conventions: &[
        Convention::JwtAccessTokens,
        Convention::OnlyRs256,
        Convention::OfflineGrants,
        Convention::MaxAgeLimitsTokens,
        Convention::IdTokenAtUserinfo,
        Convention::ScopeInCommon,
        Convention::OrganizationScopes,
        Convention::SecondSignIn,
        Convention::RefreshRenews,
    ],
    errors: &[
        at(&[Endpoint::Authorization], "unregistered_uri").code("request_uri_not_supported"),
        at(&[Endpoint::Authorization], "no_scope_in_common").code("client_scopes_does_not_match_with_the_user_scopes"),
        at(&[Endpoint::Token], "unauthorized_client").code("invalid_grant"),
        at(&[Endpoint::Token], "invalid_scope").code("invalid_scopes"),
        at(&[Endpoint::Token], "organization").code("invalid_organization"),
        at(&[Endpoint::Token], "code").code("invalid_code"),
        at(&[Endpoint::Userinfo], "no_token").code("invalid_request").status(400),
    ],
    json_media_type: "application/json; charset=UTF-8",
    metadata: &[("response_types_supported", &["code", "token", "id_token", "id_token token"])],
    ..standard::DIALECT
};
