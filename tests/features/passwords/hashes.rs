//! Our own hashes' cost, and other systems' hashes.

use annalist::{domain::password::rehash, runtime::Hasher};
use annalist_events::Secret;
use annalist_projections::user::User;

use super::{id_of, is_let_in, set_hash};
use crate::harness::{ACME, ALICE, Server, Setup};

/// Hashes of `AS_TYPED`, made by passlib and by Python's hashlib.
const FOREIGN: &str = include_str!("foreign_hashes.txt");
const AS_TYPED: &str = "man\u{303}ana by the lighthouse";
const COMPOSED: &str = "ma\u{f1}ana by the lighthouse";

async fn alice(server: &Server) -> User {
    server.runtime.states.get::<User>(&id_of(server, "alice").await).await.unwrap().unwrap().entity.clone()
}

#[tokio::test]
async fn an_imported_hash_signs_in_and_is_upgraded_once() {
    let server = Setup::new(&[ACME]).with_real_hashes().start().await;
    for hash in FOREIGN.lines() {
        assert_eq!(Hasher::check_imported(hash), Ok(()), "{hash}");
        set_hash(&server, "alice", Secret::new(hash), false).await;
        assert!(!is_let_in(&server, ("alice", "manana by the lighthouse")).await, "{hash}");
        assert!(is_let_in(&server, ("alice", AS_TYPED)).await, "{hash}");
        assert!(alice(&server).await.password_hash.unwrap().expose().starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
        assert!(is_let_in(&server, ("alice", COMPOSED)).await, "{hash}");
    }
    assert_eq!(server.events("type=PasswordRehashed").await.len(), 16);
}

#[tokio::test]
async fn a_new_cost_applies_at_the_next_sign_in_but_never_over_a_newer_password() {
    let mut server = Setup::new(&[ACME]).with_real_hashes().start().await;
    let old = alice(&server).await.password_hash.unwrap();
    (server.options.hashing.argon2_memory, server.options.hashing.argon2_passes) = (8192, 3);
    server.restart().await;
    assert!(is_let_in(&server, ALICE).await);
    let alice = alice(&server).await;
    assert!(alice.password_hash.as_ref().unwrap().expose().starts_with("$argon2id$v=19$m=8192,t=3,p=1$"));
    assert_eq!(rehash(Some(&alice), &old, &Secret::new("a later hash of the old one")).events, []);
}

#[test]
fn a_hash_that_is_unknown_broken_or_too_costly_is_refused() {
    let like = |start: &str| FOREIGN.lines().find(|hash| hash.starts_with(start)).unwrap();
    for (hash, complaint) in [
        ("5f4dcc3b5aa765d61d8327deb882cf99".to_owned(), "known format"),
        (like("$2b$").replace("$04$", "$31$"), "cost must be 4 to 15"),
        (like("$2b$")[..59].to_owned(), "cut short"),
        (like("$argon2i$").replace("m=1024", "m=4194304"), "up to m=262144"),
        (like("$argon2i$").rsplit_once('$').unwrap().0.to_owned(), "whole PHC string"),
        (like("$pbkdf2-sha256$i=").replace("27500", "0"), "1 to 2000000 iterations"),
        (like("$pbkdf2-sha256$i=").replace("27500", "2000001"), "1 to 2000000 iterations"),
        (like("$pbkdf2-sha256$i=").replace("sha256", "md5"), "sha1, sha256 or sha512"),
        ("$pbkdf2-sha256$i=1000$c2FsdA$".to_owned(), "16 to 64 bytes"),
        ("$".repeat(513), "512 bytes"),
    ] {
        let error = Hasher::check_imported(&hash).unwrap_err();
        assert!(error.contains(complaint), "{hash}: {error}");
    }
}

#[test]
fn hash_rate_falls_with_the_cost() {
    let setup = Setup::new(&[]);
    let rate = |memory, passes| {
        let flags = ["hash-rate", "--json", "--seconds", "1", "--argon2-memory", memory, "--argon2-passes", passes];
        setup.cli(&flags).json()["per_second"].as_f64().unwrap()
    };
    let (cheap, dear) = (rate("7168", "1"), rate("65536", "8"));
    assert!(dear > 0.0 && cheap > dear, "{cheap} and {dear}");
}
