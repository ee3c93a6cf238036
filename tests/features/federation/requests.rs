//! What is sent to a provider, and how the way back is tied to one browser and one use.

use annalist_events::Digest;
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use serde_json::json;

use super::partner::{Partner, Sent, last_login, notice, person};
use crate::harness::Server;

#[tokio::test]
async fn the_button_starts_a_code_flow_with_pkce() {
    let partner = Partner::with("[[providers]]\nname = 'g'\npreset = 'google'\nclient_id = 'x'\nhidden = true").await;
    let (server, mut browser) = (&partner.server, partner.server.browser());
    let page = browser.get(&partner.authorize_url(&[])).await;
    assert_eq!(page.select("button[name=idp]", None), ["Continue with Partner <Bank>"]);

    let away = browser.submit(&page, &[("idp", "partner")]).await;
    assert!(away.header("location").unwrap().starts_with(&format!("{}/authorize?", partner.mock.url)));
    let sent = away.callback();
    assert_eq!(sent["redirect_uri"], format!("{}/upstream/callback", server.issuer()));
    assert_eq!([&sent["client_id"], &sent["scope"]], ["acme", "openid profile email"]);
    assert!(!sent.contains_key("prompt") && !sent.contains_key("max_age"));

    let page = browser.get(&partner.vouch(&sent, &json!({}))).await;
    assert_eq!(person(server, &mut browser, page).await["amr"], json!(["fed"]));
    assert_eq!(last_login(server).await, "upstream:partner success");
    let redemption = partner.mock.received("/token").remove(0);
    let form: Sent = url::form_urlencoded::parse(redemption.body.as_bytes()).into_owned().collect();
    assert_eq!(URL_SAFE_NO_PAD.encode(Digest::of(&[form["code_verifier"].as_bytes()]).0), sent["code_challenge"]);
    let basic = STANDARD.encode("acme:partner+secret%2F0123456789");
    assert_eq!(redemption.headers["authorization"], format!("Basic {basic}"));
}

#[tokio::test]
async fn state_works_once_and_only_in_its_own_browser() {
    let partner = Partner::start().await;
    let (mut own, mut other) = (partner.server.browser(), partner.server.browser());
    let back = partner.vouch(&partner.leave(&mut own, &[]).await, &json!({}));

    other.get(&back).await.error_page("invalid_request");
    partner.leave(&mut other, &[]).await;
    other.get(&back).await.error_page("invalid_request");
    assert!(partner.mock.received("/token").is_empty());

    assert!(own.get(&back).await.has("button[name=decision]"));
    assert!(own.get(&back).await.error_page("invalid_request").contains("state"));
    assert_eq!(partner.mock.received("/token").len(), 1);
}

#[tokio::test]
async fn state_expires() {
    let partner = Partner::start().await;
    let mut browser = partner.server.browser();
    let sent = partner.leave(&mut browser, &[]).await;
    partner.server.advance(16 * 60);
    browser.get(&partner.vouch(&sent, &json!({}))).await.error_page("invalid_request");
}

#[tokio::test]
async fn the_way_back_may_lead_to_another_node() {
    let mut partner = Partner::start().await;
    let mut browser = partner.server.browser();
    let back = partner.vouch(&partner.leave(&mut browser, &[]).await, &json!({}));
    let page = if partner.server.setup.database.is_some() {
        let setup = &partner.server.setup;
        let mut options = setup.options(&setup.dir.path().join("second"), "127.0.0.1:0");
        options.public_url = partner.server.url.parse().ok();
        let second = Server::launch(setup.clone(), options).await.unwrap();
        browser.get(&back.replacen(&partner.server.url, &second.url, 1)).await
    } else {
        partner.server.restart().await;
        browser.get(&back).await
    };
    assert!(page.has("button[name=decision]"), "{page:?}");
}

#[tokio::test]
async fn idp_uses_a_linked_session_unless_a_fresh_sign_in_is_asked_for() {
    let partner = Partner::start().await;
    let mut browser = partner.server.browser();
    assert_eq!(partner.leave(&mut browser, &[("prompt", "none")]).await["error"], "login_required");
    let unknown = browser.get(&partner.authorize_url(&[("idp", "nobody")])).await.callback();
    assert_eq!(unknown["error_description"], "idp names no provider of this realm");

    let page = partner.visit(&mut browser, json!({})).await;
    person(&partner.server, &mut browser, page).await;
    assert!(partner.leave(&mut browser, &[("prompt", "none")]).await.contains_key("code"));
    assert_eq!(partner.leave(&mut browser, &[("prompt", "login")]).await["prompt"], "login");
    partner.server.advance(120);
    assert_eq!(partner.leave(&mut browser, &[("max_age", "60")]).await["max_age"], "60");
}

#[tokio::test]
async fn a_provider_that_ignores_the_wish_for_a_fresh_sign_in_is_refused() {
    let partner = Partner::start().await;
    let (mut browser, now) = (partner.server.browser(), partner.server.now());
    let old = json!({ "auth_time": now - 3600 });
    for (wish, claims) in [(("max_age", "60"), &old), (("max_age", "60"), &json!({})), (("prompt", "login"), &old)] {
        let sent = partner.leave(&mut browser, &[wish]).await;
        assert!(notice(&browser.get(&partner.vouch(&sent, claims)).await).contains("needs a fresh sign-in"));
        assert_eq!(last_login(&partner.server).await, "upstream:partner upstream_stale");
    }
    let sent = partner.leave(&mut browser, &[("max_age", "60")]).await;
    assert!(browser.get(&partner.vouch(&sent, &json!({ "auth_time": now }))).await.has("button[name=decision]"));
}
