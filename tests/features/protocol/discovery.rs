//! Discovery advertises only what is on.

use serde_json::json;

use super::{EXCHANGE, JWT_BEARER, set_realm};
use crate::{
    conformance::{flow::every_flow, party::Party},
    harness::{Reply, Server, http},
};

#[tokio::test]
async fn legacy_flows_registration_sessions_and_mutual_tls_appear_only_where_they_are_on() {
    let server = Server::acme().await;
    let fetch = async |path: &str| Reply::of(http().get(format!("{}/{path}", server.issuer()))).await;
    let mentions =
        async |word: &str| fetch(".well-known/openid-configuration").await.text.contains(&format!("{word}\""));
    assert!(mentions("registration_endpoint").await && mentions("check_session_iframe").await);
    set_realm(&server, "session_management = false").await;
    for word in [
        "registration_endpoint",
        "check_session_iframe",
        "tls_client_auth",
        "implicit",
        "id_token token",
        "password",
        JWT_BEARER,
        EXCHANGE,
    ] {
        assert!(!mentions(word).await, "{word}");
    }
    assert_eq!(fetch("check_session").await.status, 404);
    assert_eq!(
        fetch(".well-known/oauth-authorization-server").await.ok()["tls_client_certificate_bound_access_tokens"],
        false
    );

    let mut legacy = Party::new(&server, every_flow()).await;
    Party::new(&server, json!({ "grant_types": ["password", JWT_BEARER, EXCHANGE] })).await;
    for word in ["implicit", "id_token token", "password", JWT_BEARER, EXCHANGE] {
        assert!(mentions(word).await, "{word}");
    }
    assert!(!legacy.open(&[("prompt", "none")]).await.callback().contains_key("session_state"));
}
