//! Each field of a registration is checked, comes back, and takes effect.

use serde_json::json;

use crate::{
    conformance::{
        jwt::{Key, changed},
        party::{Party, registration},
        stage,
    },
    harness::{Reply, header_of, http},
};

#[tokio::test]
async fn a_bad_value_is_refused_by_the_name_of_its_field() {
    let server = stage::shared().await;
    let private = json!({ "keys": [changed(Key::new("ES256").jwk(), &json!({ "d": "AQ" }))] });
    let mut cases = json!([
        { "response_types": ["code banana"] }, { "grant_types": ["magic"] }, { "application_type": "desktop" },
        { "contacts": "one" }, { "contacts": ["nope"] }, { "keep_client_authorization_after_expiration": 7 }, { "client_name": "a\u{1b}[2J" }, { "subject_type": "private" }, { "scope": 7 },
        { "jwks": private }, { "jwks": { "keys": 1 } }, { "jwks_uri": "http://rp.example/jwks" },
        { "token_endpoint_auth_method": "magic" }, { "token_endpoint_auth_method": "private_key_jwt" },
        { "token_endpoint_auth_method": "tls_client_auth" }, { "tls_client_auth_subject_dn": 1 },
        { "default_max_age": -1 }, { "require_auth_time": "yes" }, { "default_acr_values": [1] },
        { "initiate_login_uri": "http://rp.example/login" }, { "request_uris": ["ftp://rp.example/r"] },
        { "access_token_as_jwt": "yes" }, { "access_token_signing_alg": "HS256" }, { "request_object_signing_alg": "RS256" },
        { "post_logout_redirect_uris": ["https://rp.example/#a"] }, { "backchannel_logout_uri": "http://rp.example/out" },
        { "frontchannel_logout_uri": "https://other.example/out" }, { "allowed_origins": ["https://rp.example/path"] },
        { "profile": "fapi1" }, { "id_token_encrypted_response_alg": "RSA-OAEP" },
    ]);
    let cases = cases.as_array_mut().unwrap();
    for field in ["logo_uri", "client_uri", "policy_uri", "tos_uri", "jwks_uri", "sector_identifier_uri"] {
        cases.extend(["javascript:alert(1)", "https:relative", "/path"].map(|uri| json!({ field: uri })));
    }
    for stem in [
        "id_token_signed_response",
        "userinfo_signed_response",
        "authorization_signed_response",
        "request_object_signing",
        "token_endpoint_auth_signing",
        "access_token_signing",
    ] {
        cases.push(json!({ format!("{stem}_alg"): "none" }));
    }
    for stem in [
        "id_token_encrypted_response",
        "userinfo_encrypted_response",
        "authorization_encrypted_response",
        "request_object_encryption",
    ] {
        cases.extend(
            [("alg", "RSA1_5"), ("enc", "A128GCM"), ("enc", "ROT13")]
                .map(|(part, name)| json!({ format!("{stem}_{part}"): name })),
        );
    }
    for case in cases {
        let description = Reply::of(registration(&server, case)).await.refused(400, "invalid_client_metadata");
        assert!(
            description.starts_with(&format!("{}: ", case.as_object().unwrap().keys().next().unwrap())),
            "{case} {description}"
        );
    }
}

#[tokio::test]
async fn a_redirect_uri_must_be_one_that_only_the_client_receives_at() {
    let server = stage::shared().await;
    let bad = [
        "http://rp.example/cb",
        "https://*.example/cb",
        "https://rp.example/*",
        "javascript:alert(1)",
        "/cb",
        "https:cb",
        "https://a;b/",
        "https://u:p@rp.example/",
    ];
    let mut cases = bad.map(|uri| json!({ "redirect_uris": [uri] })).to_vec();
    cases.extend([
        json!({ "redirect_uris": [] }),
        json!({ "redirect_uris": ["app:/cb"], "application_type": "web" }),
        json!({ "redirect_uris": ["http://localhost/cb"], "application_type": "web", "response_types": ["id_token"] }),
    ]);
    for case in cases {
        Reply::of(registration(&server, &case)).await.refused(400, "invalid_redirect_uri");
    }
}

#[tokio::test]
async fn the_fapi_profile_refuses_weaker_settings() {
    let server = stage::shared().await;
    let sound = json!({ "profile": "fapi2", "token_endpoint_auth_method": "private_key_jwt", "jwks": Key::new("ES256").jwks() });
    for weak in [
        json!({ "token_endpoint_auth_method": "client_secret_basic" }),
        json!({ "grant_types": ["implicit"] }),
        json!({ "id_token_signed_response_alg": "RS256" }),
    ] {
        let description = Reply::of(registration(&server, &changed(sound.clone(), &weak)))
            .await
            .refused(400, "invalid_client_metadata");
        assert!(description.starts_with(weak.as_object().unwrap().keys().next().unwrap()));
    }
    let mut rp =
        Party::registered(&server, json!({ "profile": "fapi2", "token_endpoint_auth_method": "private_key_jwt" }))
            .await;
    let code = rp.code(&[]).await;
    assert!(rp.redeem(&code).await.refused(400, "invalid_request").contains("a DPoP proof or a client certificate"));
}

#[tokio::test]
async fn what_is_registered_comes_back_and_takes_effect() {
    let server = stage::own().await;
    let metadata = json!({
        "client_name": "Õie <b>pood</b>", "client_uri": "https://rp.example/", "contacts": ["a@rp.example"],
        "application_type": "web", "initiate_login_uri": "https://rp.example/login", "default_max_age": 60,
        "require_auth_time": true, "default_acr_values": ["1"], "access_token_as_jwt": true,
        "access_token_signing_alg": "ES384", "allowed_origins": ["https://spa.example"], "software_id": "pood",
    });
    let mut rp = Party::registered(&server, changed(metadata.clone(), &json!({ "unheard_of": 1 }))).await;
    assert_eq!((&changed(rp.settings.clone(), &metadata), rp.settings.get("unheard_of")), (&rp.settings, None));
    let page = rp.open(&[]).await;
    assert!(page.select(".lead", None)[0].contains("Õie <b>pood</b>") && page.has("a[href='https://rp.example/']"));
    let outcome = rp.conclude(page, &[]).await;
    assert_eq!((&header_of(&outcome.access_token)["alg"], &outcome.id["acr"]), (&json!("ES384"), &json!("1")));
    server.advance(61);
    rp.silently(&[("max_age", "600")]).await;
    rp.afresh(&[]).await;
    for (origin, is_allowed) in
        [("https://spa.example", true), ("https://rp.example", true), ("https://rp.exam", false), ("null", false)]
    {
        let reply = Reply::of(http().request(reqwest::Method::OPTIONS, rp.url("token")).header("origin", origin)).await;
        assert_eq!(reply.header("access-control-allow-origin"), is_allowed.then_some(origin));
    }
}
