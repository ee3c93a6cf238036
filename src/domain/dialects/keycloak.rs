//! Keycloak. A realm is a realm, at the same URL.

use annalist_projections::{
    mapper::{Mapper, Place},
    realm::ScopeSettings,
};

use super::{Convention, Dialect, Endpoint, Lifetimes, standard};

fn hidden_scopes() -> Vec<ScopeSettings> {
    let scope = |name: &str, claims: &[(&str, &str)]| {
        let mapper = |(claim, value): &(&str, &str)| Mapper {
            claim: Some((*claim).to_owned()),
            value: (*value).to_owned(),
            places: Some(vec![Place::AccessToken]),
        };
        ScopeSettings {
            name: name.to_owned(),
            mappers: claims.iter().map(mapper).collect(),
            hidden: true,
            ..ScopeSettings::default()
        }
    };
    let roles = scope(
        "roles",
        &[("realm_access", "{'roles': token.realm_roles}"), ("resource_access", "token.resource_access")],
    );
    vec![
        ScopeSettings { audiences_from_roles: true, display_name: Some("Roles".to_owned()), ..roles },
        scope("web-origins", &[("allowed-origins", "client.allowed_origins")]),
        scope("acr", &[]),
        scope("basic", &[]),
    ]
}

pub const DIALECT: Dialect = Dialect {
    name: "keycloak",
    paths: &[
        (Endpoint::Token, "/protocol/openid-connect/token"),
        (Endpoint::Introspection, "/protocol/openid-connect/token/introspect"),
        (Endpoint::Userinfo, "/protocol/openid-connect/userinfo"),
        (Endpoint::Authorization, "/protocol/openid-connect/auth"),
        (Endpoint::Authorization, "/protocol/openid-connect/registrations"),
        (Endpoint::Jwks, "/protocol/openid-connect/certs"),
        (Endpoint::Revocation, "/protocol/openid-connect/revoke"),
        (Endpoint::EndSession, "/protocol/openid-connect/logout"),
        (Endpoint::PushedAuthorization, "/protocol/openid-connect/ext/par/request"),
        (Endpoint::DeviceAuthorization, "/protocol/openid-connect/auth/device"),
        (Endpoint::CheckSession, "/protocol/openid-connect/login-status-iframe.html"),
        (Endpoint::CookieCheck, "/protocol/openid-connect/3p-cookies/step1.html"),
        (Endpoint::Registration, "/clients-registrations/openid-connect"),
        (Endpoint::UpstreamCallback, "/broker"),
        (Endpoint::Account, "/account"),
        (Endpoint::Account, "/account/"),
    ],
    lifetimes: Lifetimes { access_token: 300, id_token: 300, session: 10 * 3600, ..standard::DIALECT.lifetimes },
    identity_scopes: &[
        ("openid", &[]),
        // Without `updated_at`.
        ("profile", standard::PROFILE.split_at(standard::PROFILE.len() - 1).0),
        ("email", &["email", "email_verified"]),
        ("address", &["address"]),
        ("phone", &["phone_number", "phone_number_verified"]),
        ("offline_access", &[]),
        ("roles", &[]),
        ("web-origins", &[]),
        ("acr", &[]),
        ("basic", &[]),
    ],
    hidden_scopes,
    default_scopes: &["profile", "email"],
    callback_suffix: "/endpoint",
    conventions: &[
        Convention::JwtAccessTokens,
        Convention::ClaimsInIdToken,
        Convention::ClaimsInAccessToken,
        Convention::IdTokenLivesAsAccessToken,
        Convention::AuthorizedParty,
        Convention::AcrOnRequest,
        Convention::EmptyClaimsOmitted,
        Convention::ScopesRedefinable,
        Convention::ServiceAccounts,
        Convention::OpenidIgnoredForClients,
        Convention::AudienceIntrospection,
        Convention::LogoutByRefreshToken,
        Convention::SessionCheckBySid,
        Convention::JwtShapedRefreshTokens,
        Convention::StaticRefreshTokens,
        Convention::RefreshRenews,
    ],
    aliases: &[("kc_idp_hint", "idp"), ("kc_locale", "ui_locales")],
    ..standard::DIALECT
};
