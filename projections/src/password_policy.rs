//! What a realm asks of passwords, and how it slows guessing.

use serde::{Deserialize, Serialize};

/// The `[realm.passwords]` table of a realm file. What is not set has its default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PasswordPolicy {
    pub min_length: Option<u32>,
    /// Words that add nothing to a password, besides the built-in ones.
    pub blocked: Vec<String>,
    pub lockout_failures: Option<u32>,
    pub lockout_seconds: Option<u32>,
    /// Whether people may reset their own password by mail.
    pub reset_by_mail: Option<bool>,
    /// How many sign-ups, and how many reset mails, an address may ask for in an hour.
    pub requests_per_address: Option<u32>,
}

impl PasswordPolicy {
    pub fn lockout_failures(&self) -> u32 {
        self.lockout_failures.unwrap_or(10)
    }

    pub fn lockout_seconds(&self) -> u32 {
        self.lockout_seconds.unwrap_or(900)
    }

    pub fn reset_by_mail(&self) -> bool {
        self.reset_by_mail.unwrap_or(true)
    }

    pub fn requests_per_address(&self) -> u32 {
        self.requests_per_address.unwrap_or(30)
    }
}
