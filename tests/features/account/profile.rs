//! Editing one's own details.

use serde_json::{Value, json};

use super::Visitor;
use crate::{
    factors::assert_says,
    harness::{ALICE, JURI, Server, eventually},
    self_service::{link, mails},
};

async fn claims(server: &Server) -> Value {
    server.get("/realms/acme/users/alice").await.ok()["claims"].clone()
}

async fn address(server: &Server) -> Value {
    let claims = claims(server).await;
    json!([claims["email"], claims["email_verified"]])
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
async fn a_new_address_replaces_a_verified_one_only_once_it_is_proved() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    for (email, words) in
        [("olga@example,org", "like name@"), ("", "like name@"), ("JURI@acme.example", "cannot be used")]
    {
        let page = alice.send("profile", &[("email", email), ("name", "Alice Kask")]).await;
        assert_says(&page, words);
        assert_eq!(page.select("[name=name], [name=email]", Some("value")), ["Alice Kask", email]);
    }
    alice.change("profile", &[("email", "alice@typo.example")]).await;
    let mistyped = link(&server, "change_email", 0).await;
    let page = alice.change("profile", &[("email", "alice@tamm.example"), ("email_verified", "true")]).await;
    assert_eq!(page.select("#awaited", None), ["alice@tamm.example"]);
    // The two that were no addresses have not counted.
    for words in ["cannot be used", "cannot be used", "too many"] {
        assert_says(&alice.send("profile", &[("email", "juri@acme.example")]).await, words);
    }
    assert_eq!(address(&server).await, json!(["alice@acme.example", true]));
    assert_eq!(alice.browser.get(&mistyped).await.status, 400);

    let page = alice.browser.get(&link(&server, "change_email", 1).await).await;
    assert!(mails(&server, "change_email")[1].contains("To: alice@tamm.example"));
    assert_says(&server.browser().submit(&page, &[]).await, "this account's password");
    assert!(alice.browser.submit(&page, &[]).await.has("#verify_email"));
    assert_eq!(address(&server).await, json!(["alice@tamm.example", true]));
    assert!(!alice.page().await.has("#awaited"));
    let told = eventually("the notice", async || mails(&server, "address_replaced").pop()).await;
    assert!(told.contains("To: alice@acme.example"));
}

#[tokio::test]
async fn a_change_of_address_ends_with_whatever_puts_it_in_doubt() {
    let server = Server::acme().await;
    let patch = async |name: &str, change: Value| {
        server.admin("PATCH", &format!("/realms/acme/users/{name}"), change).await.ok()
    };
    for round in 0..4 {
        let mut alice = Visitor::signed_in(&server, ALICE).await;
        alice.change("profile", &[("email", "new@post.example")]).await;
        let page = alice.browser.get(&link(&server, "change_email", round).await).await;
        match round {
            0 => drop(alice.change("address", &[("cancel", "yes")]).await),
            1 => drop([
                patch("alice", json!({ "disabled": true })).await,
                patch("alice", json!({ "disabled": false })).await,
            ]),
            2 => drop(patch("alice", json!({ "claims": { "email": "set@acme.example" } })).await),
            _ => drop(patch("j%C3%BCri", json!({ "claims": { "email": "new@post.example" } })).await),
        }
        assert!(!alice.browser.submit(&page, &[("password", ALICE.1)]).await.has("#verify_email"), "{round}");
        assert_ne!(claims(&server).await["email"], "new@post.example");
    }
}

#[tokio::test]
async fn an_awaited_address_that_another_has_taken_gets_no_more_mail() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    alice.change("profile", &[("email", "new@post.example")]).await;
    let taken = json!({ "claims": { "email": "new@post.example", "email_verified": true } });
    server.admin("PATCH", "/realms/acme/users/j%C3%BCri", taken).await.ok();
    assert_says(&alice.send("address", &[("send", "yes")]).await, "cannot be used");
}

#[tokio::test]
async fn a_lost_verification_mail_can_be_asked_for_again_a_few_times() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme/users/alice", json!({ "claims": { "email_verified": false } })).await.ok();
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    for _ in 0..3 {
        assert!(alice.change("address", &[("send", "yes")]).await.has("#unverified"));
    }
    assert_eq!(alice.send("address", &[("send", "yes")]).await.status, 429);
    let page = alice.browser.get(&link(&server, "verify_email", 2).await).await;
    alice.browser.submit(&page, &[]).await;
    assert_eq!(address(&server).await, json!(["alice@acme.example", true]));
    assert!(!alice.page().await.has("#address"));
}

#[tokio::test]
async fn an_old_session_can_change_the_name_and_for_the_address_signs_in_again_and_keeps_what_was_typed() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    server.advance(600);
    alice.change("profile", &[("name", "Alice Kask")]).await;
    let page = alice.send("profile", &[("email", "new@post.example"), ("given_name", "Ally")]).await;
    assert_says(&page, "What you typed is kept");
    for (mut browser, login, shown) in
        [(alice.browser.clone(), JURI, ["", "juri@acme.example"]), (alice.browser, ALICE, ["Ally", "new@post.example"])]
    {
        let back = browser.log_in(&page, login).await;
        let page = browser.get(back.url.join(back.header("location").unwrap()).unwrap().as_str()).await;
        assert_eq!(page.select("[name=given_name], [name=email]", Some("value")), shown);
    }
    assert!(server.events("type=EmailChangeRequested").await.is_empty());
    assert_eq!(claims(&server).await["given_name"], "Alice");
}

#[tokio::test]
async fn an_administrator_cannot_set_an_address_with_a_comma_for_a_dot() {
    let server = Server::acme().await;
    let reply =
        server.admin("PATCH", "/realms/acme/users/alice", json!({ "claims": { "email": "olga@example,org" } })).await;
    assert!(reply.problem(400).contains("name@example.com"));
}
