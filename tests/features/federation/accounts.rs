//! Accounts that a provider creates, and links to those that exist.

use serde_json::{Value, json};

use super::partner::{Partner, last_login, metadata, notice, person};
use crate::{
    factors::Phone,
    harness::{ACME, ALICE, JURI},
};

fn as_alice() -> Value {
    json!({ "email": "Alice@acme.example" })
}

async fn links(partner: &Partner) -> usize {
    partner.server.events("type=IdentityLinked").await.len()
}

async fn signed_in_as(partner: &Partner, claims: Value) -> Value {
    let mut browser = partner.server.browser();
    let page = partner.visit(&mut browser, claims).await;
    person(&partner.server, &mut browser, page).await
}

#[tokio::test]
async fn the_first_visit_creates_an_account_and_the_next_finds_it() {
    let partner = Partner::start().await;
    let first = signed_in_as(&partner, json!({ "groups": ["admins"], "given_name": 7 })).await;
    assert_eq!((&first["name"], &first["email_verified"]), (&json!("Kati Karu"), &json!(true)));
    let user = partner.server.get("/realms/acme/users/kati@partner.example").await.ok();
    assert_eq!((&user["id"], &user["groups"]), (&first["sub"], &json!([])));
    assert_eq!(user["claims"].get("given_name"), None);

    assert_eq!(signed_in_as(&partner, as_alice()).await["sub"], first["sub"]);
    assert_eq!(links(&partner).await, 1);
}

#[tokio::test]
async fn an_address_that_is_not_believed_is_not_a_username() {
    let partner = Partner::with("trust_email_verified = false").await;
    assert_eq!(signed_in_as(&partner, json!({ "preferred_username": "root" })).await["email_verified"], false);
    let user = partner.server.get("/realms/acme/users/kati@partner.example").await.ok();
    assert!(user["username"].as_str().unwrap().starts_with("partner-"), "{user}");
}

#[tokio::test]
async fn a_provider_may_be_kept_from_creating_accounts() {
    let partner = Partner::with("create_accounts = false").await;
    let page = partner.visit(&mut partner.server.browser(), json!({})).await;
    assert!(notice(&page).contains("no account here"));
    assert_eq!(last_login(&partner.server).await, "upstream:partner unknown_user");
    partner.server.get("/realms/acme/users/kati@partner.example").await.problem(404);
}

#[tokio::test]
async fn a_disabled_account_stays_shut() {
    let partner = Partner::start().await;
    signed_in_as(&partner, json!({})).await;
    partner.server.admin("PATCH", "/realms/acme/users/kati@partner.example", json!({ "disabled": true })).await.ok();
    assert!(notice(&partner.visit(&mut partner.server.browser(), json!({})).await).contains("cannot be used"));
    assert_eq!(last_login(&partner.server).await, "upstream:partner user_disabled");
}

#[tokio::test]
async fn an_account_with_the_same_address_is_linked_once_its_owner_proves_it() {
    let partner = Partner::start().await;
    let mut browser = partner.server.browser();
    let page = partner.visit(&mut browser, as_alice()).await;
    assert!(notice(&page).contains("Sign in to it to link"));
    assert_eq!(last_login(&partner.server).await, "upstream:partner link_required");

    let page = browser.log_in(&page, (ALICE.0, "not her password")).await;
    assert_eq!(links(&partner).await, 0);
    let page = browser.log_in(&page, ALICE).await;
    let alice = person(&partner.server, &mut browser, page).await;
    assert_eq!(links(&partner).await, 1);
    assert_eq!(signed_in_as(&partner, as_alice()).await["sub"], alice["sub"]);
}

#[tokio::test]
async fn neither_a_link_nor_a_provider_goes_round_a_second_factor() {
    let partner = Partner::start().await;
    let (server, mut browser) = (&partner.server, partner.server.browser());
    let phone = Phone::of_alice(server).await;
    let page = partner.visit(&mut browser, as_alice()).await;
    let page = browser.log_in(&page, ALICE).await;
    let page = browser.submit(&page, &[("otp", &phone.code_at(server.now() - 3600))]).await;
    assert_eq!(links(&partner).await, 0);
    browser.submit(&page, &[("otp", &phone.next_code(server))]).await;
    assert_eq!(links(&partner).await, 1);

    let mut browser = server.browser();
    let page = partner.visit(&mut browser, json!({ "amr": ["mfa"], "acr": "2" })).await;
    assert!(page.has("input[name=otp]"), "{page:?}");
    let page = browser.submit(&page, &[("otp", &phone.next_code(server))]).await;
    assert_eq!(person(server, &mut browser, page).await["email"], "alice@acme.example");
    let through_partner = server.get("/realms/acme/logins?method=upstream:partner&outcome=step").await.ok();
    assert_eq!(through_partner["logins"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn the_account_page_can_be_entered_through_a_provider() {
    let partner = Partner::start().await;
    let mut browser = partner.server.browser();
    let account_page = format!("{}/account", partner.server.issuer());
    let page = browser.get(&account_page).await;
    let sent = browser.submit(&page, &[("idp", "partner")]).await.callback();
    browser.get(&partner.vouch(&sent, &json!({}))).await;
    assert!(browser.get(&account_page).await.text.contains("kati@partner.example"));
}

#[tokio::test]
async fn no_other_sign_in_confirms_a_link() {
    let partner = Partner::start().await;
    let (mut browser, web) = (partner.server.browser(), partner.server.client("web"));
    let page = partner.visit(&mut browser, as_alice()).await;
    web.code(&mut partner.server.browser(), ALICE, &[]).await;
    web.code(&mut browser.clone(), ALICE, &[]).await;
    assert!(browser.log_in(&page, JURI).await.has("button[name=decision]"));
    assert_eq!(links(&partner).await, 0);
}

#[tokio::test]
async fn a_provider_that_is_pointed_at_another_issuer_inherits_no_links() {
    let partner = Partner::start().await;
    let first = signed_in_as(&partner, json!({})).await;
    let (issuer, mut document) = (format!("{}/other", partner.mock.url), metadata(&partner.mock));
    document["issuer"] = issuer.as_str().into();
    partner.mock.serve("/other/.well-known/openid-configuration", 200, document);
    partner.server.apply(&format!("{ACME}\n{}", Partner::table(&issuer, ""))).await.ok();

    let mut browser = partner.server.browser();
    let sent = partner.leave(&mut browser, &[]).await;
    partner.vouch(&sent, &json!({ "iss": issuer, "email": null }));
    let page = browser.get(&partner.way_back(&sent, &[("code", "c"), ("iss", &issuer)])).await;
    assert_ne!(person(&partner.server, &mut browser, page).await["sub"], first["sub"]);
}
