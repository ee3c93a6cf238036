//! FAPI 2.0: discovery, and what an authorization request may hold.

use serde_json::{Value, json};

use super::{ALL, each, each_pair};
use crate::{
    conformance::{
        discovery::{lists, metadata},
        jwt::Key,
        party::Form,
        stage::SELF_SIGNED,
    },
    harness::Reply,
};

async fn succeeds(changes: Form<'_>) {
    each(ALL, async |rp| drop(rp.sign_in(changes).await)).await;
}

pub async fn push_is_refused(changes: Form<'_>, error: &str, fault: &str) {
    each(ALL, async |rp| assert!(rp.push(changes).await.refused(400, error).contains(fault))).await;
}

/// Only what was pushed counts.
pub async fn succeeds_with_link(inside: Form<'_>, outside: Form<'_>) {
    each(ALL, async |rp| {
        let link = rp.pushed_link(inside, outside).await;
        let page = rp.browser.get(&link).await;
        rp.conclude(page, inside).await;
    })
    .await;
}

#[tokio::test]
async fn discovery_end_point_verification() {
    let document = metadata().await;
    for message in ["id_token", "token_endpoint_auth", "dpop"] {
        assert!(lists(&document, &format!("{message}_signing_alg_values"), &["PS256", "ES256", "EdDSA"]));
    }
    assert!(lists(&document, "token_endpoint_auth_methods", &["private_key_jwt", "tls_client_auth"]));
    assert!(lists(&document, "response_types", &["code"]) && lists(&document, "grant_types", &["authorization_code"]));
    assert_eq!(document["code_challenge_methods_supported"], json!(["S256"]));
    assert_eq!(document["authorization_response_iss_parameter_supported"], true);
    assert_eq!(document["tls_client_certificate_bound_access_tokens"], true);
    assert!(
        document["pushed_authorization_request_endpoint"].is_string()
            && document["require_pushed_authorization_requests"].is_boolean()
    );
}

#[tokio::test]
async fn happy_flow() {
    each_pair(ALL, async |rp, other| {
        let own = rp.sign_in(&[]).await.access_token;
        let theirs = other.sign_in(&[]).await;
        assert_eq!(theirs.callback["dummy2"], "ipsum");
        Reply::of(rp.resource().query(&[("access_token", &own)])).await.refused(401, "invalid_token");
        let stranger = rp.proving(rp.dpop.as_ref().map(|_| Key::new("ES256"))).showing(SELF_SIGNED);
        stranger.userinfo(&theirs.access_token).await.refused(401, "invalid_token");
        for accepted in ["application/json;charset=utf-8", "*/*", "application/*;q=0.5"] {
            rp.sending("accept", accepted).userinfo(&own).await.ok();
        }
    })
    .await;
}

#[tokio::test]
async fn user_rejects_authentication() {
    let changes = [("state", &*"s".repeat(128))];
    each_pair(ALL, async |rp, other| {
        for rp in [rp, other] {
            let page = rp.open(&changes).await;
            let reply = rp.browser.submit(&page, &[("cancel", "yes")]).await;
            assert!(page.has("button[name=cancel]"));
            assert_eq!(rp.error_in(&reply, &changes), "access_denied");
        }
    })
    .await;
}

#[tokio::test]
async fn ensure_authorization_request_without_state_success() {
    succeeds(&[("state", "")]).await;
}

#[tokio::test]
async fn ensure_authorization_request_without_nonce_success() {
    succeeds(&[("nonce", "")]).await;
}

#[tokio::test]
async fn ensure_authorization_request_with_64_char_nonce_success() {
    succeeds(&[("nonce", &"n".repeat(64))]).await;
}

#[tokio::test]
async fn ensure_authorization_request_with_long_nonce() {
    succeeds(&[("nonce", &"n".repeat(384))]).await;
}

#[tokio::test]
async fn ensure_authorization_request_with_long_state() {
    succeeds(&[("state", &"s".repeat(1000))]).await;
}

#[tokio::test]
async fn ensure_other_scope_order_succeeds() {
    succeeds(&[("scope", "email openid")]).await;
}

#[tokio::test]
async fn test_claims_parameter_identity_claims() {
    let wanted = json!({ "name": null, "email": { "essential": true }, "address": {}, "phone_number": null, "unheard_of": null });
    let claims = json!({ "id_token": wanted, "userinfo": wanted, "unheard_of": {} }).to_string();
    each(ALL, async |rp| {
        let outcome = rp.sign_in(&[("claims", &claims)]).await;
        for (name, released) in
            wanted.as_object().unwrap().keys().flat_map(|name| [(name, &outcome.id), (name, &outcome.claims)])
        {
            assert_eq!(released[name] == Value::Null, name == "unheard_of", "{name}");
        }
    })
    .await;
}

#[tokio::test]
async fn access_token_type_header_case_sensitivity() {
    each(ALL, async |rp| {
        let token = rp.sign_in(&[]).await.access_token;
        rp.userinfo_under(if rp.dpop.is_some() { "dpOp" } else { "bEARER" }, &token).await.ok();
    })
    .await;
}

#[tokio::test]
async fn ensure_different_nonce_inside_and_outside_request_object() {
    succeeds_with_link(&[], &[("nonce", "outside")]).await;
}

#[tokio::test]
async fn ensure_different_state_inside_and_outside_request_object() {
    succeeds_with_link(&[], &[("state", "outside")]).await;
}

#[tokio::test]
async fn state_only_outside_request_object_not_used() {
    succeeds_with_link(&[("state", "")], &[("state", "outside")]).await;
}

#[tokio::test]
async fn ensure_request_object_without_redirect_uri_fails() {
    each(ALL, async |rp| {
        let object = rp.request_object(json!({ "redirect_uri": null, "nbf": rp.now(), "exp": rp.now() + 60 }));
        assert_eq!(rp.push(&[("request", &object)]).await.refused(400, "invalid_request"), "redirect_uri is missing");
    })
    .await;
}

#[tokio::test]
async fn ensure_redirect_uri_in_authorization_request() {
    push_is_refused(&[("redirect_uri", "")], "invalid_request", "redirect_uri is missing").await;
}

#[tokio::test]
async fn plain_fapi_tolerate_unregistered_redirect_uri() {
    push_is_refused(&[("redirect_uri", "https://rp.example/other")], "invalid_request", "redirect_uri is not").await;
}

#[tokio::test]
async fn ensure_unsigned_authorization_request_without_using_par_fails() {
    each(ALL, async |rp| {
        let reply = rp.browser.get(&rp.link(&[])).await;
        assert_eq!(rp.error_in(&reply, &[]), "invalid_request");
    })
    .await;
}

#[tokio::test]
async fn ensure_response_type_code_idtoken_fails() {
    push_is_refused(&[("response_type", "code id_token")], "unsupported_response_type", "fapi2").await;
}

#[tokio::test]
async fn ensure_response_type_token_fails() {
    push_is_refused(&[("response_type", "token")], "unsupported_response_type", "fapi2").await;
}
