//! Which new passwords are accepted.

use annalist::domain::password::{Weakness, check};
use annalist_events::Secret;
use annalist_projections::{password_policy::PasswordPolicy, user::Profile};
use serde_json::json;

use crate::harness::Server;

fn verdict(password: &str) -> Result<(), Weakness> {
    let policy = PasswordPolicy { blocked: vec!["Acme Insurance".into()], ..PasswordPolicy::default() };
    let owner = json!({"username": "jsoko", "claims": {"name": "Jüri Šokolaad", "email": "juri@post.example"}});
    check(&policy, &Secret::new(password), &serde_json::from_value::<Profile>(owner).unwrap())
}

#[test]
fn phrases_and_random_passwords_pass() {
    for password in [
        "plum tree on the north wall",
        "õunapuu õitseb mais 🌸",
        "handed out by support 1",
        "jacarandas in november",
        "a kite above the pier",
        "xK4#vq9Lm2pZ",
    ] {
        assert_eq!(verdict(password), Ok(()), "{password}");
    }
}

#[test]
fn common_words_names_repeats_and_sequences_do_not() {
    for password in [
        "password1234",
        "P@ssw0rd2026!",
        "aaaaaaaaaaaaaaaa",
        "xq7xq7xq7xq7xq7",
        "210987654321",
        "qwertyuiop123",
        "1qaz2wsx3edc",
        "JÜRI šokolaad 1984",
        "juri@post.example",
        "AcmeInsurance#1",
        "correct horse battery staple",
        "             ",
    ] {
        assert_eq!(verdict(password), Err(Weakness::Guessable), "{password}");
    }
}

#[test]
fn length_is_counted_in_composed_characters() {
    assert_eq!(verdict("man\u{303}ana sol!"), Err(Weakness::TooShort { min_length: 12 }));
    assert_eq!(verdict(&"x".repeat(1025)), Err(Weakness::TooLong));
}

#[tokio::test]
async fn a_policy_out_of_bounds_is_refused() {
    let server = Server::acme().await;
    for (setting, complaint) in [("lockout_failures = 0", "1 to 1000"), ("blocked = ['ab']", "3 characters")] {
        let reply = server.apply(&format!("[realm]\nname = 'other'\npasswords.{setting}")).await;
        assert!((400..500).contains(&reply.status) && reply.text.contains(complaint), "{reply:?}");
    }
}
