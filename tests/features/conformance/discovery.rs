//! The discovery module of every plan, over the server's own TLS.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::{flow::PLANS, jwt::decode, stage};
use crate::harness::Reply;

/// The metadata, once it and the key set have passed the checks that all plans make.
pub async fn metadata() -> Value {
    let (server, client) = (stage::shared_with_tls().await, stage::https().build().unwrap());
    let reply = Reply::of(client.get(format!("{}/.well-known/openid-configuration", server.issuer()))).await;
    let document = reply.ok();
    assert_eq!(
        (reply.header("content-type"), &document["issuer"]),
        (Some("application/json"), &json!(server.issuer()))
    );
    for (name, value) in document.as_object().unwrap() {
        let is_url = ["issuer", "_endpoint", "_uri", "_iframe"].iter().any(|end| name.ends_with(end));
        let is_list = value.as_array().is_some_and(|list| !list.is_empty() && list.iter().all(Value::is_string));
        assert!(
            if is_url { value.as_str().unwrap().starts_with("https://") } else { is_list || value.is_boolean() },
            "{name}"
        );
    }
    let (jwks, mut kids) = (Reply::of(client.get(document["jwks_uri"].as_str().unwrap())).await.ok(), HashSet::new());
    for key in jwks["keys"].as_array().unwrap() {
        assert!(kids.insert(key["kid"].as_str().unwrap()));
        assert!(["d", "p", "q", "dp", "dq", "qi", "k"].iter().all(|member| key.get(member).is_none()));
        let sizes = |members: &[&str]| members.iter().map(|member| decode(&key[member]).len()).collect::<Vec<_>>();
        match key["crv"].as_str() {
            None => assert!(sizes(&["n"])[0] >= 256 && decode(&key["n"])[0] != 0),
            Some("P-256") => assert_eq!(sizes(&["x", "y"]), [32, 32]),
            Some("P-384") => assert_eq!(sizes(&["x", "y"]), [48, 48]),
            Some("P-521") => assert_eq!(sizes(&["x", "y"]), [66, 66]),
            Some(curve) => assert_eq!((curve, sizes(&["x"])), ("Ed25519", vec![32])),
        }
    }
    document
}

pub fn lists(document: &Value, name: &str, words: &[&str]) -> bool {
    words.iter().all(|word| document[format!("{name}_supported")].as_array().unwrap().contains(&json!(word)))
}

async fn offers_logout_by(channel: &str) {
    let document = metadata().await;
    assert!(document["end_session_endpoint"].is_string());
    assert_eq!(document[format!("{channel}_logout_supported")], true);
    assert_eq!(document[format!("{channel}_logout_session_supported")], true);
}

#[tokio::test]
async fn oidcc_discovery_endpoint_verification() {
    let document = metadata().await;
    for endpoint in ["authorization", "token", "userinfo", "registration"] {
        assert!(document[format!("{endpoint}_endpoint")].is_string(), "{endpoint}");
    }
    for (name, words) in [
        ("response_types", PLANS),
        ("response_modes", &["query", "fragment", "form_post"]),
        ("grant_types", &["authorization_code", "implicit", "refresh_token"]),
        ("subject_types", &["public", "pairwise"]),
        ("scopes", &["openid", "profile", "email", "address", "phone", "offline_access"]),
        ("claims", &["sub", "name"]),
        ("token_endpoint_auth_methods", &["client_secret_basic", "client_secret_post", "private_key_jwt"]),
        ("ui_locales", &["en"]),
    ] {
        assert!(lists(&document, name, words), "{name}");
    }
    for message in ["id_token", "userinfo", "request_object"] {
        let name = format!("{message}_signing_alg_values");
        assert!(lists(&document, &name, &["RS256"]) && !lists(&document, &name, &["none"]));
    }
    assert_eq!(document["request_uri_parameter_supported"], true);
}

#[tokio::test]
async fn oidcc_rp_initiated_logout_discovery_endpoint_verification() {
    assert!(metadata().await["end_session_endpoint"].is_string());
}

#[tokio::test]
async fn oidcc_backchannel_logout_discovery_endpoint_verification() {
    offers_logout_by("backchannel").await;
}

#[tokio::test]
async fn oidcc_frontchannel_logout_discovery_endpoint_verification() {
    offers_logout_by("frontchannel").await;
}

#[tokio::test]
async fn oidcc_session_management_discovery_endpoint_verification() {
    let document = metadata().await;
    assert!(document["check_session_iframe"].is_string() && document["end_session_endpoint"].is_string());
}
