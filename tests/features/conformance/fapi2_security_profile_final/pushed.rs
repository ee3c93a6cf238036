//! FAPI 2.0: the pushed authorization request endpoint.

use serde_json::{Value, json};

use super::{
    ALL, BY_ASSERTION,
    authorization::{push_is_refused, succeeds_with_link},
    each, each_pair, each_pair_on,
};
use crate::{
    conformance::{party::Party, stage},
    harness::{Reply, VERIFIER, http},
};

async fn assertion_is_refused(changes: impl Fn(&Party) -> Value, fault: &str) {
    each(BY_ASSERTION, async |rp| {
        assert!(rp.asserting(changes(rp)).push(&[]).await.refused(401, "invalid_client").contains(fault))
    })
    .await;
}

#[tokio::test]
async fn par_ensure_reused_request_uri_prior_to_auth_completion_succeeds() {
    each(ALL, async |rp| {
        let link = rp.pushed_link(&[], &[]).await;
        assert!(rp.browser.get(&link).await.has("form"));
        let page = rp.browser.get(&link).await;
        rp.conclude(page, &[]).await;
    })
    .await;
}

#[tokio::test]
async fn par_attempt_reuse_request_uri() {
    each(ALL, async |rp| {
        let link = rp.pushed_link(&[], &[]).await;
        let [page, other_tab] = [rp.browser.get(&link).await, rp.browser.get(&link).await];
        rp.conclude(page, &[]).await;
        rp.browser.get(&link).await.error_page("invalid_request_uri");
        let late = rp.browser.finish(other_tab, stage::BUFFY).await;
        assert_eq!(rp.error_in(&late, &[]), "invalid_request_uri");
    })
    .await;
}

#[tokio::test]
async fn par_attempt_to_use_expired_request_uri() {
    let server = stage::own().await;
    each_pair_on(&server, ALL, async |rp, _| {
        let link = rp.pushed_link(&[], &[]).await;
        server.advance(61);
        rp.browser.get(&link).await.error_page("invalid_request_uri");
    })
    .await;
}

#[tokio::test]
async fn par_attempt_to_use_request_uri_for_different_client() {
    each_pair(ALL, async |rp, other| {
        let link = rp.pushed_link(&[], &[("client_id", &other.client.id)]).await;
        rp.browser.get(&link).await.error_page("invalid_request_uri");
    })
    .await;
}

#[tokio::test]
async fn par_ensure_jwt_client_assertions_nbf_8_seconds_in_the_future_is_accepted() {
    each(BY_ASSERTION, async |rp| {
        assert_eq!(rp.asserting(json!({ "iat": rp.now() + 8, "nbf": rp.now() + 8 })).push(&[]).await.status, 201);
    })
    .await;
}

#[tokio::test]
async fn par_ensure_jwt_client_assertions_nbf_over_60_seconds_in_the_future_fails() {
    assertion_is_refused(|rp| json!({ "nbf": rp.now() + 90, "exp": rp.now() + 150 }), "nbf").await;
}

#[tokio::test]
async fn par_test_array_as_audience_fails() {
    assertion_is_refused(|rp| json!({ "aud": [rp.client.issuer, "https://other.example"] }), "aud must be").await;
    assertion_is_refused(|rp| json!({ "aud": [rp.client.issuer] }), "aud must be").await;
}

#[tokio::test]
async fn par_test_par_endpoint_url_as_audience_fails() {
    assertion_is_refused(|rp| json!({ "aud": rp.url("par") }), "aud must be").await;
}

#[tokio::test]
async fn par_test_token_endpoint_url_as_audience_fails() {
    assertion_is_refused(|rp| json!({ "aud": rp.url("token") }), "aud must be").await;
}

#[tokio::test]
async fn par_authorization_request_containing_request_uri_form_param() {
    push_is_refused(&[("request_uri", "urn:ietf:params:oauth:request_uri:x")], "invalid_request", "cannot be pushed")
        .await;
}

#[tokio::test]
async fn par_attempt_invalid_http_method() {
    let server = stage::shared().await;
    let reply = Reply::of(http().put(format!("{}/par", server.issuer()))).await;
    assert_eq!((reply.status, reply.header("allow")), (405, Some("POST")));
}

#[tokio::test]
async fn par_ensure_pkce_required() {
    push_is_refused(&[("code_challenge", ""), ("code_challenge_method", "")], "invalid_request", "code_challenge")
        .await;
}

#[tokio::test]
async fn par_plain_pkce_rejected() {
    push_is_refused(&[("code_challenge", VERIFIER), ("code_challenge_method", "plain")], "invalid_request", "S256")
        .await;
}

#[tokio::test]
async fn par_without_duplicate_parameters() {
    succeeds_with_link(&[], &[("response_type", ""), ("scope", ""), ("redirect_uri", "")]).await;
}
