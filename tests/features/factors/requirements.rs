//! Who must have a second factor, stepping up, and the doors that must not go round one.

use annalist_events::user::UserEvent;
use annalist_projections::user::User;
use serde_json::json;

use super::{Phone, acme_where, assert_says, client_with, happen_to_alice, history, id_token};
use crate::harness::{ALICE, Client, JURI, Reply, Server};

#[tokio::test]
async fn a_realm_that_requires_a_factor_has_people_enrol_or_give_up() {
    let server = acme_where("require_second_factor = true").await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
    assert_eq!(browser.submit(&page, &[("cancel", "yes")]).await.callback()["error"], "access_denied");
    assert!(server.events("type=LoginSucceeded").await.is_empty());

    let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
    let (_, page) = Phone::enrol(&server, &mut browser, &page).await;
    assert_eq!(id_token(&web, &mut browser, page).await["amr"], json!(["pwd", "otp", "mfa"]));
}

#[tokio::test]
async fn a_group_requires_a_factor_of_its_members_only() {
    let server = Server::acme_with("[[groups]]\nname = \"customers\"\nrequire_second_factor = true").await;
    let url = server.client("web").authorize_url(&[]);
    assert!(server.browser().authorize(&url, ALICE).await.has("#key"));
    assert!(server.browser().authorize(&url, JURI).await.callback().contains_key("code"));
}

#[tokio::test]
async fn a_client_that_requires_a_factor_never_gets_a_weaker_session() {
    let server = Server::acme().await;
    let vault = client_with(&server, json!({ "require_second_factor": true, "trusted": true })).await;
    let mut browser = server.browser();
    server.client("web").code(&mut browser, ALICE, &[]).await;
    assert_eq!(browser.get(&vault.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");
    assert!(browser.get(&vault.authorize_url(&[("acr_values", "1")])).await.has("#key"));

    server.advance(600);
    let page = browser.get(&vault.authorize_url(&[])).await;
    assert!(page.has("input[name=password]"), "an old session must not enrol a factor");
    let page = browser.log_in(&page, ALICE).await;
    let (_, page) = Phone::enrol(&server, &mut browser, &page).await;
    assert_eq!(id_token(&vault, &mut browser, page).await["acr"], "2");
    assert!(browser.get(&vault.authorize_url(&[("prompt", "none")])).await.callback().contains_key("code"));
}

#[tokio::test]
async fn a_consent_page_from_before_a_requirement_does_not_go_round_it() {
    let server = Server::acme().await;
    let mut browser = server.browser();
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let consent = browser.log_in(&page, ALICE).await;
    server.admin("PATCH", "/realms/acme/clients/web", json!({ "require_second_factor": true })).await.ok();
    assert!(browser.submit(&consent, &[("decision", "allow")]).await.has("#key"));
}

#[tokio::test]
async fn a_request_steps_the_session_up_without_the_password() {
    for wish in [("acr_values", "2"), ("amr_values", "otp"), ("amr_values", "mfa")] {
        let server = Server::acme().await;
        let (web, mut browser) = (server.client("web"), server.browser());
        let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
        let before = id_token(&web, &mut browser, page).await;
        assert_eq!((&before["acr"], &before["amr"]), (&json!("1"), &json!(["pwd"])));
        assert_eq!(
            browser.get(&web.authorize_url(&[wish, ("prompt", "none")])).await.callback()["error"],
            "login_required"
        );

        let page = browser.get(&web.authorize_url(&[wish])).await;
        let (_, page) = Phone::enrol(&server, &mut browser, &page).await;
        let after = id_token(&web, &mut browser, page).await;
        assert_eq!((&after["acr"], &after["sid"]), (&json!("2"), &before["sid"]));
        assert_eq!(history(&server).await, ["password success", "totp success"]);
    }
}

#[tokio::test]
async fn a_session_from_before_an_enrolment_steps_up_only_while_it_lasts() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let page = browser.authorize(&web.authorize_url(&[]), ALICE).await;
    let sid = id_token(&web, &mut browser, page).await["sid"].as_str().unwrap().to_owned();
    let phone = Phone::of_alice(&server).await;
    assert!(browser.get(&web.authorize_url(&[("prompt", "login")])).await.has("input[name=password]"));

    let page = browser.get(&web.authorize_url(&[])).await;
    assert!(page.has("input[name=otp]"));
    server.admin("POST", &format!("/realms/acme/sessions/{sid}/contain"), json!({ "reason": "stolen" })).await.ok();
    assert_says(&browser.submit(&page, &[("otp", &phone.next_code(&server))]).await, "open for too long");
}

async fn password_grant(client: &Client, (username, password): (&str, &str)) -> Reply {
    client.post("token", &[("grant_type", "password"), ("username", username), ("password", password)]).await
}

#[tokio::test]
async fn the_password_grant_refuses_an_account_that_has_or_needs_a_factor() {
    let server = Server::acme().await;
    let vault = client_with(&server, json!({ "grant_types": ["password"] })).await;
    Phone::of_alice(&server).await;
    assert!(password_grant(&vault, ALICE).await.refused(400, "invalid_grant").contains("second factor"));
    password_grant(&vault, JURI).await.ok();
    server.admin("PATCH", "/realms/acme/clients/vault", json!({ "require_second_factor": true })).await.ok();
    password_grant(&vault, JURI).await.refused(400, "invalid_grant");
    assert_eq!(
        history(&server).await[2..],
        ["password second_factor_required", "password success", "password second_factor_required"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn the_password_grant_refuses_a_temporary_password() {
    let server = Server::acme().await;
    let vault = client_with(&server, json!({ "grant_types": ["password"] })).await;
    let alice = server.runtime.states.named::<User>(&User::name(&"acme".into(), "alice")).await.unwrap().unwrap();
    happen_to_alice(
        &server,
        UserEvent::PasswordSet { reset: true, temporary: true, hash: alice.password_hash.clone() },
    )
    .await;
    password_grant(&vault, ALICE).await.refused(400, "invalid_grant");
    assert_eq!(history(&server).await, ["password password_temporary"]);
}
