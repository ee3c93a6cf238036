//! Basic, Implicit, Hybrid and Form Post: the modules about one request and its answer.

use serde_json::{Value, json};

use super::{
    flow::{PLANS, for_plans, plans_with},
    jwt::unsigned,
    party::{Form, registration},
    stage,
};
use crate::harness::{CHALLENGE, Mock, Reply, header_of, http};

#[rustfmt::skip]
const PROFILE: &[&str] = &[
    "name", "given_name", "family_name", "middle_name", "nickname", "preferred_username", "profile", "picture",
    "website", "gender", "birthdate", "zoneinfo", "locale", "updated_at",
];
const EMAIL: &[&str] = &["email", "email_verified"];
const PHONE: &[&str] = &["phone_number", "phone_number_verified"];

async fn succeeds(types: &[&'static str], changes: Form<'_>) {
    for_plans(json!({})).await.each(types, async |rp| drop(rp.sign_in(changes).await)).await;
}

fn assert_releases(claims: &Value, expected: &[&str]) {
    for name in [PROFILE, EMAIL, PHONE, &["address"]].concat() {
        let has_its_type = match name {
            "updated_at" => claims[name].as_i64().is_some_and(|time| time > 1_500_000_000),
            "address" => claims[name]["locality"].is_string(),
            _ if name.ends_with("_verified") => claims[name].is_boolean(),
            _ => claims[name].is_string(),
        };
        assert!(if expected.contains(&name) { has_its_type } else { claims.get(name).is_none() }, "{name} in {claims}");
    }
}

async fn releases(scope: &str, expected: &[&str]) {
    let mut rp = for_plans(json!({})).await;
    rp.each(PLANS, async |rp| assert_releases(&rp.sign_in(&[("scope", scope)]).await.claims, expected)).await;
}

async fn userinfo_by(request: impl Fn(String, &str) -> reqwest::RequestBuilder) {
    let mut rp = for_plans(json!({})).await;
    let types: Vec<_> = PLANS.iter().copied().filter(|kind| *kind != "id_token").collect();
    rp.each(&types, async |rp| {
        let outcome = rp.sign_in(&[("scope", "openid profile")]).await;
        let reply = Reply::of(request(rp.url("userinfo"), &outcome.access_token)).await;
        assert_eq!((reply.header("content-type"), &reply.ok()["sub"]), (Some("application/json"), &outcome.id["sub"]));
        assert_releases(&reply.ok(), PROFILE);
    })
    .await;
}

#[tokio::test]
async fn oidcc_server() {
    succeeds(PLANS, &[]).await;
}

#[tokio::test]
async fn oidcc_response_type_missing() {
    let mut rp = for_plans(json!({})).await;
    rp.each(&["code"], async |rp| assert_eq!(rp.refusal(&[("response_type", "")]).await, "invalid_request")).await;
}

#[tokio::test]
async fn oidcc_idtoken_signature() {
    let mut rp = for_plans(json!({})).await;
    rp.each(PLANS, async |rp| assert_eq!(header_of(&rp.sign_in(&[]).await.id_token)["alg"], "RS256")).await;
}

#[tokio::test]
async fn oidcc_idtoken_unsigned() {
    let server = stage::shared().await;
    let reply = Reply::of(registration(&server, &json!({ "id_token_signed_response_alg": "none" }))).await;
    assert!(reply.refused(400, "invalid_client_metadata").starts_with("id_token_signed_response_alg"));
}

#[tokio::test]
async fn oidcc_userinfo_get() {
    userinfo_by(|url, token| http().get(url).bearer_auth(token)).await;
}

#[tokio::test]
async fn oidcc_userinfo_post_header() {
    userinfo_by(|url, token| http().post(url).bearer_auth(token)).await;
}

#[tokio::test]
async fn oidcc_userinfo_post_body() {
    userinfo_by(|url, token| http().post(url).form(&[("access_token", token)])).await;
}

#[tokio::test]
async fn oidcc_ensure_request_without_nonce_succeeds_for_code_flow() {
    succeeds(&["code", "code token"], &[("nonce", "")]).await;
}

#[tokio::test]
async fn oidcc_ensure_request_without_nonce_fails() {
    let mut rp = for_plans(json!({})).await;
    rp.each(&plans_with("id_token"), async |rp| assert_eq!(rp.refusal(&[("nonce", "")]).await, "invalid_request"))
        .await;
}

#[tokio::test]
async fn oidcc_scope_profile() {
    releases("openid profile", PROFILE).await;
}

#[tokio::test]
async fn oidcc_scope_email() {
    releases("openid email", EMAIL).await;
}

#[tokio::test]
async fn oidcc_scope_address() {
    releases("openid address", &["address"]).await;
}

#[tokio::test]
async fn oidcc_scope_phone() {
    releases("openid phone", PHONE).await;
}

#[tokio::test]
async fn oidcc_scope_all() {
    releases("openid profile email address phone", &[PROFILE, EMAIL, PHONE, &["address"]].concat()).await;
}

#[tokio::test]
async fn oidcc_alternate_happy_flow() {
    let mut rp = for_plans(json!({})).await;
    rp.each(PLANS, async |rp| {
        let reversed = rp.variant.0.rsplit(' ').collect::<Vec<_>>().join(" ");
        let changes = [("scope", "email openid"), ("response_type", &reversed), ("client_id", &rp.client.id.clone())];
        assert_releases(&rp.sign_in(&changes).await.claims, EMAIL);
    })
    .await;
}

#[tokio::test]
async fn oidcc_display_page() {
    succeeds(PLANS, &[("display", "page")]).await;
}

#[tokio::test]
async fn oidcc_display_popup() {
    succeeds(PLANS, &[("display", "popup")]).await;
}

#[tokio::test]
async fn oidcc_ensure_request_with_unknown_parameter_succeeds() {
    succeeds(PLANS, &[("extra", "foobar")]).await;
}

#[tokio::test]
async fn oidcc_login_hint() {
    succeeds(PLANS, &[("login_hint", "buffy@nowhere.example")]).await;
}

#[tokio::test]
async fn oidcc_ui_locales() {
    succeeds(PLANS, &[("ui_locales", "se")]).await;
}

#[tokio::test]
async fn oidcc_claims_locales() {
    succeeds(PLANS, &[("claims_locales", "se")]).await;
}

#[tokio::test]
async fn oidcc_ensure_request_with_acr_values_succeeds() {
    let mut rp = for_plans(json!({})).await;
    rp.each(PLANS, async |rp| assert_eq!(rp.sign_in(&[("acr_values", "1 2")]).await.id["acr"], "1")).await;
}

#[tokio::test]
async fn oidcc_ensure_registered_redirect_uri() {
    let mut rp = for_plans(json!({})).await;
    let changes = [("redirect_uri", "https://rp.example/cb/elsewhere")];
    rp.each(PLANS, async |rp| assert!(rp.open(&changes).await.error_page("invalid_request").contains("redirect_uri")))
        .await;
}

#[tokio::test]
async fn oidcc_ensure_post_request_succeeds() {
    let mut rp = for_plans(json!({})).await;
    rp.each(&["code"], async |rp| {
        let request = http().post(rp.url("authorize")).form(&rp.parameters(&[]));
        let page = rp.browser.send(request).await;
        rp.conclude(page, &[]).await;
    })
    .await;
}

#[tokio::test]
async fn oidcc_server_client_secret_post() {
    let mut rp = for_plans(json!({ "token_endpoint_auth_method": "client_secret_post" })).await;
    rp.each(&plans_with("code"), async |rp| drop(rp.sign_in(&[]).await)).await;
}

#[tokio::test]
async fn oidcc_request_uri_unsigned_supported_correctly_or_rejected_as_unsupported() {
    let mock = Mock::start();
    let uri = format!("{}/request", mock.url);
    let mut rp = for_plans(json!({ "request_uris": [uri] })).await;
    rp.each(PLANS, async |rp| {
        mock.serve("/request", 200, unsigned(&json!({ "alg": "none" }), &rp.request_claims(&Value::Null)));
        assert_eq!(rp.refusal(&[("request_uri", &uri)]).await, "invalid_request_object");
    })
    .await;
}

#[tokio::test]
async fn oidcc_unsigned_request_object_supported_correctly_or_rejected_as_unsupported() {
    let mut rp = for_plans(json!({})).await;
    rp.each(PLANS, async |rp| {
        let object = unsigned(&json!({ "alg": "none" }), &rp.request_claims(&Value::Null));
        assert_eq!(rp.refusal(&[("request", &object)]).await, "invalid_request_object");
    })
    .await;
}

#[tokio::test]
async fn oidcc_ensure_request_object_with_redirect_uri() {
    let (mut rp, outside) = (for_plans(json!({})).await, ("redirect_uri", "https://rp.example/bad"));
    rp.each(PLANS, async |rp| {
        let object = unsigned(&json!({ "alg": "none" }), &rp.request_claims(&Value::Null));
        rp.open(&[("request", &object), outside]).await.error_page("invalid_request_object");
        let page = rp.open(&[("request", &rp.request_object(json!({}))), outside]).await;
        rp.conclude(page, &[]).await;
    })
    .await;
}

#[tokio::test]
async fn oidcc_claims_essential() {
    let mut rp = for_plans(json!({})).await;
    rp.each(PLANS, async |rp| {
        let section = if rp.variant.0 == "id_token" { "id_token" } else { "userinfo" };
        let claims = json!({ section: { "name": { "essential": true } } }).to_string();
        assert_releases(&rp.sign_in(&[("claims", &claims)]).await.claims, &["name"]);
    })
    .await;
}

#[tokio::test]
async fn oidcc_ensure_request_with_valid_pkce_succeeds() {
    succeeds(&plans_with("code"), &[("code_challenge", CHALLENGE), ("code_challenge_method", "S256")]).await;
}
