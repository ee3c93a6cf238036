//! A realm's sign-in policies.

mod condition;
mod slips;

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::condition::{Condition, Fact, Field, Undecided};

/// The `reason` of a refusal by a policy.
pub const REASON: &str = "policy";

/// Ordered as they are dealt with, the last first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    SecondFactor,
    Passkey,
    SignInAgain,
    #[default]
    Deny,
}

impl Effect {
    pub fn name(self) -> &'static str {
        match self {
            Self::SecondFactor => "second_factor",
            Self::Passkey => "passkey",
            Self::SignInAgain => "sign_in_again",
            Self::Deny => "deny",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    #[default]
    Enforce,
    Report,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PolicySettings {
    /// Up to 63 letters, digits, `-` and `_`. Logins and events name it.
    pub name: String,
    /// For other administrators.
    pub description: Option<String>,
    /// A CEL expression over `user`, `client`, `request` and `risk`.
    pub when: String,
    /// What happens if it holds. It must be stated.
    pub then: Option<Effect>,
    /// With `report`, it stops nobody, and records what it would have done.
    pub mode: Mode,
    /// Whether someone who lacks the factor may set one up. By default they may, unless `when` reads `risk`.
    pub allow_enrolment: Option<bool>,
}

impl PolicySettings {
    fn quotes(&self, name: &str) -> bool {
        Condition::compile(&self.when).is_ok_and(|condition| condition.quotes(name))
    }
}

/// The names that policies quote and that groups have had, each with those groups' ids. Without them, renaming a group
/// would take its members out of a policy's reach.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FormerNames(BTreeMap<String, BTreeSet<String>>);

impl FormerNames {
    pub fn iter(&self) -> impl Iterator<Item = (&String, &BTreeSet<String>)> {
        self.0.iter()
    }

    pub(crate) fn add(&mut self, name: &str, group_id: &str) {
        self.0.entry(name.to_owned()).or_default().insert(group_id.to_owned());
    }

    pub(crate) fn keep_quoted(&mut self, policies: &BTreeMap<String, PolicySettings>) {
        self.0.retain(|name, _| policies.values().any(|policy| policy.quotes(name)));
    }
}
