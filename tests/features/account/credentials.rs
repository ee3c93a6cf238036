//! Changing one's own password and second factors.

use annalist_events::user::UserEvent;
use serde_json::json;

use super::Visitor;
use crate::{
    factors::{Phone, acme_where, assert_says, client_with, happen_to_alice, history, id_token, passkeys},
    harness::{ALICE, Server},
};

const NEW: &str = "quince hedge by the south gate";

fn passwords<'a>(current: &'a str, new: &'a str, again: &'a str) -> [(&'static str, &'a str); 3] {
    [("current_password", current), ("new_password", new), ("confirm_password", again)]
}

#[tokio::test]
async fn a_new_password_ends_every_session_but_this_one() {
    let mut server = Server::acme().await;
    let (web, mut elsewhere) = (server.client("web"), server.browser());
    let tokens = web.sign_in(&mut elsewhere, ALICE, "openid offline_access").await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    let page = alice.change("password", &passwords(ALICE.1, NEW, NEW)).await;
    assert_eq!(page.select("#sessions li", None).len(), 1);
    assert_eq!(history(&server).await, ["password success"; 3]);

    server.restart().await;
    web.userinfo(&web.sign_in(&mut alice.browser, ALICE, "openid").await["access_token"]).await.ok();
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_says(&elsewhere.authorize(&web.authorize_url(&[]), ALICE).await, "could not sign you in");
    web.code(&mut elsewhere, ("alice", NEW), &[]).await;
}

#[tokio::test]
async fn a_password_change_says_what_is_wrong() {
    let server = Server::acme().await;
    let (mut alice, long) = (Visitor::signed_in(&server, ALICE).await, "long ".repeat(300));
    for (fields, words) in [
        (passwords("a guess", NEW, NEW), "current password was not accepted"),
        (passwords("", NEW, NEW), "Fill in"),
        (passwords(ALICE.1, NEW, "another"), "differ"),
        (passwords(ALICE.1, "short", "short"), "too short"),
        (passwords(ALICE.1, &long, &long), "too long"),
        (passwords(ALICE.1, ALICE.1, ALICE.1), "must differ"),
    ] {
        assert_says(&alice.send("password", &fields).await, words);
    }
    assert_eq!(history(&server).await, ["password success", "password wrong_password"]);
}

#[tokio::test]
async fn a_person_adds_an_app_renews_the_codes_and_removes_it() {
    let server = Server::acme().await;
    let (web, mut alice) = (server.client("web"), Visitor::signed_in(&server, ALICE).await);
    let page = alice.send("factors", &[("add", "app")]).await;
    let codes = alice.browser.submit(&page, &[("otp", &Phone::reading(&page).next_code(&server))]).await;
    let old = codes.select("#recovery-codes li", None).remove(0);
    let page = alice.page().await;
    assert!(page.select("#codes-left", None) == ["10 left"] && !page.text.contains(&old));
    let page = alice.browser.get(&web.authorize_url(&[])).await;
    assert_eq!(id_token(&web, &mut alice.browser, page).await["acr"], "2");

    let new = alice.send("factors", &[("add", "recovery_codes")]).await.select("#recovery-codes li", None).remove(0);
    let mut elsewhere = server.browser();
    let page = elsewhere.authorize(&web.authorize_url(&[]), ALICE).await;
    assert_says(&elsewhere.submit(&page, &[("otp", &old)]).await, "not accepted");
    assert!(elsewhere.submit(&page, &[("otp", &new)]).await.callback().contains_key("code"));

    let question = alice.send("factors", &[("remove", "app")]).await;
    assert!(question.has("#remove-last") && alice.page().await.has("#codes-left"));
    alice.browser.submit(&question, &[("confirmed", "yes")]).await;
    assert!(!alice.page().await.has("#codes-left"));
    web.code(&mut server.browser(), ALICE, &[]).await;
}

#[tokio::test]
async fn changing_factors_needs_a_recent_sign_in_with_the_existing_one() {
    let server = Server::acme().await;
    let mut alice = Visitor::signed_in(&server, ALICE).await;
    let (before, phone) = (alice.page().await, Phone::of_alice(&server).await);
    let page = alice.send_from(&before, "factors", &[("remove", "app")]).await;
    assert!(page.has("input[name=otp]"));
    alice.browser.submit(&page, &[("otp", &phone.next_code(&server))]).await;

    server.advance(600);
    assert!(alice.page().await.has("#not-recent"));
    let page = alice.send("factors", &[("remove", "app")]).await;
    let page = alice.browser.log_in(&page, ALICE).await;
    assert!(server.events("type=TotpRemoved").await.is_empty());
    alice.browser.submit(&page, &[("otp", &phone.next_code(&server))]).await;
    alice.change("factors", &[("remove", "app"), ("confirmed", "yes")]).await;
}

#[tokio::test]
async fn the_last_required_factor_stays() {
    let (by_realm, by_client) = (acme_where("require_second_factor = true").await, Server::acme().await);
    client_with(&by_client, json!({ "require_second_factor": true, "trusted": true })).await;
    for server in [by_realm, by_client] {
        let (phone, mut alice) = (Phone::of_alice(&server).await, Visitor::new(&server, server.browser()));
        let page = alice.browser.authorize(&alice.url, ALICE).await;
        alice.browser.submit(&page, &[("otp", &phone.next_code(&server))]).await;
        assert_says(&alice.send("factors", &[("remove", "app")]).await, "must have a second factor");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_only_way_in_stays_until_there_is_a_password() {
    let (server, web) = passkeys::on_localhost().await;
    let key = passkeys::enrolled(&server, &web, ALICE).await;
    happen_to_alice(&server, UserEvent::PasswordRemoved {}).await;
    let mut alice = Visitor { browser: server.browser(), url: format!("{}/account", web.issuer) };
    let page = alice.page().await;
    alice.browser.submit(&page, &[("passkey", &key.get(&page))]).await;

    let id = alice.page().await.select("#factors [name=remove]", Some("value")).concat();
    assert_says(&alice.send("factors", &[("remove", &id)]).await, "only way to sign in");
    alice.change("password", &passwords("", NEW, NEW)).await;
    alice.change("factors", &[("remove", &id), ("confirmed", "yes")]).await;
    web.code(&mut server.browser(), ("alice", NEW), &[]).await;
}
