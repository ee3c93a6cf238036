//! Shared secrets, their renewal, and the addresses that a client may call from.

use serde_json::json;

use super::{administer, service};
use crate::conformance::{party::Party, stage};

#[tokio::test]
async fn a_client_uses_only_the_method_that_it_registered() {
    let methods = ["client_secret_basic", "client_secret_post"];
    for registered in methods.map(Some).into_iter().chain([None]) {
        let mut rp = Party::staged(service(json!({ "token_endpoint_auth_method": registered }))).await;
        for used in methods {
            rp.settings["token_endpoint_auth_method"] = used.into();
            let reply = rp.for_itself().await;
            match registered.filter(|registered| *registered != used) {
                Some(wanted) => assert!(reply.refused(401, "invalid_client").ends_with(wanted)),
                None => assert_eq!(reply.ok()["scope"], "ledger.read"),
            }
        }
        rp.client.with_secret(None).client_credentials().await.refused(401, "invalid_client");
    }
}

#[tokio::test]
async fn a_public_client_needs_pkce_and_no_secret() {
    let mut rp = Party::staged(json!({ "token_endpoint_auth_method": "none" })).await;
    assert_eq!(rp.refusal(&[("code_challenge", ""), ("code_challenge_method", "")]).await, "invalid_request");
    let code = rp.code(&[]).await;
    assert!(rp.client.with_secret(Some("any")).redeem(&code).await.refused(401, "invalid_client").ends_with("by none"));
    rp.redeem(&code).await.ok();
}

#[tokio::test]
async fn the_old_secret_works_until_the_overlap_ends() {
    let server = stage::own().await;
    let old = Party::new(&server, service(json!({}))).await.client;
    let renew = async |overlap: u32| {
        let answer =
            administer(&server, "POST", &format!("clients/{}/secret", old.id), json!({ "overlap_seconds": overlap }))
                .await;
        old.with_secret(answer["client_secret"].as_str())
    };
    let new = renew(3600).await;
    old.client_credentials().await.ok();
    new.client_credentials().await.ok();
    let issued = server.events(&format!("type=TokensIssued&client={}", old.id)).await;
    assert_ne!(issued[0]["data"]["client_proof"]["secret_id"], issued[1]["data"]["client_proof"]["secret_id"]);
    server.advance(3601);
    old.client_credentials().await.refused(401, "invalid_client");
    new.client_credentials().await.ok();
    renew(0).await.client_credentials().await.ok();
    new.client_credentials().await.refused(401, "invalid_client");
}

#[tokio::test]
async fn a_client_calls_only_from_its_addresses() {
    let rp =
        Party::staged(service(json!({ "ip_patterns": ["192.0.2.*", "198.51.100.0/30", "2001:db8:ffff::/48"] }))).await;
    let from = async |address| rp.sending("x-forwarded-for", address).for_itself().await;
    for address in ["192.0.2.200", "198.51.100.3", "::ffff:192.0.2.1", "2001:db8:ffff::9"] {
        from(address).await.ok();
    }
    for address in ["198.51.100.4", "192.0.2.1, 203.0.113.9", "2001:db8:fffe::9"] {
        assert!(from(address).await.refused(401, "invalid_client").ends_with("from this address"));
    }
    assert_eq!(rp.reasons(rp.server(), "ClientAuthenticationFailed").await, ["address_not_allowed"; 3]);
}
