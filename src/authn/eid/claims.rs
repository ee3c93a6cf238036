//! The claims that rest on a person's eID certificate.

use annalist_events::{change::Fields, grant::GrantDetails};
use annalist_projections::user::User;
use chrono_tz::Europe::Tallinn;
use serde_json::Value;

use super::PersonalCode;
use crate::{
    authn::{self, HIGH},
    domain::dialects::Convention,
    runtime::LiveRealm,
};

pub const COMPARISONS: &[&str] = &["age_over", "age_under"];
pub const AGES: &[&str] = &["age", "age_over", "age_under"];
/// Nothing but an eID sign-in gives these.
pub const ONLY_CERTIFIED: &[&str] = &["personal_code", "eid_issuing_country", "age", "age_over", "age_under"];
const ALSO_CERTIFIED: &[&str] = &["name", "given_name", "family_name", "birthdate"];

/// They go before what the account's profile says. An age is as of the sign-in's day in the Baltic states, which
/// share one time zone.
pub fn certified(user: &User, details: &GrantDetails) -> Fields {
    let Some(identity) = user.identity() else { return Fields::new() };
    let code = PersonalCode::from_identifier(&identity.personal_code);
    let day = details.authentication.as_ref().map(|login| login.time.with_timezone(&Tallinn).date_naive());
    let age = day.zip(identity.birth_date).and_then(|(day, born)| day.years_since(born));
    let is_over = age.zip(details.age_comparator).map(|(age, limit)| age >= u32::from(limit));
    let claims: [(&str, Option<Value>); 9] = [
        ("name", Some(identity.name().into())),
        ("given_name", Some(identity.given_name.as_str().into())),
        ("family_name", Some(identity.family_name.as_str().into())),
        ("birthdate", identity.birth_date.map(|date| date.to_string().into())),
        ("personal_code", code.as_ref().map(|code| code.digits().into())),
        ("eid_issuing_country", code.as_ref().map(|code| code.country().code().into())),
        ("age", age.map(Value::from)),
        ("age_over", is_over.map(Value::from)),
        ("age_under", is_over.map(|is_over| (!is_over).into())),
    ];
    // Some grants pass no page that could have insisted on an eID.
    let is_by_eid = details.authentication.as_ref().is_some_and(|login| authn::level(&login.amr) == HIGH);
    let due = claims.into_iter().filter(|(name, _)| is_by_eid || !ONLY_CERTIFIED.contains(name));
    due.filter_map(|(name, value)| Some((name.to_owned(), value?))).collect()
}

/// The claim of a scope that gives just one, if a certificate can say it.
pub fn sole_claim<'a>(realm: &'a LiveRealm, scope: &'a str) -> Option<&'a str> {
    let mut claims = realm.claims_of_scope(scope);
    let is_certified = |claim: &&str| ONLY_CERTIFIED.contains(claim) || ALSO_CERTIFIED.contains(claim);
    claims.next().filter(is_certified).filter(|_| claims.next().is_none())
}

/// The comparisons with `age_comparator` that a scope gives.
pub fn comparisons<'a>(realm: &'a LiveRealm, scope: &'a str) -> Vec<&'a str> {
    realm.claims_of_scope(scope).filter(|claim| authn::has_eid(realm) && COMPARISONS.contains(claim)).collect()
}

/// In a realm that has no eID, a claim of such a name is the realm's own.
fn reserves_names(realm: &LiveRealm) -> bool {
    authn::has_eid(realm) || realm.follows(Convention::EidOnly)
}

/// Whether a client takes this claim for a certificate's word, so that no profile may stand in.
pub fn needs_certificate(realm: &LiveRealm, claim: &str) -> bool {
    reserves_names(realm) && ONLY_CERTIFIED.contains(&claim)
}

pub fn is_asked<'a>(realm: &LiveRealm, scopes: impl Iterator<Item = &'a String>, any_of: &[&str]) -> bool {
    reserves_names(realm) && scopes.flat_map(|scope| realm.claims_of_scope(scope)).any(|claim| any_of.contains(&claim))
}
