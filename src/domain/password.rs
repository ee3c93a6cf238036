//! What makes a new password acceptable.

use annalist_events::Secret;
use annalist_projections::{password_policy::PasswordPolicy, user::Profile};

use crate::signin::MAX_PASSWORD_BYTES;

const DEFAULT_MIN_LENGTH: u32 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Weakness {
    #[error("must have {min_length} characters or more")]
    TooShort { min_length: u32 },
    #[error("may have {MAX_PASSWORD_BYTES} bytes")]
    TooLong,
    #[error("is too easy to guess")]
    Guessable,
}

pub fn min_length(policy: &PasswordPolicy) -> u32 {
    policy.min_length.unwrap_or(DEFAULT_MIN_LENGTH)
}

pub fn check(policy: &PasswordPolicy, password: &Secret, owner: &Profile) -> Result<(), Weakness> {
    match password.expose() {
        text if text.chars().count() < min_length(policy) as usize => {
            Err(Weakness::TooShort { min_length: min_length(policy) })
        }
        text if text.len() > MAX_PASSWORD_BYTES => Err(Weakness::TooLong),
        text if text.eq_ignore_ascii_case(&owner.username) => Err(Weakness::Guessable),
        _ => Ok(()),
    }
}

pub fn check_policy(policy: &PasswordPolicy) -> Result<(), super::Mistake> {
    super::Mistake::unless((8..=128).contains(&min_length(policy)), "passwords.min_length", "must be 8 to 128")
}
