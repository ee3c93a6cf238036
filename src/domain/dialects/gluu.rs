//! The Gluu Server's oxAuth.

use super::{Convention, Dialect, Endpoint, Lifetimes, rewording::at, standard};

pub const DIALECT: Dialect = Dialect {
    name: "gluu",
    paths: &[
        (Endpoint::Token, "/oxauth/restv1/token"),
        (Endpoint::Introspection, "/oxauth/restv1/introspection"),
        (Endpoint::Userinfo, "/oxauth/restv1/userinfo"),
        (Endpoint::Authorization, "/oxauth/restv1/authorize"),
        (Endpoint::ClientInfo, "/oxauth/restv1/clientinfo"),
        (Endpoint::Jwks, "/oxauth/restv1/jwks"),
        (Endpoint::Revocation, "/oxauth/restv1/revoke"),
        (Endpoint::EndSession, "/oxauth/restv1/end_session"),
        (Endpoint::Registration, "/oxauth/restv1/register"),
        (Endpoint::Registration, "/oxauth/register"),
    ],
    lifetimes: Lifetimes {
        access_token: 3600,
        id_token: 3600,
        session_idle: 86_400,
        session: 86_400,
        ..standard::DIALECT.lifetimes
    },
    identity_scopes: &[
        ("openid", &[]),
        ("profile", standard::PROFILE),
        ("email", &["email", "email_verified"]),
        ("address", &["address"]),
        ("phone", &["phone_number", "phone_number_verified"]),
        ("offline_access", &[]),
        ("clientinfo", &[]),
    ],
    conventions: &[
        Convention::TokenInQuery,
        Convention::ClientInfo,
        Convention::UnknownScopesIgnored,
        Convention::ResponseTypesCombine,
        Convention::StrictApplicationTypes,
        Convention::LogoutNeedsHint,
        Convention::ChallengeOnlyHeader,
        Convention::PartialUpdates,
        Convention::OpenidIgnoredForClients,
        Convention::NamedAcrValues,
    ],
    aliases: &[
        ("codeChallenge", "code_challenge"),
        ("codeChallengeMethod", "code_challenge_method"),
        ("oxAuthTrustedClient", "trusted"),
        ("run_introspection_script_before_access_token_as_jwt_creation_and_include_claims", "script_claims_in_jwt"),
    ],
    refused_parameters: &["oxauth_exchange_token"],
    errors: &[
        at(&[Endpoint::Authorization], "invalid_client").status(401),
        at(&[Endpoint::EndSession], "hint").code("invalid_grant"),
        at(&[Endpoint::Userinfo], "no_token").code("invalid_request").status(400),
    ],
    ..standard::DIALECT
};
