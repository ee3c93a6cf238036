//! The RP-initiated, back-channel and front-channel logout plans, and session management.

use annalist_events::Digest;
use serde_json::{Value, json};
use url::Url;

use super::{
    flow::{Outcome, for_plans},
    jwt::{Key, changed, unsigned},
    party::{Form, Party},
};
use crate::harness::{Mock, Reply, eventually, header_of};

const BYE: &str = "https://rp.example/bye";
const STATE: &str = "a+b #c&d=!$'()*,;/?@[]%~";

async fn signed_in(metadata: Value) -> (Party, Outcome) {
    let mut rp = for_plans(changed(json!({ "post_logout_redirect_uris": [BYE] }), &metadata)).await;
    let outcome = rp.sign_in(&[]).await;
    (rp, outcome)
}

async fn baseline(rp: &mut Party, hint: &str) -> Reply {
    rp.log_out(&[("id_token_hint", hint), ("post_logout_redirect_uri", BYE), ("state", STATE)]).await
}

fn assert_leads(link: &str, to: &str, query: Form<'_>) {
    let url = Url::parse(link).unwrap();
    assert_eq!(&url[..url::Position::AfterPath], to);
    assert_eq!(json!(url.query_pairs().collect::<Vec<_>>()), json!(query));
}

async fn is_refused(uri: &str, hint: impl Fn(&Outcome) -> String, fault: &str) {
    let (mut rp, outcome) = signed_in(json!({})).await;
    let page =
        rp.log_out(&[("id_token_hint", &hint(&outcome)), ("post_logout_redirect_uri", uri), ("state", STATE)]).await;
    assert!(page.error_page("invalid_request").starts_with(fault));
    rp.silently(&[]).await;
}

async fn is_confirmed_first(parameters: Form<'_>) {
    let (mut rp, _) = signed_in(json!({})).await;
    let question = rp.log_out(parameters).await;
    rp.silently(&[]).await;
    let page = rp.browser.submit(&question, &[("logout", "yes")]).await;
    assert!(page.has(".status.good") && !page.has("#next"));
    rp.assert_signed_out().await;
}

/// What the script of the session iframe answers, from the cookie that it reads.
fn session_is_unchanged(rp: &Party, session_state: &str) -> bool {
    let (hash, salt) = session_state.split_once('.').unwrap();
    let cookie = rp.browser.cookies.get("annalist_acme_state").map_or("", String::as_str);
    hex::encode(Digest::of(&[format!("{} https://rp.example {cookie} {salt}", rp.client.id).as_bytes()]).0) == hash
}

#[tokio::test]
async fn oidcc_rp_initiated_logout() {
    let (mut rp, outcome) = signed_in(json!({})).await;
    assert_leads(baseline(&mut rp, &outcome.id_token).await.header("location").unwrap(), BYE, &[("state", STATE)]);
    rp.assert_signed_out().await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_no_state() {
    let (mut rp, outcome) = signed_in(json!({})).await;
    let reply = rp.log_out(&[("id_token_hint", &outcome.id_token), ("post_logout_redirect_uri", BYE)]).await;
    assert_eq!(reply.header("location"), Some(BYE));
    rp.assert_signed_out().await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_bad_post_logout_redirect_uri() {
    is_refused("https://rp.example/other", |outcome| outcome.id_token.clone(), "post_logout_redirect_uri").await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_query_added_to_post_logout_redirect_uri() {
    is_refused("https://rp.example/bye?foo=bar", |outcome| outcome.id_token.clone(), "post_logout_redirect_uri").await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_modified_id_token_hint() {
    is_refused(BYE, |outcome| unsigned(&json!({ "alg": "none" }), &outcome.id), "id_token_hint").await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_bad_id_token_hint() {
    is_refused(BYE, |outcome| Key::new("RS256").sign(&header_of(&outcome.id_token), &outcome.id), "id_token_hint")
        .await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_no_id_token_hint() {
    is_refused(BYE, |_| String::new(), "post_logout_redirect_uri needs").await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_no_params() {
    is_confirmed_first(&[]).await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_only_state() {
    is_confirmed_first(&[("state", STATE)]).await;
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_no_post_logout_redirect_uri() {
    let (mut rp, outcome) = signed_in(json!({})).await;
    let page = rp.log_out(&[("id_token_hint", &outcome.id_token), ("state", STATE)]).await;
    assert!(page.has(".status.good") && !page.has("#next"));
    rp.assert_signed_out().await;
}

#[tokio::test]
async fn oidcc_backchannel_rp_initiated_logout() {
    let mock = Mock::start();
    let metadata =
        json!({ "backchannel_logout_uri": mock.serve("/out", 200, ""), "backchannel_logout_session_required": true });
    let (mut rp, outcome) = signed_in(metadata).await;
    assert_leads(baseline(&mut rp, &outcome.id_token).await.header("location").unwrap(), BYE, &[("state", STATE)]);
    let call = eventually("the logout token", async || mock.received("/out").pop()).await;
    assert_eq!(call.headers["content-type"], "application/x-www-form-urlencoded");
    let token = call.body.strip_prefix("logout_token=").unwrap();
    let claims = rp.verify(token).await;
    assert_eq!(claims["events"], json!({ "http://schemas.openid.net/event/backchannel-logout": {} }));
    assert_eq!((&claims["sub"], &claims["sid"], claims.get("nonce")), (&outcome.id["sub"], &outcome.id["sid"], None));
    assert!(claims["jti"].is_string() && claims["iat"].is_u64() && header_of(token)["typ"] == "logout+jwt");
    rp.assert_signed_out().await;
}

#[tokio::test]
async fn oidcc_frontchannel_rp_initiated_logout() {
    let metadata =
        json!({ "frontchannel_logout_uri": "https://rp.example/out", "frontchannel_logout_session_required": true });
    let (mut rp, outcome) = signed_in(metadata).await;
    let page = baseline(&mut rp, &outcome.id_token).await;
    let query = [("iss", rp.client.issuer.as_str()), ("sid", outcome.id["sid"].as_str().unwrap())];
    assert_leads(&page.select("iframe", Some("src")).concat(), "https://rp.example/out", &query);
    assert_leads(&page.select("#next", Some("href")).concat(), BYE, &[("state", STATE)]);
    assert!(page.header("content-security-policy").unwrap().contains("frame-src https://rp.example"));
    rp.assert_signed_out().await;
}

#[tokio::test]
async fn oidcc_session_management_rp_initiated_logout() {
    let (mut rp, outcome) = signed_in(json!({})).await;
    let frame = rp.browser.get(&rp.url("check_session")).await;
    assert_eq!(frame.select("script", Some("data-cookie")), ["annalist_acme_state"]);
    assert_eq!(frame.header("x-frame-options"), None);
    assert!(session_is_unchanged(&rp, &outcome.callback["session_state"]));
    assert_leads(baseline(&mut rp, &outcome.id_token).await.header("location").unwrap(), BYE, &[("state", STATE)]);
    assert!(!session_is_unchanged(&rp, &outcome.callback["session_state"]));
}
