//! DPoP outside the FAPI profile.

use serde_json::json;

use super::{service, text};
use crate::{
    conformance::{
        flow::every_flow,
        jwt::{Key, changed},
        party::Party,
    },
    harness::claims_of,
};

#[tokio::test]
async fn a_proof_binds_the_token_and_works_once() {
    let key = Key::new("RS256");
    let rp = Party::staged(service(json!({ "access_token_format": "jwt" }))).await.proving(Some(key.clone()));
    let once = rp.sending("dpop", &rp.proof("token", None, Default::default()));
    let (tokens, cnf) = (once.for_itself().await.ok(), json!({ "jkt": key.thumbprint() }));
    let seen = rp.server().client("ledger").introspect(&tokens["access_token"]).await;
    assert_eq!(
        (&seen["cnf"], &seen["token_type"], &claims_of(text(&tokens["access_token"]))["cnf"]),
        (&cnf, &json!("DPoP"), &cnf)
    );
    assert!(once.for_itself().await.refused(400, "invalid_dpop_proof").ends_with("used before"));
    assert_eq!(rp.proving(None).for_itself().await.ok()["token_type"], "Bearer");
}

#[tokio::test]
async fn a_public_clients_refresh_token_is_bound_to_its_key() {
    let settings =
        json!({ "token_endpoint_auth_method": "none", "grant_types": ["authorization_code", "refresh_token"] });
    let mut rp = Party::staged(settings).await.proving(Some(Key::new("ES256")));
    let mut tokens = rp.sign_in(&[]).await.tokens;
    for _ in 0..2 {
        for thief in [rp.proving(None), rp.proving(Some(Key::new("ES256")))] {
            assert!(thief.refresh(&tokens).await.refused(400, "invalid_grant").contains("bound to a key"));
        }
        tokens = rp.refresh(&tokens).await.ok();
    }
}

#[tokio::test]
async fn a_client_that_must_bind_gets_no_bearer_token_anywhere() {
    let mut rp = Party::staged(changed(every_flow(), &json!({ "dpop_bound_access_tokens": true }))).await;
    assert_eq!(rp.refusal(&[("response_type", "code token")]).await, "invalid_request");
    let code = rp.code(&[]).await;
    assert!(rp.redeem(&code).await.refused(400, "invalid_request").contains("DPoP proof"));
}

#[tokio::test]
async fn a_bearer_token_is_not_taken_under_the_dpop_scheme() {
    let mut rp = Party::staged(json!({})).await;
    let token = rp.sign_in(&[]).await.access_token;
    assert!(
        rp.proving(Some(Key::new("ES256")))
            .userinfo(&token)
            .await
            .refused(401, "invalid_token")
            .contains("Bearer scheme")
    );
}
