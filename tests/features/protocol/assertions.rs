//! Clients that authenticate with a JWT.

use annalist::jose::{Algorithm, KeyType, PrivateKey, Signer};
use serde_json::{Value, json};

use super::service;
use crate::{
    conformance::{
        jwt::{Key, unsigned},
        party::{ASSERTION_TYPE, Party},
        stage,
    },
    harness::{Mock, Reply, Server},
};

fn by_key() -> Value {
    service(json!({ "token_endpoint_auth_method": "private_key_jwt" }))
}

async fn present(rp: &Party, assertion: &str) -> Reply {
    let form = [
        ("grant_type", "client_credentials"),
        ("client_assertion", assertion),
        ("client_assertion_type", ASSERTION_TYPE),
    ];
    rp.client.with_secret(None).post("token", &form).await
}

fn by_secret(rp: &Party, secret: &str, algorithm: Algorithm) -> String {
    Signer::from_secret(secret.as_bytes(), algorithm).unwrap().sign("JWT", &rp.assertion_claims()).unwrap()
}

#[tokio::test]
async fn audience_times_and_names_are_checked_and_refusals_are_logged() {
    let rp = Party::staged(by_key()).await;
    let (issuer, now) = (&rp.client.issuer, rp.now());
    for changes in [
        json!({ "aud": issuer }),
        json!({ "aud": rp.url("token") }),
        json!({ "aud": [issuer] }),
        json!({ "iat": now + 8, "nbf": now + 8 }),
    ] {
        rp.asserting(changes).for_itself().await.ok();
    }
    let faults = [
        (json!({ "aud": [issuer, "https://stranger.example"] }), "aud must be"),
        (json!({ "aud": [] }), "aud must be"),
        (json!({ "iat": now + 90 }), "iat is more than"),
        (json!({ "nbf": now + 90 }), "nbf is more than"),
        (json!({ "exp": null }), "exp is missing"),
        (json!({ "exp": now + 2 * 86_400 }), "within 24 hours"),
        (json!({ "exp": "soon" }), "exp must be seconds"),
        (json!({ "jti": null }), "jti must be"),
        (json!({ "iss": "web" }), "iss must be"),
        (json!({ "response_type": "code" }), "no assertion"),
    ];
    for (changes, fault) in &faults {
        assert!(
            rp.asserting(changes.clone()).for_itself().await.refused(401, "invalid_client").contains(fault),
            "{fault}"
        );
    }
    assert_eq!(rp.reasons(rp.server(), "ClientAuthenticationFailed").await, vec!["bad_assertion"; faults.len()]);
}

#[tokio::test]
async fn only_the_registered_key_and_algorithm_count() {
    let rp = Party::staged(by_key()).await;
    let stranger = Key { kid: rp.key.kid.clone(), ..Key::new("ES256") };
    for (assertion, fault) in [
        (stranger.sign(&json!({ "jwk": stranger.jwk() }), &rp.assertion_claims()), "signature is not valid"),
        (unsigned(&json!({ "alg": "none" }), &rp.assertion_claims()), "not signed"),
        (by_secret(&rp, &rp.key.jwk().to_string(), Algorithm::HS256), "must authenticate by private_key_jwt"),
    ] {
        assert!(present(&rp, &assertion).await.refused(401, "invalid_client").contains(fault), "{fault}");
    }
    let settings =
        json!({ "token_endpoint_auth_method": "private_key_jwt", "token_endpoint_auth_signing_alg": "PS256" });
    assert!(
        Party::staged(service(settings))
            .await
            .for_itself()
            .await
            .refused(401, "invalid_client")
            .ends_with("sign with PS256")
    );
}

#[tokio::test]
async fn every_algorithm_can_sign_an_assertion() {
    let keys = [KeyType::Rsa, KeyType::P256, KeyType::P384, KeyType::P521, KeyType::Ed25519]
        .map(|kind| PrivateKey::generate(kind).unwrap());
    let jwks = json!({ "keys": keys.iter().map(|key| key.public().to_jwk()).collect::<Vec<_>>() });
    let holder = Party::staged(service(json!({ "token_endpoint_auth_method": "private_key_jwt", "jwks": jwks }))).await;
    let sharer = Party::staged(service(json!({ "token_endpoint_auth_method": "client_secret_jwt" }))).await;
    for algorithm in Algorithm::ALL {
        let (rp, assertion) = match keys.iter().find(|key| Some(key.key_type()) == algorithm.key_type()) {
            Some(key) => {
                (&holder, Signer::new(key, algorithm, "k").unwrap().sign("JWT", &holder.assertion_claims()).unwrap())
            }
            None => (&sharer, by_secret(&sharer, sharer.client.secret.as_ref().unwrap(), algorithm)),
        };
        present(rp, &assertion).await.ok();
    }
    present(&sharer, &by_secret(&sharer, &"x".repeat(64), Algorithm::HS256)).await.refused(401, "invalid_client");
    assert!(sharer.for_itself().await.refused(401, "invalid_client").ends_with("by client_secret_jwt"));
}

#[tokio::test]
async fn an_assertion_works_once_in_a_race_across_a_restart_and_across_nodes() {
    let mut server = stage::own().await;
    let rp = Party::new(&server, by_key()).await;
    let assertion = rp.asserting(json!({ "aud": rp.client.issuer, "exp": rp.now() + 3600 })).assertion();
    let replies = futures_util::future::join_all((0..6).map(|_| present(&rp, &assertion))).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 200).count(), 1);
    server.restart().await;
    assert!(present(&rp, &assertion).await.refused(401, "invalid_client").ends_with("used before"));

    // Only PostgreSQL can have a second node.
    if server.setup.database.is_some() {
        let mut options = server.setup.options(&server.setup.dir.path().join("second"), "127.0.0.1:0");
        options.public_url = Some(server.url.parse().unwrap());
        let second = Server::launch(server.setup.clone(), options).await.unwrap();
        let mut there = rp.clone();
        there.client.issuer = second.issuer();
        assert!(present(&there, &assertion).await.refused(401, "invalid_client").ends_with("used before"));
        present(&there, &rp.assertion()).await.ok();
    }
}

#[tokio::test]
async fn keys_are_cached_unknown_kids_are_rationed_and_a_removed_key_lapses() {
    let (server, mock, key) = (stage::own().await, Mock::start(), Key::new("ES256"));
    let settings =
        json!({ "token_endpoint_auth_method": "private_key_jwt", "jwks_uri": mock.serve("/jwks", 200, key.jwks()) });
    let mut settings = service(settings);
    settings["jwks"] = Value::Null;
    let mut rp = Party::new(&server, settings).await;
    let unknown = rp.clone();
    rp.key = key;
    for _ in 0..2 {
        rp.for_itself().await.ok();
    }
    assert_eq!(mock.received("/jwks").len(), 1);
    for _ in 0..12 {
        unknown.for_itself().await.refused(401, "invalid_client");
    }
    assert!((2..=10).contains(&mock.received("/jwks").len()));
    mock.serve("/jwks", 200, unknown.key.jwks());
    server.advance(601);
    assert!(rp.for_itself().await.refused(401, "invalid_client").contains("no key"));
    unknown.for_itself().await.ok();
}
