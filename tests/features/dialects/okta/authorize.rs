//! The authorization endpoint: its parameters, response modes and errors.

use serde_json::{Value, json};

use super::{FILE, JO, Org};
use crate::{
    dialects::{assert_holds, claims},
    federation::partner::{Partner, metadata, new_key},
    harness::{Browser, Mock, Reply},
};

const POST_MESSAGE: (&str, &str) = ("response_mode", "okta_post_message");
const IMPLICIT: (&str, &str) = ("response_type", "token id_token");

/// The target origin, and the message.
fn posted(page: &Reply) -> (String, Value) {
    let [origin, message] = ["data-origin", "data-message"].map(|name| page.select("#response", Some(name)).concat());
    assert_eq!(
        (page.status, page.header("x-frame-options"), page.header("cache-control")),
        (200, None, Some("no-store"))
    );
    (origin, serde_json::from_str(&message).unwrap())
}

#[tokio::test]
async fn the_implicit_example_comes_in_the_fragment_without_offline_access() {
    let org = Org::start().await;
    let url = org.client("webapp").authorize_url(&[IMPLICIT, ("scope", "openid email offline_access")]);
    let reply = Browser::default().authorize(&url, JO).await;
    assert!(reply.header("location").unwrap().starts_with("https://webapp.example/callback#"));
    let callback = json!(reply.callback());
    assert_holds(
        &callback,
        json!({ "token_type": "Bearer", "expires_in": "3600", "scope": "openid email", "state": "the-state" }),
    );
    assert!(
        callback["id_token"].is_string() && callback["access_token"].is_string() && callback["refresh_token"].is_null()
    );
}

#[tokio::test]
async fn state_comes_back_unchanged_in_every_response_mode() {
    let (org, mut browser, state) = (Org::start().await, Browser::default(), "a+b #c&d=é\"<>'</script>");
    let url =
        |mode| org.client("webapp").authorize_url(&[("state", state), ("response_mode", mode), ("display", "popup")]);
    for (mode, separator) in [("", Some('?')), ("query", Some('?')), ("fragment", Some('#')), ("form_post", None)] {
        let reply = browser.authorize(&url(mode), JO).await;
        assert_eq!(reply.header("location").and_then(|to| to.chars().find(|c| "?#".contains(*c))), separator, "{mode}");
        assert!(reply.callback()["state"] == state && reply.callback().contains_key("code"));
    }
    assert_eq!(posted(&browser.get(&url(POST_MESSAGE.1)).await).1["state"], state);
}

#[tokio::test]
async fn a_message_goes_to_the_origin_of_the_redirect_uri() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let web = org.client("webapp");
    let (origin, error) = posted(&browser.get(&web.authorize_url(&[POST_MESSAGE, ("prompt", "none")])).await);
    assert_holds(&error, json!({ "error": "login_required", "state": "the-state" }));
    assert!(error["error_description"].is_string() && origin == "https://webapp.example");

    let (origin, tokens) = posted(&browser.authorize(&web.authorize_url(&[POST_MESSAGE, IMPLICIT]), JO).await);
    assert_eq!(
        (origin.as_str(), &claims(&tokens, "id_token")["nonce"]),
        ("https://webapp.example", &json!("the-nonce"))
    );
    assert!(web.is_active(&tokens["access_token"]).await);

    let spa = org.client("spa");
    let (origin, code) = posted(&browser.get(&spa.authorize_url(&[POST_MESSAGE, ("prompt", "none")])).await);
    assert!(
        origin == "https://spa.example"
            && spa.redeem(code["code"].as_str().unwrap()).await.ok()["id_token"].is_string()
    );
}

#[tokio::test]
async fn each_fault_of_a_request_has_its_code() {
    let org = Org::start().await;
    let no_pkce = [("code_challenge", ""), ("code_challenge_method", "")];
    let faults: [(_, &[(&str, &str)], _); 13] = [
        ("webapp", &[("response_type", "ticket")], "unsupported_response_type"),
        ("webapp", &[("response_mode", "carrier_pigeon")], "unsupported_response_mode"),
        ("webapp", &[("response_mode", "query"), ("response_type", "id_token")], "unsupported_response_mode"),
        ("webapp", &[("response_mode", "query"), ("response_type", "token")], "unsupported_response_mode"),
        ("webapp", &[("scope", "openid everything")], "invalid_scope"),
        ("webapp", &[("scope", "")], "invalid_scope"),
        ("webapp", &[("response_type", "")], "invalid_request"),
        ("webapp", &[("response_type", "id_token"), ("nonce", "")], "invalid_request"),
        ("webapp", &[("response_type", "id_token"), ("scope", "email")], "invalid_request"),
        ("webapp", &[("code_challenge_method", "plain")], "invalid_request"),
        ("webapp", &[("max_age", "a while")], "invalid_request"),
        ("spa", &no_pkce, "invalid_request"),
        ("webapp", &[("prompt", "none")], "login_required"),
    ];
    for (client, changes, error) in faults {
        let callback = Browser::default().get(&org.client(client).authorize_url(changes)).await.callback();
        assert_eq!((&*callback["error"], &*callback["state"]), (error, "the-state"), "{changes:?}");
        assert!(!callback["error_description"].is_empty());
    }
    let answer =
        async |changes: &[(&str, &str)]| Browser::default().get(&org.client("webapp").authorize_url(changes)).await;
    let stateless = answer(&[("state", "")]).await.callback();
    assert!(stateless["error"] == "invalid_request" && stateless["error_description"].contains("state"));
    assert_eq!(posted(&answer(&[POST_MESSAGE, no_pkce[0], no_pkce[1]]).await).1["error"], "unsupported_response_mode");
    let example = answer(&[IMPLICIT, ("scope", "openid everything")]).await;
    assert!(example.header("location").unwrap().contains("#error=invalid_scope&"));
    assert_eq!(example.callback()["error_description"], "The requested scope is invalid, unknown, or malformed");

    answer(&[("client_id", "nobody")]).await.error_page("invalid_client");
    for uri in ["", "https://webapp.example/elsewhere"] {
        answer(&[("redirect_uri", uri), POST_MESSAGE]).await.error_page("invalid_request");
    }
}

#[tokio::test]
async fn a_person_who_is_not_assigned_is_denied() {
    let org = Org::start().await;
    org.admin("PATCH", "/clients/webapp", json!({ "assigned_groups": ["board"] })).await;
    let reply = Browser::default().authorize(&org.client("webapp").authorize_url(&[]), JO).await;
    assert_eq!(reply.callback()["error"], "access_denied");
}

#[tokio::test]
async fn a_token_that_cannot_be_made_is_a_server_error() {
    let org = Org::with("introspection_script = \"{'desk': user.claims.desk}\"").await;
    org.admin("PATCH", "/clients/webapp", json!({ "script_claims_in_jwt": true })).await;
    let page = Browser::default().authorize(&org.client("webapp").authorize_url(&[IMPLICIT]), JO).await;
    assert!(page.status == 500 && page.header("location").is_none() && page.text.contains("server_error"), "{page:?}");
}

#[tokio::test]
async fn a_server_that_cannot_write_its_log_issues_nothing_and_says_so() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let web = org.client("webapp");
    web.code(&mut browser, JO, &[]).await;
    org.server.intrude("UPDATE head SET time = time + 1").await;
    let page = browser.get(&web.authorize_url(&[])).await;
    assert!(page.status == 503 && page.header("location").is_none() && page.text.contains("temporarily_unavailable"));
}

#[tokio::test]
async fn the_code_flow_needs_no_nonce_and_prompt_and_max_age_ask_again() {
    let (org, mut browser) = (Org::start().await, Browser::default());
    let web = org.client("webapp");
    let tokens = web.redeem(&web.code(&mut browser, JO, &[("nonce", "")]).await).await.ok();
    assert_eq!(claims(&tokens, "id_token").get("nonce"), None);
    org.server.advance(100);
    for (change, asks) in [(("max_age", "600"), false), (("max_age", "60"), true), (("prompt", "login"), true)] {
        assert_eq!(browser.get(&web.authorize_url(&[change])).await.has("input[name=password]"), asks, "{change:?}");
    }
}

#[tokio::test]
async fn idp_sends_the_person_to_that_provider_and_the_id_token_names_it() {
    let (mock, (signer, jwks)) = (Mock::start(), new_key("first"));
    mock.serve("/.well-known/openid-configuration", 200, metadata(&mock));
    mock.serve("/jwks", 200, jwks);
    let org = Org::of(&[&format!("{FILE}\n{}", Partner::table(&mock.url, ""))]).await;
    let (web, partner) = (org.client("webapp"), Partner { mock, server: org.server, signer });
    let mut browser = Browser::default();
    let sent = browser.get(&web.authorize_url(&[("idp", "partner")])).await.callback();
    let callback = browser.get(&partner.vouch(&sent, &json!({}))).await.callback();
    assert_eq!(claims(&web.redeem(&callback["code"]).await.ok(), "id_token")["idp"], "partner");
}
