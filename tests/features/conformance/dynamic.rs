//! The Dynamic plan: clients that register themselves, and authenticate by `private_key_jwt`.

use serde_json::{Value, json};

use super::{
    flow::{self, for_plans},
    jwt::{Key, changed, unsigned, verified},
    party::{CALLBACK, Party, registration},
    stage,
};
use crate::harness::{Mock, Reply, header_of};

fn by_key(metadata: Value) -> Value {
    changed(json!({ "token_endpoint_auth_method": "private_key_jwt" }), &metadata)
}

async fn party(metadata: Value) -> Party {
    for_plans(by_key(metadata)).await
}

fn with_keys_at(uri: String) -> Value {
    json!({ "token_endpoint_auth_method": "private_key_jwt", "grant_types": ["authorization_code", "refresh_token"], "jwks": null, "jwks_uri": uri })
}

async fn is_not_redirected(registered: &[&str], asked: &str) {
    let page = party(json!({ "redirect_uris": registered })).await.open(&[("redirect_uri", asked)]).await;
    assert!(page.error_page("invalid_request").starts_with("redirect_uri"));
}

async fn is_shown(field: &str, element: &str, attribute: &str) {
    let uri = format!("https://rp.example/{field}");
    assert_eq!(party(json!({ field: uri })).await.open(&[]).await.select(element, Some(attribute)).first(), Some(&uri));
}

async fn with_sector(listed: &str) -> Reply {
    let (server, mock) = (stage::shared().await, Mock::start());
    let metadata =
        json!({ "subject_type": "pairwise", "sector_identifier_uri": mock.serve("/sector", 200, json!([listed])) });
    Reply::of(registration(&server, &metadata)).await
}

#[tokio::test]
async fn oidcc_idtoken_rs256() {
    let mut rp = party(json!({ "id_token_signed_response_alg": "RS256" })).await;
    assert_eq!(header_of(&rp.sign_in(&[]).await.id_token)["alg"], "RS256");
}

#[tokio::test]
async fn oidcc_userinfo_rs256() {
    let mut rp = party(json!({ "userinfo_signed_response_alg": "RS256" })).await;
    let outcome = rp.sign_in(&[]).await;
    let reply = rp.userinfo(&outcome.access_token).await;
    assert_eq!(
        (reply.header("content-type"), &header_of(&reply.text)["alg"]),
        (Some("application/jwt"), &json!("RS256"))
    );
    assert_eq!(rp.verify(&reply.text).await.get("nonce"), None);
}

#[tokio::test]
async fn oidcc_ensure_redirect_uri_in_authorization_request() {
    is_not_redirected(&[CALLBACK, "https://rp.example/other"], "").await;
}

#[tokio::test]
async fn oidcc_redirect_uri_query_ok() {
    let mut rp = party(json!({ "redirect_uris": ["https://rp.example/cb?bar=foo"] })).await;
    assert_eq!(rp.sign_in(&[]).await.callback["bar"], "foo");
}

#[tokio::test]
async fn oidcc_redirect_uri_query_mismatch() {
    is_not_redirected(&["https://rp.example/cb?bar=foo"], "https://rp.example/cb?bar=other").await;
}

#[tokio::test]
async fn oidcc_redirect_uri_query_added() {
    is_not_redirected(&[CALLBACK], "https://rp.example/cb?bar=foo").await;
}

#[tokio::test]
async fn oidcc_redirect_uri_regfrag() {
    let server = stage::shared().await;
    Reply::of(registration(&server, &json!({ "redirect_uris": ["https://rp.example/cb#part"] })))
        .await
        .refused(400, "invalid_redirect_uri");
}

#[tokio::test]
async fn oidcc_registration_logo_uri() {
    is_shown("logo_uri", "img.logo", "src").await;
}

#[tokio::test]
async fn oidcc_registration_policy_uri() {
    is_shown("policy_uri", "footer.about a", "href").await;
}

#[tokio::test]
async fn oidcc_registration_tos_uri() {
    is_shown("tos_uri", "footer.about a", "href").await;
}

#[tokio::test]
async fn oidcc_registration_jwks_uri() {
    let (server, mock, key) = (stage::shared().await, Mock::start(), Key::new("RS256"));
    let mut rp = Party::registered(&server, with_keys_at(mock.serve("/jwks", 200, key.jwks()))).await;
    rp.key = key;
    rp.sign_in(&[]).await;
    assert_eq!(mock.received("/jwks").len(), 1);
}

#[tokio::test]
async fn oidcc_registration_sector_uri() {
    assert_eq!(with_sector(CALLBACK).await.status, 201);
}

#[tokio::test]
async fn oidcc_registration_sector_bad() {
    let description = with_sector("https://other.example/cb").await.refused(400, "invalid_client_metadata");
    assert_eq!(description, "sector_identifier_uri: must list every one of redirect_uris");
}

#[tokio::test]
async fn oidcc_server_rotate_keys() {
    let server = stage::own().await;
    let mut rp = flow::on(&server, by_key(json!({}))).await;
    let (before, old) = (rp.jwks().await, rp.sign_in(&[]).await.id_token);
    server.admin("POST", "/realms/acme/keys/rotate", json!({})).await.ok();
    let is_new = |key: &Value| key["use"] == "sig" && !before["keys"].as_array().unwrap().contains(key);
    assert!(rp.jwks().await["keys"].as_array().unwrap().iter().any(is_new));
    rp.verify(&old).await;
    let new = rp.sign_in(&[]).await.id_token;
    assert_ne!(header_of(&new)["kid"], header_of(&old)["kid"]);
    assert!(verified(&new, &before, None).is_some(), "the key was published before it was used");
}

#[tokio::test]
async fn oidcc_refresh_token_rp_key_rotation() {
    let (server, mock) = (stage::shared().await, Mock::start());
    let mut rp = Party::registered(&server, with_keys_at(format!("{}/jwks", mock.url))).await;
    let publish_new_key = |rp: &mut Party| {
        rp.key = Key::new("ES256");
        mock.serve("/jwks", 200, rp.key.jwks());
    };
    publish_new_key(&mut rp);
    let (tokens, before) = (rp.sign_in(&[("scope", "openid offline_access")]).await.tokens, rp.clone());
    publish_new_key(&mut rp);
    let tokens = rp.refresh(&tokens).await.ok();
    before.refresh(&tokens).await.refused(401, "invalid_client");
}

#[tokio::test]
async fn oidcc_request_uri_unsigned() {
    let mock = Mock::start();
    let uri = format!("{}/request#version", mock.url);
    let mut rp = party(json!({ "request_uris": [uri] })).await;
    mock.serve("/request", 200, unsigned(&json!({ "alg": "none" }), &rp.request_claims(&Value::Null)));
    assert_eq!(rp.refusal(&[("request_uri", &uri)]).await, "invalid_request_object");
}

#[tokio::test]
async fn oidcc_request_uri_signed_rs256() {
    let (mock, key) = (Mock::start(), Key { kid: None, ..Key::new("RS256") });
    let uri = format!("{}/request#version", mock.url);
    let mut rp =
        party(json!({ "request_uris": [uri], "request_object_signing_alg": "RS256", "jwks": key.jwks() })).await;
    rp.key = key;
    mock.serve("/request", 200, rp.request_object(json!({ "state": "inside" })));
    let page = rp.open(&[("request_uri", &uri)]).await;
    rp.conclude(page, &[("state", "inside")]).await;
}

#[tokio::test]
async fn oidcc_ensure_client_assertion_with_iss_aud_succeeds() {
    let rp = party(json!({})).await;
    rp.asserting(json!({ "aud": rp.client.issuer })).sign_in(&[]).await;
}
