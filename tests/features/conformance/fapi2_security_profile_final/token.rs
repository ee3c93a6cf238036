//! FAPI 2.0: the token endpoint.

use reqwest::tls::Version;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{ALL, BY_ASSERTION, each, each_pair, each_pair_on, party};
use crate::{
    conformance::{
        jwt::Key,
        party::Party,
        stage::{self, CERTIFICATE_HEADER},
    },
    harness::{Reply, VERIFIER},
};

async fn assertion_is_refused(changes: impl Fn(&Party) -> Value, fault: &str) {
    each(BY_ASSERTION, async |rp| {
        let code = rp.code(&[]).await;
        assert!(rp.asserting(changes(rp)).redeem(&code).await.refused(401, "invalid_client").contains(fault));
    })
    .await;
}

async fn verifier_is_refused(verifier: &str) {
    each(ALL, async |rp| {
        let code = rp.code(&[]).await;
        assert!(
            rp.redeem_with(&code, &[("code_verifier", verifier)])
                .await
                .refused(400, "invalid_grant")
                .contains("code_verifier")
        );
    })
    .await;
}

/// The party without what its tokens are bound to, and the refusal that it gets.
fn unbound(rp: &Party) -> (Party, u16, &'static str) {
    match rp.dpop {
        Some(_) => (rp.proving(None), 400, "invalid_request"),
        None if rp.settings["token_endpoint_auth_method"] == "tls_client_auth" => {
            (rp.sending(CERTIFICATE_HEADER, ""), 401, "invalid_client")
        }
        None => (rp.sending(CERTIFICATE_HEADER, ""), 400, "invalid_request"),
    }
}

/// The first record that answers a hello of TLS 1.`minor - 1`, which our TLS library cannot be made to send.
async fn answer_to_old_hello(address: &str, minor: u8) -> u8 {
    let hello = [&[22, 3, 1, 0, 45, 1, 0, 0, 41, 3, minor][..], &[7; 32], &[0, 0, 2, 0xc0, 0x09, 1, 0]].concat();
    let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
    stream.write_all(&hello).await.unwrap();
    stream.read_u8().await.unwrap()
}

#[tokio::test]
async fn ensure_holder_of_key_required() {
    const ALERT: u8 = 21;
    let server = stage::shared_with_tls().await;
    for minor in [1, 2] {
        assert_eq!(answer_to_old_hello(&server.options.listen, minor).await, ALERT);
    }
    for version in [Version::TLS_1_2, Version::TLS_1_3] {
        let client = stage::https().tls_version_min(version).tls_version_max(version).build().unwrap();
        Reply::of(client.get(format!("{}/jwks", server.issuer()))).await.ok();
    }
    each(ALL, async |rp| {
        let (code, (unbound, status, error)) = (rp.code(&[]).await, unbound(rp));
        unbound.redeem(&code).await.refused(status, error);
    })
    .await;
}

#[tokio::test]
async fn ensure_client_id_in_token_endpoint() {
    each_pair(ALL, async |rp, other| {
        let (code, mut mixed) = (rp.code(&[]).await, rp.clone());
        mixed.client.id = other.client.id.clone();
        // Both clients are registered with one certificate, so by mutual TLS it is the code that is refused.
        let by_certificate = rp.settings["token_endpoint_auth_method"] == "tls_client_auth";
        let (status, error) = if by_certificate { (400, "invalid_grant") } else { (401, "invalid_client") };
        mixed.redeem(&code).await.refused(status, error);
    })
    .await;
}

#[tokio::test]
async fn ensure_authorization_code_is_bound_to_client() {
    each_pair(ALL, async |rp, other| {
        assert!(other.redeem(&rp.code(&[]).await).await.refused(400, "invalid_grant").contains("another client"));
    })
    .await;
}

#[tokio::test]
async fn attempt_reuse_authorization_code_after_one_second() {
    let server = stage::own().await;
    each_pair_on(&server, ALL, async |rp, _| {
        let first = rp.sign_in(&[]).await;
        server.advance(1);
        rp.redeem(&first.callback["code"]).await.refused(400, "invalid_grant");
        rp.userinfo(&first.access_token).await.refused(401, "invalid_token");
    })
    .await;
}

#[tokio::test]
async fn ensure_token_endpoint_fails_with_expired_auth_code() {
    let server = stage::own().await;
    each_pair_on(&server, ALL, async |rp, _| {
        let code = rp.code(&[]).await;
        server.advance(62);
        assert!(rp.redeem(&code).await.refused(400, "invalid_grant").contains("expired"));
    })
    .await;
}

#[tokio::test]
async fn ensure_signed_client_assertion_with_rs256_fails() {
    let (server, key) = (stage::shared().await, Key::new("PS256"));
    for variant in BY_ASSERTION {
        let mut rp = party(&server, *variant, json!({ "jwks": key.jwks() })).await;
        rp.key = key.clone();
        let code = rp.code(&[]).await;
        rp.key.algorithm = "RS256";
        assert!(rp.redeem(&code).await.refused(401, "invalid_client").contains("PS256, ES256 or EdDSA"));
    }
}

#[tokio::test]
async fn ensure_client_assertion_in_token_endpoint() {
    each(BY_ASSERTION, async |rp| {
        let (code, form) = (rp.code(&[]).await, [("code_verifier", VERIFIER), ("client_assertion", "")]);
        assert!(rp.redeem_with(&code, &form).await.refused(401, "invalid_client").contains("private_key_jwt"));
    })
    .await;
}

#[tokio::test]
async fn ensure_client_assertion_with_exp_is_5_minutes_in_past_fails() {
    assertion_is_refused(|rp| json!({ "exp": rp.now() - 300 }), "expired").await;
}

#[tokio::test]
async fn ensure_client_assertion_with_wrong_aud_fails() {
    assertion_is_refused(|_| json!({ "aud": "https://other.example" }), "aud must be").await;
}

#[tokio::test]
async fn ensure_client_assertion_with_no_sub_fails() {
    assertion_is_refused(|_| json!({ "sub": null }), "sub must be").await;
}

#[tokio::test]
async fn refresh_token() {
    let server = stage::own().await;
    each_pair_on(&server, ALL, async |rp, other| {
        let first = rp.sign_in(&[("scope", "openid offline_access")]).await.tokens;
        let rekeyed = rp.proving(rp.dpop.as_ref().map(|_| Key::new("ES256")));
        let second = rekeyed.refresh(&first).await.ok();
        rekeyed.userinfo(second["access_token"].as_str().unwrap()).await.ok();
        rp.sending(CERTIFICATE_HEADER, "")
            .client
            .refresh(&second["refresh_token"])
            .await
            .refused(401, "invalid_client");
        let (unbound, status, error) = unbound(rp);
        unbound.refresh(&second).await.refused(status, error);
        other.refresh(&second).await.refused(400, "invalid_grant");
        server.advance(30);
        rp.refresh(&first).await.ok();
    })
    .await;
}

#[tokio::test]
async fn ensure_pkce_code_verifier_required() {
    verifier_is_refused("").await;
}

#[tokio::test]
async fn incorrect_pkce_code_verifier_rejected() {
    verifier_is_refused(&VERIFIER.to_uppercase()).await;
}
