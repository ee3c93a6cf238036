//! Where real providers differ from the plainest reading of the standards.

use serde_json::{Value, json};

use super::partner::{Partner, last_login, metadata, notice, person};
use crate::{
    factors::Phone,
    harness::{Browser, Reply, http},
};

const CONSENT: &str = "button[name=decision]";

#[tokio::test]
async fn a_second_audience_is_taken_only_if_it_is_trusted() {
    let partner = Partner::with("trusted_audiences = ['project']").await;
    for (audiences, is_taken) in [
        (json!(["project"]), false),
        (json!("project"), false),
        (json!(["acme", "project", "other"]), false),
        (json!(["project", "acme"]), true),
    ] {
        let page = partner.visit(&mut partner.server.browser(), json!({ "aud": audiences, "azp": "acme" })).await;
        assert_eq!(page.has(CONSENT), is_taken, "{audiences}");
    }
}

#[tokio::test]
async fn an_id_token_is_enough_if_userinfo_is_closed_or_could_add_no_address() {
    let partner = Partner::start().await;
    let mut document = metadata(&partner.mock);
    document["userinfo_endpoint"] = format!("{}/me", partner.mock.url).into();
    partner.mock.serve("/.well-known/openid-configuration", 200, document);
    let bare = json!({ "email": null });
    for (status, claims, is_taken) in [(503, &bare, false), (503, &json!({}), true), (401, &bare, true)] {
        partner.mock.serve("/me", status, "");
        assert_eq!(
            partner.visit(&mut partner.server.browser(), claims.clone()).await.has(CONSENT),
            is_taken,
            "{status}"
        );
    }
}

#[tokio::test]
async fn an_answer_may_be_posted_and_an_error_may_be_an_object() {
    let partner = Partner::with("response_mode = 'form_post'").await;
    let mut browser = partner.server.browser().with("sec-fetch-site", "cross-site");
    let mut visit = async |token_error: Option<Value>| {
        let sent = partner.leave(&mut browser, &[]).await;
        assert_eq!(sent["response_mode"], "form_post");
        partner.vouch(&sent, &json!({}));
        if let Some(error) = token_error {
            partner.mock.serve("/token", 400, error);
        }
        let form = [("state", sent["state"].as_str()), ("code", "c"), ("iss", &partner.mock.url)];
        browser.send(http().post(&sent["redirect_uri"]).form(&form)).await
    };
    visit(Some(json!({ "error": { "message": "Bad secret", "type": "OAuthException", "code": 1 } }))).await;
    assert_eq!(last_login(&partner.server).await, "upstream:partner upstream_error");
    assert!(visit(None).await.has(CONSENT));
}

#[tokio::test]
async fn an_answer_counts_only_at_its_providers_own_redirect_uri() {
    let other = "[[providers]]\nname = 'g'\npreset = 'google'\nclient_id = 'x'\nown_redirect_uri = true";
    let partner = Partner::with(&format!("own_redirect_uri = true\n{other}")).await;
    let mut browser = partner.server.browser();
    for elsewhere in ["/callback/g?", "/callback?", "/callback?redirect_uri_of=partner&"] {
        let back = partner.vouch(&partner.leave(&mut browser, &[]).await, &json!({}));
        browser.get(&back.replace("/callback/partner?", elsewhere)).await;
        assert_eq!(last_login(&partner.server).await, "upstream:partner upstream_invalid", "{elsewhere}");
    }
    assert!(partner.mock.received("/token").is_empty());
    assert_eq!(browser.get(&format!("{}/upstream/callback/nobody", partner.server.issuer())).await.status, 404);
    assert!(partner.visit(&mut browser, json!({})).await.has(CONSENT));
}

async fn undated(partner: &Partner, browser: &mut Browser, wish: (&str, &str)) -> Reply {
    let sent = partner.leave(browser, &[wish]).await;
    browser.get(&partner.vouch(&sent, &json!({}))).await
}

#[tokio::test]
async fn auth_time_is_the_providers_or_a_second_factors_and_never_a_guess() {
    let partner = Partner::start().await;
    let (server, mut browser, then) = (&partner.server, partner.server.browser(), partner.server.now() - 3600);
    let page = partner.visit(&mut browser, json!({ "auth_time": then })).await;
    assert_eq!(person(server, &mut browser, page).await["auth_time"], then);
    assert_eq!(partner.leave(&mut browser, &[("max_age", "600"), ("prompt", "none")]).await["error"], "login_required");

    let mut browser = server.browser();
    let page = partner.visit(&mut browser, json!({})).await;
    assert_eq!(person(server, &mut browser, page).await.get("auth_time"), None);
    for wish in [("prompt", "login"), ("max_age", "86400")] {
        assert!(notice(&undated(&partner, &mut browser, wish).await).contains("needs a fresh sign-in"));
    }

    let mut browser = server.browser();
    let enrolment = undated(&partner, &mut browser, ("acr_values", "2")).await;
    let phone = Phone::enrol(server, &mut browser, &enrolment).await.0;
    let page = undated(&partner, &mut browser, ("prompt", "login")).await;
    let (code, before) = (phone.next_code(server), server.now());
    let page = browser.submit(&page, &[("otp", &code)]).await;
    assert!(person(server, &mut browser, page).await["auth_time"].as_i64().unwrap() >= before);
}

#[tokio::test]
async fn the_console_can_be_entered_through_a_provider_that_gives_no_auth_time() {
    let partner = Partner::start().await;
    let server = &partner.server;
    partner.visit(&mut server.browser(), json!({})).await;
    server.admin("PUT", "/realms/acme/users/kati@partner.example/roles/auditor", Value::Null).await.ok();

    let mut browser = server.browser();
    let away = browser.get(&format!("{}/console/sign-in?realm=acme", server.url)).await;
    let page = browser.get(away.header("location").unwrap()).await;
    let sent = browser.submit(&page, &[("idp", "partner")]).await.callback();
    let enrolment = browser.get(&partner.vouch(&sent, &json!({}))).await;
    let back = Phone::enrol(server, &mut browser, &enrolment).await.1;
    browser.get(back.header("location").unwrap()).await;
    assert_eq!(server.events("type=ConsoleSignedIn").await.len(), 1);
}
