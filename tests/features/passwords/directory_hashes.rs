//! The hashes that an LDAP directory keeps.

use annalist::runtime::Hasher;
use annalist_events::Secret;

use super::{is_let_in, set_hash};
use crate::harness::Server;

/// Hashes of `PASSWORD`, made by Python's hashlib.
const SALTED: &str = include_str!("directory_hashes.txt");
const PASSWORD: &str = "man\u{303}ana by the lighthouse";

#[tokio::test]
async fn a_salted_hash_signs_in_and_one_with_no_salt_is_refused() {
    let server = Server::acme().await;
    let bcrypt = include_str!("foreign_hashes.txt").lines().find(|hash| hash.starts_with("$2b$")).unwrap();
    for hash in SALTED.lines().chain([format!("{{BCRYPT}}{bcrypt}").as_str()]) {
        set_hash(&server, "alice", Secret::new(hash), false).await;
        assert!(!is_let_in(&server, ("alice", "manana by the lighthouse")).await, "{hash}");
        assert!(is_let_in(&server, ("alice", PASSWORD)).await, "{hash}");
    }
    for unsalted in ["{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=", "{SSHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g="] {
        assert!(Hasher::check_imported(unsalted).is_err(), "{unsalted}");
    }
}
