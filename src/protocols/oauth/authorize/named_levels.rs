//! The words that a dialect has for our `acr` values.

use crate::{
    domain::{dialects::Convention, factors::is_multi_factor},
    runtime::LiveRealm,
};

const ONE_FACTOR: &str = "basic";
const TWO_FACTORS: &str = "otp";

/// Each word that this realm takes, with the level that it stands for.
pub fn of(realm: &LiveRealm) -> &'static [(&'static str, &'static str)] {
    if realm.follows(Convention::NamedAcrValues) { &[(ONE_FACTOR, "1"), (TWO_FACTORS, "2")] } else { &[] }
}

/// The level that a requested value stands for: itself, unless it is such a word.
pub fn level_of<'a>(realm: &LiveRealm, value: &'a str) -> &'a str {
    of(realm).iter().find(|(word, _)| *word == value).map_or(value, |(_, level)| level)
}

/// The word that tokens repeat, if the request used one and the sign-in has met it.
pub fn to_repeat(requested: Option<&str>, amr: &[String]) -> Option<String> {
    requested.filter(|word| *word == ONE_FACTOR || (*word == TWO_FACTORS && is_multi_factor(amr))).map(str::to_owned)
}
