//! The rules of a password: which new ones are acceptable, when a hash is replaced, and when guesses lock an account.

use annalist_events::{Secret, Time, user::UserEvent};
use annalist_projections::{
    password_policy::PasswordPolicy,
    user::{Profile, User},
};
use unicode_normalization::UnicodeNormalization;
use zxcvbn::{Score, zxcvbn};

use super::{Decision, ValidationError, user::present};

pub const MAX_PASSWORD_BYTES: usize = 1024;
const DEFAULT_MIN_LENGTH: u32 = 12;
const MAX_BLOCKED: usize = 1000;
const MIN_BLOCKED_CHARS: usize = 3;
/// The estimate's cost grows with the square of the length, and a longer password is no easier than its beginning.
const JUDGED_CHARS: usize = 32;
const NAME_CLAIMS: [&str; 7] =
    ["name", "given_name", "middle_name", "family_name", "nickname", "preferred_username", "email"];

/// What zxcvbn's lists, which are English, lack.
const BLOCKED: &str = "passwort passphrase parool salasõna kennwort geheim willkommen hallo fussball sommer annalist \
    qwertz qwertzuiop azertyuiop mypassword newpassword thisismypassword correcthorsebatterystaple thequickbrownfox";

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

/// Letter case and spaces cost a guesser next to nothing.
fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().flat_map(char::to_lowercase).nfc().filter(|c| !c.is_whitespace())
}

/// zxcvbn tries every combination of the symbols that can stand for letters. The rare ones count as the common
/// one for the same letter, which bounds the time for a password that has them all.
fn simplified(text: &str) -> String {
    let merged = |c| match c {
        '{' | '[' | '<' => '(',
        '|' => '!',
        other => other,
    };
    letters(text).map(merged).take(JUDGED_CHARS).collect()
}

fn is_guessable(policy: &PasswordPolicy, password: &str, owner: &Profile) -> bool {
    let names = NAME_CLAIMS.iter().filter_map(|claim| owner.claim(claim)).chain([owner.username.as_str()]);
    let names = names.flat_map(|name| name.split(|c: char| !c.is_alphanumeric()).chain([name]));
    let own: Vec<String> = names.chain(policy.blocked.iter().map(String::as_str)).map(simplified).collect();
    let words: Vec<&str> = own.iter().map(String::as_str).chain(BLOCKED.split(' ')).collect();
    let password = simplified(password);
    // Any three pieces score 3. Three words of a language are far more of a choice than a word, a year and a run of keys.
    let has_own = own.iter().any(|word| word.chars().count() >= MIN_BLOCKED_CHARS && password.contains(word));
    let is_phrase = password.chars().all(char::is_alphabetic) && !has_own;
    zxcvbn(&password, &words).score() < if is_phrase { Score::Three } else { Score::Four }
}

pub fn check(policy: &PasswordPolicy, password: &Secret, owner: &Profile) -> Result<(), Weakness> {
    match password.expose() {
        text if text.len() > MAX_PASSWORD_BYTES => Err(Weakness::TooLong),
        text if text.nfc().count() < min_length(policy) as usize => {
            Err(Weakness::TooShort { min_length: min_length(policy) })
        }
        text if is_guessable(policy, text, owner) => Err(Weakness::Guessable),
        _ => Ok(()),
    }
}

pub fn check_policy(policy: &PasswordPolicy) -> Result<(), ValidationError> {
    for (field, value, min, max) in [
        ("passwords.min_length", min_length(policy), 8, 128),
        ("passwords.lockout_failures", policy.lockout_failures(), 1, 1000),
        ("passwords.lockout_seconds", policy.lockout_seconds(), 1, 30 * 86_400),
        ("passwords.requests_per_address", policy.requests_per_address(), 1, 100_000),
    ] {
        ValidationError::unless((min..=max).contains(&value), field, format_args!("must be {min} to {max}"))?;
    }
    let field = "passwords.blocked";
    ValidationError::unless(policy.blocked.len() <= MAX_BLOCKED, field, format_args!("may list {MAX_BLOCKED} words"))?;
    policy.blocked.iter().try_for_each(|word| {
        ValidationError::unless_plain(field, word, 128)?;
        let is_long_enough = letters(word).count() >= MIN_BLOCKED_CHARS;
        ValidationError::unless(
            is_long_enough,
            field,
            format_args!("each must have {MIN_BLOCKED_CHARS} characters or more"),
        )
    })
}

/// A password that was set in the meantime must not be overwritten with the old one's new hash.
pub fn rehash(user: Option<&User>, old: &Secret, new: &Secret) -> Decision<UserEvent> {
    let is_same = present(user).is_ok_and(|user| user.password_hash.as_ref() == Some(old));
    Decision::accept(is_same.then(|| UserEvent::PasswordRehashed { hash: Some(new.clone()) }))
}

/// `seen` is the account as it was guessed at. If it was locked or given a fresh start since, that stands.
pub fn lock(user: Option<&User>, seen: &User, until: Time) -> Decision<UserEvent> {
    let standing = |user: &User| (user.fresh_starts, user.locked_until);
    let is_due = present(user).is_ok_and(|user| standing(user) == standing(seen));
    Decision::accept(is_due.then_some(UserEvent::UserLocked { until }))
}
