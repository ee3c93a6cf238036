//! A realm's settings for the detection rules, and their defaults.

use std::num::{NonZeroU8, NonZeroU16};

use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Rule;

/// The `[realm.detection]` table of a realm file. The types are the limits, and so bound what a rule remembers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {
    #[schemars(with = "Option<Vec<String>>")]
    pub disabled: Option<Vec<Rule>>,
    /// How long a failure counts.
    pub window_minutes: Option<NonZeroU16>,
    /// How many different accounts or names one address must fail on.
    pub spraying_accounts: Option<NonZeroU8>,
    pub brute_force_failures: Option<NonZeroU8>,
    pub failures_before_success: Option<NonZeroU8>,
    pub travel_km_per_hour: Option<NonZeroU16>,
    /// Shorter distances never count, since addresses are located only roughly.
    pub travel_min_km: Option<NonZeroU16>,
}

impl Thresholds {
    pub(super) fn enables(&self, rule: Rule) -> bool {
        !self.disabled.iter().flatten().any(|disabled| *disabled == rule)
    }

    pub(super) fn window(&self) -> TimeDelta {
        TimeDelta::minutes(self.window_minutes.map_or(15, NonZeroU16::get).into())
    }

    pub(super) fn spraying_accounts(&self) -> usize {
        self.spraying_accounts.map_or(10, NonZeroU8::get).into()
    }

    pub(super) fn brute_force_failures(&self) -> usize {
        self.brute_force_failures.map_or(10, NonZeroU8::get).into()
    }

    pub(super) fn failures_before_success(&self) -> usize {
        self.failures_before_success.map_or(5, NonZeroU8::get).into()
    }

    pub(super) fn is_impossible_travel(&self, km: f64, taken: TimeDelta) -> bool {
        let km_per_hour = f64::from(self.travel_km_per_hour.map_or(1000, NonZeroU16::get));
        km >= self.travel_min_km.map_or(500, NonZeroU16::get).into()
            && km > km_per_hour * taken.as_seconds_f64() / 3600.0
    }
}
