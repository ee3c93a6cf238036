//! Terms that people accept before they enter a client.

use serde_json::{Value, json};

use super::{CONSENT, sign_up, user};
use crate::{
    federation::partner::Partner,
    harness::{ALICE, Browser, JURI, Reply, Server, http},
    passwords::acme,
};

const TERMS: &str = "terms = { version = '2027-01', url = 'https://acme.example/terms' }";
const DEVICE: &str = "urn:ietf:params:oauth:grant-type:device_code";
const ALLOW: [(&str, &str); 1] = [("decision", "allow")];

async fn set_version(server: &Server, version: &str) {
    let terms = json!({"version": version, "url": "https://acme.example/terms"});
    server.admin("PATCH", "/realms/acme", json!({ "terms": terms })).await.ok();
}

async fn log_in(server: &Server, browser: &mut Browser, login: (&str, &str)) -> Reply {
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    browser.log_in(&page, login).await
}

async fn accepted(server: &Server) -> Value {
    server.events("type=TermsAccepted").await.iter().map(|event| event["data"]["version"].clone()).collect()
}

#[tokio::test]
async fn they_are_accepted_once_for_all_clients_and_again_when_the_version_changes() {
    let mut server = acme(TERMS, "").start().await;
    let (mut browser, web) = (server.browser(), server.client("web"));
    let page = log_in(&server, &mut browser, ALICE).await;
    assert_eq!(page.select("#terms", Some("href")), ["https://acme.example/terms"]);
    let consent = browser.submit(&page, &ALLOW).await;
    assert!(consent.has(CONSENT) && !consent.has("#terms"));
    let tokens = web.redeem(&browser.submit(&consent, &ALLOW).await.callback()["code"]).await.ok();
    server.restart().await;
    assert!(!browser.get(&server.client("spa").authorize_url(&[])).await.has("#terms"));
    assert!(log_in(&server, &mut server.browser(), JURI).await.has("#terms"));

    set_version(&server, "<b>2027-02</b>").await;
    web.refresh(&tokens["refresh_token"]).await.ok();
    let silent = web.authorize_url(&[("prompt", "none")]);
    assert_eq!(browser.get(&silent).await.callback()["error"], "interaction_required");
    let page = browser.get(&web.authorize_url(&[])).await;
    assert!(page.text.contains("have changed") && page.select("#terms", None)[0].contains("<b>2027-02</b>"));
    assert!(browser.submit(&page, &ALLOW).await.callback().contains_key("code"));
    assert!(browser.get(&silent).await.callback().contains_key("code"));
    assert_eq!(accepted(&server).await, json!(["2027-01", "<b>2027-02</b>"]));
    assert_eq!(user(&server, "alice").await["accepted_terms"], "<b>2027-02</b>");
}

#[tokio::test]
async fn declining_refuses_the_client_and_leaves_the_account_page_open() {
    let server = acme(TERMS, "").start().await;
    let mut browser = server.browser();
    let page = log_in(&server, &mut browser, ALICE).await;
    assert!(browser.submit(&page, &[("decision", "perhaps")]).await.has("#terms"));
    assert_eq!(browser.submit(&page, &[("decision", "deny")]).await.callback()["error"], "access_denied");
    assert_eq!(server.events("type=AccessRefused").await[0]["data"]["reason"], "terms_declined");
    assert!(browser.get(&format!("{}/account", server.issuer())).await.has("#sessions"));
    assert!(browser.get(&server.client("web").authorize_url(&[])).await.has("#terms"));
    server.browser().submit(&page, &ALLOW).await;
    assert_eq!(accepted(&server).await, json!([]));
}

#[tokio::test]
async fn a_page_that_was_left_open_answers_for_no_later_version() {
    let server = acme(TERMS, "").start().await;
    let mut browser = server.browser();
    let old = log_in(&server, &mut browser, ALICE).await;
    set_version(&server, "2027-02").await;
    let new = browser.submit(&old, &ALLOW).await;
    assert!(new.select("#terms", None)[0].contains("2027-02"));
    let consent = browser.submit(&new, &ALLOW).await;
    set_version(&server, "2027-03").await;
    let newest = browser.submit(&consent, &ALLOW).await;
    assert!(newest.select("#terms", None).concat().contains("2027-03"), "{newest:?}");
    assert!(browser.submit(&newest, &ALLOW).await.callback().contains_key("code"));
    assert_eq!(accepted(&server).await, json!(["2027-02", "2027-03"]));
}

#[tokio::test]
async fn the_password_grant_and_a_device_are_no_way_round() {
    let server = acme(TERMS, "").start().await;
    let tv = server.add_client(json!({"client_id": "tv", "trusted": true, "grant_types": ["password", DEVICE]})).await;
    let by_password = [("grant_type", "password"), ("username", ALICE.0), ("password", ALICE.1)];
    assert!(tv.post("token", &by_password).await.refused(400, "invalid_grant").contains("terms"));
    assert_eq!(server.events("type=LoginFailed").await[0]["data"]["reason"], "terms_not_accepted");

    let (device, mut browser) = (tv.post("device_authorization", &[]).await.ok(), server.browser());
    let page = browser.get(device["verification_uri"].as_str().unwrap()).await;
    let page = browser.submit(&page, &[("user_code", device["user_code"].as_str().unwrap())]).await;
    let terms = browser.log_in(&page, ALICE).await;
    assert!(terms.has("#terms"));
    let question = browser.submit(&terms, &ALLOW).await;
    let poll = [("grant_type", DEVICE), ("device_code", device["device_code"].as_str().unwrap())];
    tv.post("token", &poll).await.refused(400, "authorization_pending");
    browser.submit(&question, &ALLOW).await;
    server.advance(6);
    tv.post("token", &poll).await.ok();
    tv.post("token", &by_password).await.ok();
}

#[tokio::test]
async fn neither_are_signing_up_a_provider_or_oktas_api() {
    let partner = Partner::start().await;
    let server = &partner.server;
    set_version(server, "1").await;
    assert!(partner.visit(&mut server.browser(), json!({})).await.has("#terms"));
    server.admin("PATCH", "/realms/acme", json!({"self_sign_up": true})).await.ok();
    assert!(sign_up(server, &mut server.browser(), &[("email", "mari@post.example")]).await.has("#terms"));

    let okta = acme(&format!("dialect = 'okta'\n{TERMS}"), "").start().await;
    let credentials = json!({"username": ALICE.0, "password": ALICE.1});
    let success = Reply::of(http().post(format!("{}/api/v1/authn", okta.issuer())).json(&credentials)).await.ok();
    let url = okta.client("web").authorize_url(&[("sessionToken", success["sessionToken"].as_str().unwrap())]);
    assert!(okta.browser().get(&url.replacen("/authorize?", "/oauth2/v1/authorize?", 1)).await.has("#terms"));
}

#[tokio::test]
async fn terms_need_a_version_and_a_web_address() {
    let server = Server::acme().await;
    for terms in [
        json!({"version": "1"}),
        json!({"url": "https://acme.example/terms"}),
        json!({"version": "", "url": "https://acme.example/terms"}),
        json!({"version": "1", "url": "javascript:alert(1)"}),
    ] {
        assert!(server.admin("PATCH", "/realms/acme", json!({ "terms": terms })).await.problem(400).contains("terms"));
    }
}
