//! Web eID tokens that must not sign anyone in.

use annalist::authn::eid::{CardChallenge, Failure};
use chrono::TimeDelta;
use serde_json::json;

use super::{OK, ORIGIN, Rig};

#[tokio::test]
async fn a_token_counts_only_for_our_origin_our_nonce_and_five_minutes() {
    let rig = Rig::new();
    let [challenge, another] = [(); 2].map(|()| CardChallenge::new(rig.clock.now()));
    for token in [rig.token("https://elsewhere.example", &challenge, OK).await, rig.token(ORIGIN, &another, OK).await] {
        let refused = rig.methods().verify_card(&challenge, &token.to_string()).await;
        assert_eq!(refused.unwrap_err(), Failure::SignatureInvalid);
    }
    let token = rig.token(ORIGIN, &challenge, OK).await.to_string();
    rig.methods().verify_card(&challenge, &token).await.unwrap();
    rig.clock.advance(TimeDelta::minutes(5));
    assert_eq!(rig.methods().verify_card(&challenge, &token).await.unwrap_err(), Failure::Timeout);
}

#[tokio::test]
async fn a_malformed_token_is_refused_with_its_cause_and_a_newer_minor_format_is_not() {
    let rig = Rig::new();
    let challenge = CardChallenge::new(rig.clock.now());
    let token = rig.token(ORIGIN, &challenge, OK).await;
    for (field, value, outcome) in [
        ("format", json!("web-eid:1.12"), "accepted"),
        ("format", json!("web-eid:1"), "accepted"),
        ("somethingNew", json!([1]), "accepted"),
        ("format", json!("web-eid:10"), "the Web eID token is not of format web-eid:1"),
        ("algorithm", json!("none"), "the Web eID token names an unsupported algorithm"),
        ("algorithm", json!("RS384"), "the signature is not one over our challenge"),
        ("algorithm", json!("ES256"), "the signature is not one over our challenge"),
        ("signature", json!(""), "the signature is not one over our challenge"),
        ("signature", json!("A".repeat(128)), "the signature is not one over our challenge"),
        ("signature", json!("?"), "the Web eID token lacks a field, or one is malformed"),
        ("unverifiedCertificate", json!("AAAA"), "the certificate is malformed"),
        ("appVersion", json!("a".repeat(10_000)), "the Web eID token is longer than 10000 bytes"),
    ] {
        let mut altered = token.clone();
        altered[field] = value;
        let verdict = rig.methods().verify_card(&challenge, &altered.to_string()).await;
        assert_eq!(verdict.map_or_else(|failure| failure.to_string(), |_| "accepted".to_owned()), outcome, "{field}");
    }
}

#[tokio::test]
async fn only_an_estonian_card_is_taken() {
    let rig = Rig::new();
    let challenge = CardChallenge::new(rig.clock.now());
    let card = json!({"origin": ORIGIN, "nonce": challenge.nonce(), "person": "PNOLT-40504040001"});
    let token = rig.control("/card", card).await.ok().to_string();
    assert_eq!(rig.methods().verify_card(&challenge, &token).await.unwrap_err(), Failure::UnsupportedIdentity);
}
