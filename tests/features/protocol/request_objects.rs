//! Request objects: their checks, their encryption, and fetching them.

use annalist::jose::{self, Algorithm, Cipher, KeySet, KeyWrap, Recipient, Signer};
use serde_json::{Value, json};

use crate::{
    conformance::{
        jwt::{Key, unique},
        party::Party,
        stage,
    },
    harness::Mock,
};

async fn fault_of(rp: &mut Party, parameter: &str, value: &str, error: &str) -> String {
    let reply = rp.open(&[(parameter, value)]).await;
    assert_eq!(rp.error_in(&reply, &[]), error);
    reply.callback()["error_description"].clone()
}

async fn assert_state_comes_from(rp: &mut Party, object: &str) {
    let page = rp.open(&[("request", object)]).await;
    rp.conclude(page, &[("state", "inside")]).await;
}

#[tokio::test]
async fn an_object_that_is_not_for_here_and_now_is_refused() {
    let mut rp = Party::staged(json!({})).await;
    for (changes, fault) in [
        (json!({ "iss": "web" }), "iss must be"),
        (json!({ "client_id": "web" }), "client_id differs"),
        (json!({ "aud": "https://other.example" }), "aud must be"),
        (json!({ "exp": rp.now() - 60 }), "expired"),
        (json!({ "nbf": rp.now() + 600 }), "future"),
        (json!({ "iat": rp.now() - 90_000 }), "24 hours old"),
        (json!({ "jti": "undated" }), "needs exp or iat"),
        (json!({ "request_uri": "https://rp.example" }), "must not hold"),
        (json!({ "response_type": "code token" }), "differs"),
        (json!({ "resource": vec!["ledger"; 200] }), "100 parameters"),
    ] {
        let object = rp.request_object(changes);
        assert!(fault_of(&mut rp, "request", &object, "invalid_request_object").await.contains(fault), "{fault}");
    }
    let forged = Key::new("ES256").sign(&json!({ "kid": rp.key.kid }), &rp.request_claims(&Value::Null));
    assert!(fault_of(&mut rp, "request", &forged, "invalid_request_object").await.ends_with("signature is not valid"));
}

#[tokio::test]
async fn an_object_with_a_jti_works_once() {
    let mut rp = Party::staged(json!({})).await;
    let object = rp.request_object(json!({ "jti": unique(), "exp": rp.now() + 300, "state": "inside" }));
    assert_state_comes_from(&mut rp, &object).await;
    assert!(fault_of(&mut rp, "request", &object, "invalid_request_object").await.ends_with("used before"));
    rp.push(&[("request", &object)]).await.refused(400, "invalid_request_object");
}

#[tokio::test]
async fn a_client_that_requires_objects_gets_nothing_from_outside_them() {
    let mut rp =
        Party::staged(json!({ "require_signed_request_object": true, "request_object_signing_alg": "HS256" })).await;
    assert_eq!(rp.refusal(&[]).await, "invalid_request");
    let by_key = rp.request_object(json!({}));
    assert!(fault_of(&mut rp, "request", &by_key, "invalid_request_object").await.ends_with("sign with HS256"));
    let signer = Signer::from_secret(rp.client.secret.as_ref().unwrap().as_bytes(), Algorithm::HS256).unwrap();
    let page =
        rp.open(&[("request", &signer.sign("JWT", &rp.request_claims(&json!({ "state": null }))).unwrap())]).await;
    rp.conclude(page, &[("state", "")]).await;
}

#[tokio::test]
async fn an_object_may_be_encrypted_in_every_way_but_must_still_be_signed() {
    let mut rp = Party::staged(json!({})).await;
    let (keys, secret) = (KeySet::parse(&rp.jwks().await).unwrap(), rp.client.secret.clone().unwrap());
    let encrypt = |plain: &str, wrap, cipher| {
        let recipient = keys
            .encryption_key(wrap)
            .map_or(Recipient::Secret(secret.as_bytes()), |(kid, key)| Recipient::Key { kid, key });
        jose::encrypt(plain.as_bytes(), Some("JWT"), wrap, cipher, recipient).unwrap()
    };
    let (object, bare) = (rp.request_object(json!({ "state": "inside" })), rp.request_claims(&Value::Null).to_string());
    for (wrap, cipher) in KeyWrap::ALL.into_iter().zip(Cipher::ALL.into_iter().cycle()) {
        assert_state_comes_from(&mut rp, &encrypt(&object, wrap, cipher)).await;
        assert!(
            fault_of(&mut rp, "request", &encrypt(&bare, wrap, cipher), "invalid_request_object")
                .await
                .contains("malformed")
        );
    }
    let mut registered = Party::staged(json!({ "request_object_encryption_alg": "RSA-OAEP-256" })).await;
    let other = encrypt(&registered.request_object(json!({ "state": "inside" })), KeyWrap::EcdhEs, Cipher::ALL[0]);
    assert_state_comes_from(&mut registered, &other).await;
}

#[tokio::test]
async fn only_a_registered_request_uri_is_fetched() {
    let mock = Mock::start();
    let (missing, other) = (mock.serve("/missing", 404, ""), mock.serve("/other", 200, ""));
    let mut rp = Party::staged(json!({ "request_uris": [missing] })).await;
    assert!(fault_of(&mut rp, "request_uri", &missing, "invalid_request_uri").await.ends_with("it answered 404"));
    assert!(fault_of(&mut rp, "request_uri", &other, "invalid_request_uri").await.ends_with("request_uris"));
    assert!(mock.received("/other").is_empty());
}

#[tokio::test]
async fn an_old_form_does_not_renew_an_object_that_has_expired() {
    let server = crate::conformance::stage::own().await;
    let mut rp = Party::new(&server, json!({})).await;
    let object = rp.request_object(json!({ "jti": null, "exp": rp.now() + 300 }));
    let page = rp.open(&[("request", &object)]).await;
    server.advance(3601);
    assert_eq!(rp.browser.submit(&page, &[]).await.callback()["error"], "access_denied");
}

#[tokio::test]
async fn a_fapi_object_may_name_other_audiences_and_lives_an_hour_at_most() {
    let server = stage::shared().await;
    let rp = Party::registered(&server, json!({ "profile": "fapi2", "token_endpoint_auth_method": "private_key_jwt" }))
        .await;
    let push = async |start: i64, end: i64, audiences: Value| {
        let object = rp.request_object(json!({ "nbf": rp.now() + start, "exp": rp.now() + end, "aud": audiences }));
        rp.push(&[("request", &object)]).await
    };
    let both = json!(["https://other.example", rp.client.issuer]);
    assert_eq!(push(0, 3000, both.clone()).await.status, 201);
    for (start, end, audiences, fault) in [
        (0, 4200, both.clone(), "exp must be within 60 minutes"),
        (-4200, 300, both, "nbf must be within the last 60 minutes"),
        (0, 300, json!(["https://other.example"]), "aud must be"),
    ] {
        assert!(push(start, end, audiences).await.refused(400, "invalid_request_object").contains(fault), "{fault}");
    }
}
