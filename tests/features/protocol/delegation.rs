//! The grants that give tokens for a person who is at none of our pages: password, JWT bearer and exchange.

use serde_json::{Value, json};

use super::{EXCHANGE, JWT_BEARER, text};
use crate::{
    conformance::{
        jwt::Key,
        party::{Form, Party},
        stage::BUFFY,
    },
    harness::Reply,
};

const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

async fn by_password(rp: &Party, (username, password): (&str, &str)) -> Reply {
    rp.grant("password", &[("username", username), ("password", password)]).await
}

async fn exchange(rp: &Party, tokens: &Value, more: Form<'_>) -> Reply {
    rp.grant(
        EXCHANGE,
        &[&[("subject_token", text(&tokens["access_token"])), ("subject_token_type", ACCESS_TOKEN)], more].concat(),
    )
    .await
}

async fn front() -> Party {
    Party::staged(json!({ "grant_types": ["password", "refresh_token", EXCHANGE], "scope": "openid email ledger.read ledger.write" })).await
}

#[tokio::test]
async fn each_is_off_unless_the_client_is_registered_for_it() {
    let rp = Party::staged(json!({})).await;
    for grant_type in ["password", JWT_BEARER, EXCHANGE] {
        rp.grant(grant_type, &[]).await.refused(400, "unauthorized_client");
    }
    assert_eq!(rp.reasons(rp.server(), "TokenRefused").await, ["grant_not_allowed"; 3]);
    rp.grant("implicit", &[]).await.refused(400, "unsupported_grant_type");
}

#[tokio::test]
async fn a_password_gives_tokens_and_a_wrong_one_tells_nothing() {
    let rp = front().await;
    let tokens = by_password(&rp, BUFFY).await.ok();
    assert_eq!(rp.verify(text(&tokens["id_token"])).await["amr"], json!(["pwd"]));
    rp.refresh(&tokens).await.ok();
    let wrong = by_password(&rp, ("jüri", "wrong")).await.refused(400, "invalid_grant");
    assert_eq!(by_password(&rp, ("nobody", "wrong")).await.refused(400, "invalid_grant"), wrong);
    assert_eq!(
        (rp.reasons(rp.server(), "LoginSucceeded").await.len(), rp.reasons(rp.server(), "LoginFailed").await.len()),
        (1, 2)
    );
}

#[tokio::test]
async fn a_jwt_bearer_assertion_names_a_person_once_and_gives_only_an_access_token() {
    let rp =
        Party::staged(json!({ "grant_types": [JWT_BEARER, "refresh_token"], "scope": "openid email offline_access" }))
            .await;
    let present = async |assertion: &str| {
        rp.grant(JWT_BEARER, &[("assertion", assertion), ("scope", "openid email offline_access")]).await
    };
    let naming = |sub: &str| rp.asserting(json!({ "sub": sub }));
    let assertion = naming("buffy").assertion();
    let tokens = present(&assertion).await.ok();
    assert_eq!(
        (tokens.get("id_token"), tokens.get("refresh_token"), text(&tokens["scope"])),
        (None, None, "openid email")
    );
    let claims = rp.userinfo(text(&tokens["access_token"])).await.ok();
    assert_eq!(claims["email"], "buffy@acme.example");
    present(&naming(text(&claims["sub"])).assertion()).await.ok();

    super::administer(rp.server(), "POST", "users", json!({ "username": "gone", "disabled": true })).await;
    let forged = Key::new("ES256").sign(&json!({ "kid": rp.key.kid }), &naming("buffy").assertion_claims());
    for refused in [assertion, forged, naming("nobody").assertion(), naming("gone").assertion()] {
        present(&refused).await.refused(400, "invalid_grant");
    }
    assert_eq!(
        rp.reasons(rp.server(), "TokenRefused").await,
        ["bad_assertion", "bad_assertion", "unknown_user", "user_disabled"]
    );
}

#[tokio::test]
async fn an_exchanged_token_names_its_actor_and_dies_with_its_source() {
    let front = front().await;
    let settings = json!({ "grant_types": [EXCHANGE], "scope": "openid profile archive.read", "exchange_from": [front.client.id] });
    let (back, source) = (Party::staged(settings).await, by_password(&front, BUFFY).await.ok());
    exchange(&back, &source, &[("scope", "openid profile")]).await.refused(400, "invalid_scope");
    let tokens =
        exchange(&back, &source, &[("scope", "archive.read"), ("audience", "https://archive.example")]).await.ok();
    assert_eq!((text(&tokens["issued_token_type"]), tokens.get("refresh_token")), (ACCESS_TOKEN, None));
    let (seen, original) =
        (back.client.introspect(&tokens["access_token"]).await, front.client.introspect(&source["access_token"]).await);
    assert_eq!((&seen["act"], text(&seen["aud"])), (&json!({ "sub": back.client.id }), "https://archive.example"));
    assert_eq!((&seen["sub"], &seen["exp"]), (&original["sub"], &original["exp"]));
    assert!(exchange(&front, &tokens, &[]).await.refused(400, "invalid_request").ends_with("exchange_from"));

    front.client.revoke(&source["refresh_token"]).await.ok();
    assert!(!back.client.is_active(&tokens["access_token"]).await);
    exchange(&back, &source, &[]).await.refused(400, "invalid_request");
    assert_eq!(back.reasons(back.server(), "TokenRefused").await.first().unwrap(), "out_of_reach");
}

#[tokio::test]
async fn a_client_gains_nothing_by_exchanging_its_own_token() {
    let rp = front().await.proving(Some(Key::new("ES256")));
    let source = by_password(&rp, BUFFY).await.ok();
    assert!(exchange(&rp.proving(None), &source, &[]).await.refused(400, "invalid_request").contains("bound to a key"));
    exchange(&rp, &json!({ "access_token": source["refresh_token"] }), &[]).await.refused(400, "invalid_request");
    let actor = [("actor_token", text(&source["access_token"])), ("actor_token_type", ACCESS_TOKEN)];
    assert!(exchange(&rp, &source, &actor).await.refused(400, "invalid_request").starts_with("actor_token"));
    let mut tokens = exchange(&rp, &source, &[("scope", "ledger.read")]).await.ok();
    exchange(&rp, &tokens, &[("scope", "ledger.write")]).await.refused(400, "invalid_scope");
    for _ in 0..3 {
        tokens = exchange(&rp, &tokens, &[]).await.ok();
    }
    assert!(exchange(&rp, &tokens, &[]).await.refused(400, "invalid_request").ends_with("four times already"));
}

#[tokio::test]
async fn a_realm_that_takes_only_eids_has_no_grant_that_goes_round_them() {
    let server = crate::harness::Server::acme().await;
    let grants = ["password", "urn:ietf:params:oauth:grant-type:jwt-bearer"];
    let client = server.add_client(json!({ "client_id": "old", "grant_types": grants })).await;
    server.admin("PATCH", "/realms/acme", json!({ "conventions": { "eid_only": true } })).await.ok();
    for grant in grants {
        assert!(
            client.post("token", &[("grant_type", grant)]).await.refused(400, "unauthorized_client").contains("eID")
        );
    }
}
