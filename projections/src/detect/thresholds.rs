//! A realm's settings for the detection rules, and their defaults.

use std::num::{NonZeroU8, NonZeroU16};

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Rule;

const WINDOW_MINUTES: u16 = 15;
const SPRAYING_ACCOUNTS: u8 = 10;
const SPRAYING_ADDRESSES: u8 = 50;
const EXPORTED_PEOPLE: u8 = 10;
const BRUTE_FORCE_FAILURES: u8 = 10;
const FAILURES_BEFORE_SUCCESS: u8 = 5;
const TRAVEL_KM_PER_HOUR: u16 = 1000;
const TRAVEL_MIN_KM: u16 = 500;

/// The `[realm.detection]` table of a realm file. The types are the limits, and so bound what a rule remembers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {
    /// The rules that are off, such as `new_device`. `safeguard_off` is always on.
    #[schemars(with = "Option<Vec<String>>")]
    pub disabled: Option<Vec<Rule>>,
    /// How long a failure counts.
    pub window_minutes: Option<NonZeroU16>,
    /// How many different accounts or names one address must fail on.
    pub spraying_accounts: Option<NonZeroU8>,
    /// How many addresses must each fail on another account or name, with no success after it.
    pub spraying_addresses: Option<NonZeroU8>,
    /// How many people one administrator must export, one by one, for a mass export.
    pub exported_people: Option<NonZeroU8>,
    /// How many failures on one account or name are brute force.
    pub brute_force_failures: Option<NonZeroU8>,
    /// How many failures in a row make the success that follows suspect.
    pub failures_before_success: Option<NonZeroU8>,
    /// Travel that would need a higher speed is impossible.
    pub travel_km_per_hour: Option<NonZeroU16>,
    /// Shorter distances never count, since addresses are located only roughly.
    pub travel_min_km: Option<NonZeroU16>,
}

impl Thresholds {
    /// What applies where nothing is set.
    pub fn defaults() -> Self {
        Self {
            disabled: None,
            window_minutes: NonZeroU16::new(WINDOW_MINUTES),
            spraying_accounts: NonZeroU8::new(SPRAYING_ACCOUNTS),
            spraying_addresses: NonZeroU8::new(SPRAYING_ADDRESSES),
            exported_people: NonZeroU8::new(EXPORTED_PEOPLE),
            brute_force_failures: NonZeroU8::new(BRUTE_FORCE_FAILURES),
            failures_before_success: NonZeroU8::new(FAILURES_BEFORE_SUCCESS),
            travel_km_per_hour: NonZeroU16::new(TRAVEL_KM_PER_HOUR),
            travel_min_km: NonZeroU16::new(TRAVEL_MIN_KM),
        }
    }

    pub(super) fn enables(&self, rule: Rule) -> bool {
        rule == Rule::SafeguardOff || !self.disabled.iter().flatten().any(|disabled| *disabled == rule)
    }

    pub(super) fn window(&self) -> TimeDelta {
        TimeDelta::minutes(self.window_minutes.map_or(WINDOW_MINUTES, NonZeroU16::get).into())
    }

    pub(super) fn spraying_accounts(&self) -> usize {
        self.spraying_accounts.map_or(SPRAYING_ACCOUNTS, NonZeroU8::get).into()
    }

    pub(super) fn spraying_addresses(&self) -> usize {
        self.spraying_addresses.map_or(SPRAYING_ADDRESSES, NonZeroU8::get).into()
    }

    pub(super) fn exported_people(&self) -> usize {
        self.exported_people.map_or(EXPORTED_PEOPLE, NonZeroU8::get).into()
    }

    /// Whether some attack that `before` would have found goes unnoticed.
    pub(super) fn is_laxer_than(&self, before: &Self) -> bool {
        let counts = |it: &Self| {
            let travel = [
                it.travel_km_per_hour.map_or(TRAVEL_KM_PER_HOUR, NonZeroU16::get),
                it.travel_min_km.map_or(TRAVEL_MIN_KM, NonZeroU16::get),
            ];
            let counts = [
                it.spraying_accounts(),
                it.spraying_addresses(),
                it.exported_people(),
                it.brute_force_failures(),
                it.failures_before_success(),
            ];
            counts.into_iter().chain(travel.map(usize::from))
        };
        self.window() < before.window()
            || counts(self).zip(counts(before)).any(|(now, then)| now > then)
            || Rule::ALL.into_iter().any(|rule| before.enables(rule) && !self.enables(rule))
    }

    pub(super) fn brute_force_failures(&self) -> usize {
        self.brute_force_failures.map_or(BRUTE_FORCE_FAILURES, NonZeroU8::get).into()
    }

    pub(super) fn failures_before_success(&self) -> usize {
        self.failures_before_success.map_or(FAILURES_BEFORE_SUCCESS, NonZeroU8::get).into()
    }

    pub(super) fn is_impossible_travel(&self, km: f64, taken: TimeDelta) -> bool {
        let km_per_hour = f64::from(self.travel_km_per_hour.map_or(TRAVEL_KM_PER_HOUR, NonZeroU16::get));
        km >= self.travel_min_km.map_or(TRAVEL_MIN_KM, NonZeroU16::get).into()
            && km > km_per_hour * taken.as_seconds_f64() / 3600.0
    }
}
