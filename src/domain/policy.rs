//! What a sign-in policy must be like to be saved. The [access rule](super::access) applies it.

use annalist_projections::{
    detect::Rule,
    policy::{Condition, Effect, Field, PolicySettings},
    realm::Realm,
};

use super::ValidationError;

const MAX_POLICIES: usize = 100;

/// `count` is how many there will be, with this one.
pub fn check(count: usize, policy: &PolicySettings) -> Result<(), ValidationError> {
    let PolicySettings { name, description, when, then, allow_enrolment, .. } = policy;
    ValidationError::unless(count <= MAX_POLICIES, "name", format_args!("a realm may have {MAX_POLICIES} policies"))?;
    ValidationError::unless_word("name", name)?;
    ValidationError::unless(name != "simulate", "name", "is a route of the admin API")?;
    description.iter().try_for_each(|text| ValidationError::unless_plain("description", text, 300))?;
    ValidationError::unless(!when.trim().is_empty(), "when", "must not be empty")?;
    Condition::compile(when).map_err(|fault| ValidationError::in_expression("when", fault))?;
    ValidationError::unless(then.is_some(), "then", "must be deny, second_factor, passkey or sign_in_again")?;
    let asks_for_factor = matches!(then, Some(Effect::SecondFactor | Effect::Passkey));
    let is_in_place = asks_for_factor || allow_enrolment.is_none();
    ValidationError::unless(is_in_place, "allow_enrolment", "goes only with second_factor or passkey")
}

/// Refuses a policy that asks about something which it could never learn in this realm, on this node.
pub fn check_sources(realm: &Realm, has_locations: bool, policy: &PolicySettings) -> Result<(), ValidationError> {
    let Ok(condition) = Condition::compile(&policy.when) else { return Ok(()) };
    let can_be_located = has_locations || !condition.reads(&[Field::Country, Field::Asn]);
    let would_deny = "reads a country or a network, which would deny everyone: start the server with --geo-database";
    ValidationError::unless(can_be_located, "when", would_deny)?;
    let own = realm.rules.keys().chain(realm.rules_added_at.keys()).map(String::as_str);
    let known: Vec<&str> = own.chain(Rule::ALL.map(Rule::name)).collect();
    match condition.rules().into_iter().find(|rule| !known.contains(rule)) {
        Some(rule) => Err(ValidationError::unknown("when", "detection rule", rule, known)),
        None => Ok(()),
    }
}
