//! The authorization code flow, from the sign-in page to userinfo.

use serde_json::json;

use crate::harness::{ALICE, Server, claims_of};

#[tokio::test]
async fn a_person_signs_in_and_every_step_is_in_the_log() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser().at("198.51.100.7").with("user-agent", "Test/1"));
    let tokens = web.sign_in(&mut browser, ALICE, "openid profile email policy ledger.read").await;
    let id = claims_of(tokens["id_token"].as_str().unwrap());
    assert_eq!((&id["iss"], &id["aud"], &id["nonce"]), (&json!(server.issuer()), &json!("web"), &json!("the-nonce")));
    assert_eq!(
        (&tokens["token_type"], &tokens["expires_in"], &id["amr"]),
        (&json!("Bearer"), &json!(600), &json!(["pwd"]))
    );

    let claims = web.userinfo(&tokens["access_token"]).await.ok();
    assert_eq!(
        (&claims["sub"], &claims["name"], &claims["policy_number"]),
        (&id["sub"], &json!("Alice Tamm"), &json!("P-1001"))
    );
    assert_eq!(server.client("ledger").introspect(&tokens["access_token"]).await["aud"], "ledger");
    web.refresh(&tokens["refresh_token"]).await.ok();

    let mut trail = server.events(&format!("session={}", id["sid"].as_str().unwrap())).await;
    trail.retain(|event| event["type"] != "TokenUsed");
    let types: Vec<&str> = trail.iter().map(|event| event["type"].as_str().unwrap()).collect();
    assert_eq!(
        types,
        ["LoginSucceeded", "ConsentGiven", "SessionUsed", "CodeIssued", "CodeRedeemed", "RefreshTokenRotated"]
    );
    assert!(
        trail
            .iter()
            .all(|event| event["correlation_id"] == trail[0]["correlation_id"] && event["user_id"] == id["sub"])
    );
    assert_eq!((&trail[0]["ip"], &trail[0]["user_agent"]), (&json!("198.51.100.7"), &json!("Test/1")));
    assert_eq!((&trail[3]["causation_id"], &trail[4]["causation_id"]), (&trail[0]["id"], &trail[3]["id"]));
}
