//! A realm's keys: the schedule, emergencies, pinning and import.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use super::{administer, service, text};
use crate::{
    conformance::{
        jwt::{Key, changed, verified},
        party::Party,
        stage,
    },
    harness::{Server, eventually, header_of},
};

const DAY: i64 = 86_400;

async fn with_jwts(server: &Server, settings: Value) -> Party {
    Party::new(
        server,
        service(changed(json!({ "access_token_format": "jwt", "access_token_ttl": 30 * DAY }), &settings)),
    )
    .await
}

async fn token(rp: &Party) -> String {
    text(&rp.for_itself().await.ok()["access_token"]).to_owned()
}

async fn kid(rp: &Party) -> Value {
    header_of(&token(rp).await)["kid"].clone()
}

#[tokio::test]
async fn keys_rotate_on_schedule_are_published_first_and_outlive_their_tokens() {
    let server = stage::own().await;
    let rp = with_jwts(&server, json!({})).await;
    let first = kid(&rp).await;
    let pinned = with_jwts(&server, json!({ "signing_kid": first })).await;
    let on_curve = with_jwts(&server, json!({ "access_token_signing_alg": "ES256" })).await;
    let first_jwks = rp.jwks().await;
    server.advance(90 * DAY);
    let old = token(&on_curve).await;
    assert_eq!(kid(&rp).await, first);

    server.advance(DAY);
    eventually("the rotation", async || (rp.jwks().await != first_jwks).then_some(())).await;
    assert_ne!(kid(&rp).await, first);
    assert!(verified(&token(&rp).await, &first_jwks, None).is_some());
    server.advance(28 * DAY);
    annalist::admin::keys::keep_schedule(
        &server.runtime,
        &server.runtime.realms.named(&"acme".into()).await.unwrap().unwrap(),
    )
    .await
    .unwrap();
    assert!(on_curve.client.is_active(&old.as_str().into()).await);

    server.advance(3 * DAY);
    eventually("the withdrawal", async || verified(&old, &rp.jwks().await, None).is_none().then_some(())).await;
    assert_eq!(server.events("type=KeyWithdrawn").await[0]["data"]["cause"], "expired");
    assert_eq!(kid(&pinned).await, first);
    assert!(verified(&token(&pinned).await, &rp.jwks().await, None).is_some());
}

#[tokio::test]
async fn an_emergency_withdraws_every_key_and_what_it_signed() {
    let server = stage::own().await;
    let rp = with_jwts(&server, json!({})).await;
    let (before, old, pinned) =
        (rp.jwks().await, token(&rp).await, with_jwts(&server, json!({ "signing_kid": kid(&rp).await })).await);
    administer(&server, "POST", "keys/rotate", json!({ "emergency": true })).await;
    let after = rp.jwks().await;
    assert!(before["keys"].as_array().unwrap().iter().all(|key| !after.to_string().contains(text(&key["kid"]))));
    assert!(!rp.client.is_active(&old.into()).await);
    assert!(verified(&token(&pinned).await, &after, None).is_some());
}

#[tokio::test]
async fn an_imported_key_keeps_old_tokens_valid_and_signs_only_if_asked() {
    let server = stage::own().await;
    let rp = with_jwts(&server, json!({})).await;
    let import = async |key: &Key, activate: bool| {
        let lines: Vec<String> = key.private.to_pkcs8().chunks(48).map(|line| STANDARD.encode(line)).collect();
        let pem = format!("-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n", lines.join("\n"));
        server.admin("POST", "/realms/acme/keys", json!({ "pem": pem, "kid": key.kid, "activate": activate })).await
    };
    let withdraw = async |key: &Key| {
        server.admin("DELETE", &format!("/realms/acme/keys/{}", key.kid.as_ref().unwrap()), Value::Null).await
    };
    let (former, adopted) = (Key::new("RS256"), Key::new("RS256"));
    let old = former.sign(&Value::Null, &json!({ "sub": "from before the migration" }));
    import(&former, false).await.ok();
    assert_eq!(import(&former, false).await.problem(409), "the realm already has a key with this kid");
    administer(&server, "POST", "keys/rotate", json!({})).await;
    assert!(verified(&old, &rp.jwks().await, None).is_some() && kid(&rp).await != json!(former.kid));
    withdraw(&former).await.ok();
    assert_eq!(verified(&old, &rp.jwks().await, None), None);

    import(&adopted, true).await.ok();
    assert_eq!(kid(&rp).await, json!(adopted.kid));
    assert_eq!(withdraw(&adopted).await.problem(409), "the key is in use; rotate first");
    assert!(
        server.admin("POST", "/realms/acme/keys", json!({ "pem": "nonsense" })).await.problem(400).starts_with("pem")
    );
}

#[tokio::test]
async fn no_rotation_signs_with_a_key_that_a_cached_key_set_lacks() {
    let server = stage::own().await;
    let rp = with_jwts(&server, json!({})).await;
    let rotate = async || server.admin("POST", "/realms/acme/keys/rotate", json!({})).await;
    let cached = rp.jwks().await;
    let keys = rotate().await.ok();
    assert!(rotate().await.problem(409).contains("in 5 minutes"));
    assert!(verified(&token(&rp).await, &cached, None).is_some());

    let is_next = |key: &&Value| key["status"] == "next" && key["jwk"]["kty"] == "RSA";
    let next = keys["keys"].as_array().unwrap().iter().find(is_next).unwrap();
    server.advance(300);
    server.admin("DELETE", &format!("/realms/acme/keys/{}", text(&next["kid"])), Value::Null).await.ok();
    let in_use = kid(&rp).await;
    rotate().await.problem(409);
    assert_eq!(kid(&rp).await, in_use);

    let cached = rp.jwks().await;
    server.advance(300);
    rotate().await.ok();
    assert!(kid(&rp).await != in_use && verified(&token(&rp).await, &cached, None).is_some());
    administer(&server, "POST", "keys/rotate", json!({ "emergency": true })).await;
}

#[tokio::test]
async fn a_type_of_key_is_published_only_while_a_token_may_be_signed_with_it() {
    let server = stage::own().await;
    let rp = with_jwts(&server, json!({})).await;
    let types = async || {
        let jwks = rp.jwks().await;
        let signing = jwks["keys"].as_array().unwrap().iter().filter(|key| key["use"] == "sig");
        let mut types: Vec<String> = signing.map(|key| text(&key["kty"]).to_owned()).collect();
        types.sort();
        types.join(" ")
    };
    assert_eq!(types().await, "RSA RSA");
    administer(&server, "POST", "keys/rotate", json!({})).await;
    assert_eq!(types().await, "RSA RSA RSA");

    let edwards = with_jwts(&server, json!({ "access_token_signing_alg": "EdDSA" })).await;
    let signed = token(&edwards).await;
    let path = format!("clients/{}", edwards.client.id);
    administer(&server, "PATCH", &path, json!({ "access_token_signing_alg": null })).await;
    server.advance(29 * DAY);
    assert!(verified(&signed, &rp.jwks().await, None).is_some());
    server.advance(2 * DAY);
    assert!(!types().await.contains("OKP"));
}

#[tokio::test]
async fn a_public_key_alone_is_published_and_never_signs() {
    let mut server = stage::own().await;
    let (rp, vendor) = (with_jwts(&server, json!({})).await, Key::new("ES256"));
    let jwk = vendor.jwks()["keys"][0].clone();
    for (body, field) in [
        (json!({ "jwk": jwk, "activate": true }), "activate"),
        (json!({ "jwk": changed(jwk.clone(), &json!({ "d": "AQ" })) }), "jwk"),
        (json!({ "jwk": changed(jwk.clone(), &json!({ "use": "enc" })) }), "jwk"),
    ] {
        assert!(server.admin("POST", "/realms/acme/keys", body).await.problem(400).starts_with(field));
    }
    assert_eq!(administer(&server, "POST", "keys", json!({ "jwk": jwk })).await["status"], "published");
    let pinned = json!({ "signing_kid": vendor.kid, "id_token_signed_response_alg": "ES256" });
    assert!(server.admin("PATCH", "/realms/acme/clients/web", pinned).await.problem(400).starts_with("signing_kid"));

    server.restart().await;
    let old = vendor.sign(&Value::Null, &json!({ "sub": "from before the move" }));
    assert!(verified(&old, &rp.jwks().await, None).is_some());
    administer(&server, "DELETE", &format!("keys/{}", vendor.kid.unwrap()), Value::Null).await;
    assert_eq!(verified(&old, &rp.jwks().await, None), None);
}
