//! New passwords, new hashes and locks.

use annalist_events::{Secret, user::UserEvent};
use serde_json::json;

use super::{Story, accepted, fault, password_set, table};
use crate::domain::password::{self, Weakness};

#[test]
fn a_password_needs_its_length_and_must_be_hard_to_guess() {
    let (policy, owner) = (table(json!({"blocked": ["insurance"]})), table(json!({"username": "mari.maasikas"})));
    for (typed, expected) in [
        ("lantern over quiet fjord", Ok(())),
        ("a brand new password", Ok(())),
        ("Summer2026!!!", Err(Weakness::Guessable)),
        ("Maasikas is Mari", Err(Weakness::Guessable)),
        ("k9#vq2!xm4z", Err(Weakness::TooShort { min_length: 12 })),
        (&"õ".repeat(513), Err(Weakness::TooLong)),
        ("P@ssw0rd 2026!", Err(Weakness::Guessable)),
        ("Maasikas Mari 1990", Err(Weakness::Guessable)),
        ("insurance123456", Err(Weakness::Guessable)),
        ("xkqxkqxkqxkq", Err(Weakness::Guessable)),
        ("michael jordan23", Err(Weakness::Guessable)),
        ("!@#$%^&*()!@", Err(Weakness::Guessable)),
        (&"İ".repeat(500), Err(Weakness::Guessable)),
        (&"4@8({[<369|1!70$5+%2 wqhv kdzn xmfr".repeat(20), Ok(())),
    ] {
        assert_eq!(password::check(&policy, &Secret::new(typed), &owner), expected, "{typed}");
    }
}

#[test]
fn a_policy_stays_within_its_ranges() {
    for (policy, field) in [
        (json!({"min_length": 8}), ""),
        (json!({"min_length": 7}), "passwords.min_length"),
        (json!({"lockout_failures": 0}), "passwords.lockout_failures"),
        (json!({"blocked": ["a b"]}), "passwords.blocked"),
    ] {
        assert_eq!(fault(password::check_policy(&table(policy))), field);
    }
}

#[test]
fn a_new_hash_never_overwrites_a_newer_password() {
    let mut story = Story::new();
    let mut mari = story.user(json!({"username": "mari"}));
    let (old, upgraded) = (Secret::new("old"), Secret::new("upgraded"));
    story.then_user(&mut mari, [password_set("old")]);
    assert_eq!(accepted(&password::rehash(Some(&mari), &old, &upgraded)), ["PasswordRehashed"]);
    story.then_user(&mut mari, [password_set("newer")]);
    assert_eq!(accepted(&password::rehash(Some(&mari), &old, &upgraded)), [""; 0]);
}

#[test]
fn guesses_lock_once_and_not_after_a_fresh_start() {
    let mut story = Story::new();
    let seen = story.user(json!({"username": "mari"}));
    let mut mari = seen.clone();
    assert_eq!(story.carry_out(&mut mari, |story, it| password::lock(Some(it), &seen, story.now)), ["UserLocked"]);
    assert_eq!(accepted(&password::lock(Some(&mari), &seen, story.now)), [""; 0]);
    story.then_user(&mut mari, [UserEvent::UserUnlocked {}]);
    assert_eq!(accepted(&password::lock(Some(&mari), &seen, story.now)), [""; 0]);
}
