//! Editing one's own details.

use serde_json::{Value, json};

use super::Visitor;
use crate::{
    factors::assert_says,
    harness::{ALICE, Server},
};

async fn claims(server: &Server) -> Value {
    server.get("/realms/acme/users/alice").await.ok()["claims"].clone()
}

#[tokio::test]
async fn a_person_edits_their_name_and_editable_claims_and_nothing_else() {
    let server = Server::acme_with("[[claims]]\nname = \"shoe_size\"\nuser_editable = true").await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    let name = "\"><b>Alice</b>";
    let fields = [("name", name), ("given_name", ""), ("shoe_size", "38"), ("policy_number", "P-1"), ("groups", "x")];
    let page = alice.change("profile", &fields).await;
    assert_eq!(page.select("[name=name]", Some("value")), [name]);
    assert_eq!(
        claims(&server).await,
        json!({
            "name": name, "family_name": "Tamm", "shoe_size": "38", "policy_number": "P-1001",
            "email": "alice@acme.example", "email_verified": true,
        })
    );
    assert_says(&alice.send("profile", &[("name", &"a".repeat(255))]).await, "254 characters");
}

#[tokio::test]
async fn a_changed_address_is_unverified_and_gets_a_mail() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    for (email, words) in [("alice", "like name@"), ("", "like name@"), ("JURI@acme.example", "cannot be used")] {
        assert_says(&alice.send("profile", &[("email", email)]).await, words);
    }
    let page = alice.change("profile", &[("email", "alice@tamm.example"), ("email_verified", "true")]).await;
    assert!(page.has("#unverified"));
    let claims = claims(&server).await;
    assert_eq!((&claims["email"], &claims["email_verified"]), (&json!("alice@tamm.example"), &json!(false)));
    let mails = server.events("type=MailRequested").await;
    assert_eq!(mails.iter().map(|mail| mail["data"]["purpose"].as_str()).collect::<Vec<_>>(), [Some("verify_email")]);

    alice.change("profile", &[("email", "alice@fifth.example")]).await;
    assert_says(&alice.send("profile", &[("email", "alice@sixth.example")]).await, "too many");
}

#[tokio::test]
async fn an_old_session_can_change_the_name_and_not_the_address() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    server.advance(600);
    alice.change("profile", &[("name", "Alice Kask")]).await;
    assert!(alice.send("profile", &[("email", "thief@acme.example")]).await.has("input[name=password]"));
    assert_eq!(claims(&server).await["email"], "alice@acme.example");
}
