//! Claims that a client requires.

use serde_json::json;

use super::{NEW, assert_notice, begin, link, open_realm, user};
use crate::harness::{ALICE, Client, JURI, Server};

async fn requiring(server: &Server, claims: &[&str]) -> Client {
    let uris = ["https://library.example/callback"];
    server.add_client(json!({"client_id": "library", "redirect_uris": uris, "required_claims": claims})).await
}

#[tokio::test]
async fn missing_ones_are_asked_for_after_sign_in() {
    let server = open_realm("").await;
    let (client, mut browser) = (requiring(&server, &["name", "card", "birthdate"]).await, server.browser());
    let page = browser.authorize(&client.authorize_url(&[]), ALICE).await;
    assert_eq!(page.select("label", None), ["Card <number>", "Date of birth"]);
    let silent = browser.get(&client.authorize_url(&[("prompt", "none")])).await;
    assert_eq!(silent.callback()["error"], "interaction_required");
    assert_eq!(browser.submit(&page, &[("cancel", "yes")]).await.callback()["error"], "access_denied");
    assert_notice(&browser.submit(&page, &[("card", "7"), ("birthdate", "1990-02-30")]).await, "not valid");

    let answers = [("card", " 7 "), ("birthdate", "1990-02-28"), ("name", "Eve"), ("policy_number", "P-9")];
    let page = browser.submit(&page, &answers).await;
    assert!(browser.finish(page, ALICE).await.callback().contains_key("code"));
    let claims = &user(&server, "alice").await["claims"];
    assert_eq!([&claims["card"], &claims["name"], &claims["policy_number"]], ["7", "Alice Tamm", "P-1001"]);
}

#[tokio::test]
async fn one_that_people_may_not_set_refuses_the_sign_in() {
    let server = open_realm("").await;
    let url = requiring(&server, &["policy_number"]).await.authorize_url(&[]);
    assert!(server.browser().authorize(&url, ALICE).await.callback().contains_key("code"));
    assert_eq!(server.browser().authorize(&url, JURI).await.callback()["error"], "access_denied");
    assert_eq!(server.events("type=AccessRefused").await[0]["data"]["reason"], "missing_claim");
}

#[tokio::test]
async fn sign_up_asks_for_them_and_waits_for_a_required_verification() {
    let server = open_realm("").await;
    let (client, mut browser) = (requiring(&server, &["card", "email_verified"]).await, server.browser());
    let page = begin(&mut browser, &client.authorize_url(&[]), "sign_up").await;
    let fields = [NEW[0], NEW[1], ("email", "mari@post.example"), ("card", "7")];
    assert_notice(&browser.submit(&page, &fields[..3]).await, "missing");
    let page = browser.submit(&page, &fields).await;
    let too_soon = browser.submit(&page, &[]).await;
    assert!(too_soon.has("[name=send]") && too_soon.has("#wrong-address"));
    assert_notice(&too_soon, "not confirmed yet");

    browser.submit(&page, &[("send", "yes")]).await;
    let confirmation = browser.get(&link(&server, "verify_email", 1).await).await;
    browser.submit(&confirmation, &[]).await;
    let page = browser.submit(&page, &[]).await;
    assert!(browser.finish(page, ALICE).await.callback().contains_key("code"));
}
