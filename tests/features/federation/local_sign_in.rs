//! An account that a provider made has no other way in, unless the provider allows it.

use serde_json::{Value, json};

use super::partner::{Partner, last_login, notice};
use crate::{
    account::Visitor,
    factors::{assert_says, authenticator::Authenticator, passkeys::without_password},
    harness::{Browser, Client, Server},
    passwords::is_let_in,
    self_service::{ask_reset, mails, settle},
};

const KATI: (&str, &str) = ("kati@partner.example", "rowan by the old mill pond");
const NEW: [(&str, &str); 2] = [("new_password", KATI.1), ("confirm_password", KATI.1)];
const ACCOUNT: &str = "/realms/acme/users/kati@partner.example";

async fn allow(server: &Server, is_allowed: bool) {
    server.admin("PATCH", "/realms/acme/providers/partner", json!({ "allow_local_sign_in": is_allowed })).await.ok();
}

async fn kati(partner: &Partner) -> Visitor {
    let mut kati = Visitor::new(&partner.server, Browser::default());
    partner.visit(&mut kati.browser, json!({})).await;
    kati
}

/// Asks for a reset, and says whether a link was mailed.
async fn is_mailed_a_reset(server: &Server) -> bool {
    ask_reset(server, server.browser(), KATI.0).await;
    settle(server).await;
    !mails(server, "reset_password").is_empty()
}

#[tokio::test]
async fn nobody_can_give_it_a_password() {
    let partner = Partner::with("allow_local_sign_in = true").await;
    let (server, mut kati) = (&partner.server, kati(&partner).await);
    let page = kati.page().await;
    allow(server, false).await;
    assert!(!kati.page().await.has("#password"));
    assert_says(&kati.send_from(&page, "password", &NEW).await, "another provider");

    let refusal = server.admin("PATCH", ACCOUNT, json!({ "password": KATI.1 })).await.problem(409);
    assert!(refusal.contains("allow_local_sign_in"), "{refusal}");
    server.admin("POST", &format!("{ACCOUNT}/temporary-password"), Value::Null).await.problem(409);
    assert!(!is_mailed_a_reset(server).await);
    assert!(server.get(ACCOUNT).await.ok()["password_set_at"].is_null());
    allow(server, true).await;
    assert!(is_mailed_a_reset(server).await);
}

#[tokio::test]
async fn a_password_works_only_while_the_provider_allows_it() {
    let partner = Partner::with("allow_local_sign_in = true").await;
    let server = &partner.server;
    kati(&partner).await.change("password", &NEW).await;
    assert!(is_let_in(server, KATI).await);
    allow(server, false).await;
    assert!(!is_let_in(server, KATI).await);
    assert_eq!(last_login(server).await, "password no_local_sign_in");
    allow(server, true).await;
    server.admin("DELETE", "/realms/acme/providers/partner", Value::Null).await.ok();
    assert!(!is_let_in(server, KATI).await);
}

#[tokio::test]
async fn what_a_password_opened_ends_for_good_when_the_provider_stops_allowing_it() {
    let partner = Partner::with("allow_local_sign_in = true").await;
    let (server, web) = (&partner.server, partner.server.client("web"));
    let (mut federated, mut local) = (kati(&partner).await, server.browser());
    federated.change("password", &NEW).await;
    let offline = "openid offline_access";
    let by_password = web.sign_in(&mut local, KATI, offline).await;
    let by_provider = web.sign_in(&mut federated.browser, KATI, offline).await;
    assert!(web.is_active(&by_password["access_token"]).await);

    for is_allowed in [false, true] {
        allow(server, is_allowed).await;
        web.refresh(&by_password["refresh_token"]).await.refused(400, "invalid_grant");
        assert_eq!(local.get(&web.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");
        assert!(web.is_active(&by_provider["access_token"]).await && federated.page().await.has("#profile"));
    }
}

#[tokio::test]
async fn a_passkey_is_only_its_second_factor() {
    let partner = Partner::start().await;
    let (server, mut key) = (&partner.server, Authenticator::generate());
    let issuer = server.issuer().replace("127.0.0.1", "localhost");
    server.admin("PATCH", "/realms/acme", json!({ "url": issuer })).await.ok();
    let web = Client::of_acme(&issuer, "web");
    let arrive = async |browser: &mut Browser| {
        let sent = browser.get(&web.authorize_url(&[("idp", "partner"), ("acr_values", "2")])).await.callback();
        browser.get(&partner.vouch(&sent, &json!({}))).await
    };
    let mut browser = server.browser();
    let page = arrive(&mut browser).await;
    assert!(browser.submit(&page, &[("passkey", &key.create(&page))]).await.has("#recovery-codes"));

    assert_says(&without_password(server, &web, &key).await, "passkey");
    assert_eq!(last_login(server).await, "passkey no_local_sign_in");
    let mut browser = server.browser();
    let page = arrive(&mut browser).await;
    assert!(browser.submit(&page, &[("passkey", &key.get(&page))]).await.has("button[name=decision]"));
    allow(server, true).await;
    assert!(without_password(server, &web, &key).await.has("button[name=decision]"));
}

#[tokio::test]
async fn another_provider_cannot_be_linked_to_it() {
    let partner = Partner::start().await;
    let (server, mut browser) = (&partner.server, kati(&partner).await.browser);
    let other = json!({ "name": "other", "issuer": partner.mock.url, "client_id": "acme", "client_secret": "s3cret" });
    server.admin("POST", "/realms/acme/providers", other).await.ok();
    let sent = browser.get(&partner.authorize_url(&[("idp", "other")])).await.callback();
    assert!(notice(&browser.get(&partner.vouch(&sent, &json!({}))).await).contains("cannot be used"));
    assert_eq!(last_login(server).await, "upstream:other no_local_sign_in");
}
