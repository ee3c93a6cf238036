//! What a realm asks of passwords, and how it slows guessing.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The `[realm.passwords]` table of a realm file. What is not set has its default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PasswordPolicy {
    /// In characters, 8 to 128. A password may have 1,024 bytes.
    pub min_length: Option<u32>,
    /// Words that add next to nothing to a password, besides the built-in ones. Up to 1,000, of 3 to 128 characters.
    pub blocked: Vec<String>,
    /// How many wrong credentials lock an account, 1 to 1,000.
    pub lockout_failures: Option<u32>,
    /// How long failures count, and how long a lock lasts. Up to 30 days.
    pub lockout_seconds: Option<u32>,
    /// Whether people may reset their own password by mail. On unless it is false.
    pub reset_by_mail: Option<bool>,
    /// How many sign-ups, and how many reset mails, an address may ask for in an hour. Up to 100,000.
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
