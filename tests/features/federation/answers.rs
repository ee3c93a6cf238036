//! A provider's answers that let nobody in.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::json;

use super::partner::{Partner, SECRET, last_login, metadata, new_key, notice, person};
use crate::harness::Reply;

const DISCOVERY: &str = "/.well-known/openid-configuration";

async fn assert_refused(partner: &Partner, page: Reply, words: &str, reason: &str) {
    assert!(notice(&page).contains(words) && page.has("input[name=password]"), "{page:?}");
    assert_eq!(last_login(&partner.server).await, format!("upstream:partner {reason}"));
    assert!(partner.server.events("type=LoginSucceeded").await.is_empty());
}

#[tokio::test]
async fn each_claim_of_the_id_token_is_checked() {
    let partner = Partner::start().await;
    let now = partner.server.now();
    for changes in [
        json!({ "iss": "https://other.example" }),
        json!({ "aud": "other" }),
        json!({ "aud": ["acme", "other"] }),
        json!({ "aud": [] }),
        json!({ "azp": "other" }),
        json!({ "exp": now - 120 }),
        json!({ "exp": null }),
        json!({ "iat": now + 3600 }),
        json!({ "nbf": now + 3600 }),
        json!({ "nonce": "other" }),
        json!({ "nonce": null }),
        json!({ "sub": "" }),
        json!({ "sub": null }),
    ] {
        let page = partner.visit(&mut partner.server.browser(), changes).await;
        assert_refused(&partner, page, "could not verify", "upstream_invalid").await;
    }
}

#[tokio::test]
async fn only_a_published_key_signs_and_a_new_one_is_fetched() {
    let mut partner = Partner::start().await;
    let mut browser = partner.server.browser();
    let sent = partner.leave(&mut browser, &[]).await;
    let back = partner.vouch(&sent, &json!({}));
    let parts = [json!({ "alg": "none" }), partner.claims(&sent, &json!({}))];
    partner.issue(&format!("{}.", parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".")));
    assert_refused(&partner, browser.get(&back).await, "could not verify", "upstream_invalid").await;

    let (signer, jwks) = new_key("second");
    partner.signer = signer;
    let page = partner.visit(&mut browser, json!({})).await;
    assert_refused(&partner, page, "could not verify", "upstream_invalid").await;

    partner.mock.serve("/jwks", 200, jwks);
    assert!(partner.visit(&mut browser, json!({})).await.has("button[name=decision]"));
    assert_eq!(partner.mock.received(DISCOVERY).len(), 1);
}

#[tokio::test]
async fn a_code_in_another_issuers_name_is_not_redeemed() {
    let partner = Partner::start().await;
    let mut browser = partner.server.browser();
    for answer in [&[("code", "c"), ("iss", "https://other.example")][..], &[("code", "c")]] {
        let sent = partner.leave(&mut browser, &[]).await;
        let page = browser.get(&partner.way_back(&sent, answer)).await;
        assert_refused(&partner, page, "could not verify", "upstream_invalid").await;
    }
    assert!(partner.mock.received("/token").is_empty());
}

#[tokio::test]
async fn errors_are_told_in_our_own_words() {
    let partner = Partner::start().await;
    let mut browser = partner.server.browser();
    for (error, words, reason) in
        [("access_denied", "cancelled", "upstream_denied"), ("server_error", "reported an error", "upstream_error")]
    {
        let sent = partner.leave(&mut browser, &[]).await;
        let answer = [("error", error), ("error_description", "call 555-0100"), ("iss", &partner.mock.url)];
        let page = browser.get(&partner.way_back(&sent, &answer)).await;
        assert!(!page.text.contains("555-0100"));
        assert_refused(&partner, page, words, reason).await;
    }
    for (status, body, words, reason) in [
        (401, r#"{"error":"invalid_client"}"#, "reported an error", "upstream_error"),
        (503, "<h1>Down</h1>", "not possible right now", "upstream_unreachable"),
        (200, "{}", "could not verify", "upstream_invalid"),
    ] {
        let back = partner.vouch(&partner.leave(&mut browser, &[]).await, &json!({}));
        partner.mock.serve("/token", status, body);
        assert_refused(&partner, browser.get(&back).await, words, reason).await;
    }
    assert!(!json!(partner.server.events("").await).to_string().contains(SECRET));
}

#[tokio::test]
async fn nobody_is_sent_to_a_provider_whose_discovery_is_wrong() {
    let partner = Partner::start().await;
    for (field, value) in [("issuer", "https://other.example"), ("authorization_endpoint", "javascript:alert(1)")] {
        let mut document = metadata(&partner.mock);
        document[field] = value.into();
        partner.mock.serve(DISCOVERY, 200, document);
        let page = partner.server.browser().get(&partner.authorize_url(&[("idp", "partner")])).await;
        assert_refused(&partner, page, "not possible right now", "upstream_misconfigured").await;
    }
}

#[tokio::test]
async fn userinfo_adds_claims_only_about_the_same_person_and_address() {
    let partner = Partner::start().await;
    let (mut document, mut browser) = (metadata(&partner.mock), partner.server.browser());
    document["userinfo_endpoint"] = partner.mock.serve("/me", 200, json!({ "sub": "p-2" })).into();
    partner.mock.serve(DISCOVERY, 200, document);
    let page = partner.visit(&mut browser, json!({})).await;
    assert_refused(&partner, page, "could not verify", "upstream_invalid").await;

    let further =
        json!({ "sub": "p-1", "given_name": "Kati", "email": "other@partner.example", "email_verified": true });
    partner.mock.serve("/me", 200, further);
    let page = partner.visit(&mut browser, json!({ "email_verified": null })).await;
    let claims = person(&partner.server, &mut browser, page).await;
    assert_eq!([&claims["given_name"], &claims["email"]], ["Kati", "kati@partner.example"]);
    assert_eq!(claims["email_verified"], false);
}
