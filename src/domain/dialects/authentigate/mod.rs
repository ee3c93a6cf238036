//! SK ID Solutions' Authentigate.

mod errors;

use super::{Convention, Dialect, Endpoint, Lifetimes, standard};

pub const DIALECT: Dialect = Dialect {
    name: "authentigate",
    paths: &[(Endpoint::Interaction, "/login")],
    lifetimes: Lifetimes {
        pushed_request: 90,
        code: 60,
        access_token: 3600,
        session_idle: 60,
        session: 60,
        ..standard::DIALECT.lifetimes
    },
    identity_scopes: &[
        ("openid", &[]),
        ("given_name", &["given_name"]),
        ("family_name", &["family_name"]),
        ("birthdate", &["birthdate"]),
        ("https://id.authentigate.eu/claims/name", &["name"]),
        ("https://id.authentigate.eu/claims/personal_code", &["personal_code"]),
        ("https://id.authentigate.eu/claims/eid_issuing_country", &["eid_issuing_country"]),
        ("https://id.authentigate.eu/claims/age", &["age"]),
        ("https://id.authentigate.eu/claims/age_over", &["age_over"]),
        ("https://id.authentigate.eu/claims/age_under", &["age_under"]),
        // The other names that its examples use.
        ("name", &["name"]),
        ("personal_code", &["personal_code"]),
        ("eid_issuing_country", &["eid_issuing_country"]),
        ("age", &["age"]),
        ("age_over", &["age_over"]),
        ("age_under", &["age_under"]),
        ("https://eidas.europa.eu/attributes/naturalperson/FirstName", &["given_name"]),
        ("https://eidas.europa.eu/attributes/naturalperson/FamilyName", &["family_name"]),
    ],
    conventions: &[
        Convention::OnlyRs256,
        Convention::OfflineGrants,
        Convention::ClaimsInIdToken,
        Convention::StateRequired,
        Convention::PairwiseSubjects,
        Convention::PkceUnlessKey,
        Convention::NoSingleSignOn,
        Convention::CompleteRequests,
        Convention::RequestEchoed,
        Convention::EidOnly,
        Convention::AttributesClaim,
        Convention::BasicAtPar,
    ],
    errors: errors::ERRORS,
    headers: &[(Endpoint::PushedAuthorization, "cache-control", "no-cache, no-store")],
    metadata: &[("response_types_supported", &["code"]), ("subject_types_supported", &["pairwise"])],
    ..standard::DIALECT
};
