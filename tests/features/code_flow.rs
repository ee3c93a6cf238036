//! The authorization code flow, from the sign-in page to userinfo.

use serde_json::json;

use crate::harness::{ACME, ALICE, Client, Server, Setup, VERIFIER, claims_of};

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

#[tokio::test]
async fn a_code_is_bound_to_its_client_redirect_uri_and_verifier() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let code = web.code(&mut browser, ALICE, &[]).await;
    let redeem = async |uri: &str, verifier: &str| {
        let form =
            [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", uri), ("code_verifier", verifier)];
        web.post("token", &form).await.refused(400, "invalid_grant")
    };
    assert!(redeem("https://portal.example/other", VERIFIER).await.contains("redirect_uri"));
    assert!(redeem(&web.redirect_uri, &"x".repeat(43)).await.contains("code_verifier"));
    assert!(redeem(&web.redirect_uri, "").await.contains("code_verifier"));
    assert!(server.client("spa").redeem(&code).await.refused(400, "invalid_grant").contains("another client"));
    let forged = format!("{}{}", &code[..40], "AAAAAAAA");
    web.redeem(&forged).await.refused(400, "invalid_grant");
    web.refresh(&json!(code)).await.refused(400, "invalid_grant");
    assert!(!web.is_active(&json!(code)).await);

    // None of that has spent it.
    web.redeem(&code).await.ok();
    let reasons: Vec<_> =
        server.events("type=TokenRefused").await.iter().map(|event| event["data"]["reason"].clone()).collect();
    assert_eq!(
        reasons,
        ["wrong_redirect_uri", "wrong_verifier", "wrong_verifier", "other_client", "unknown", "unknown"]
    );

    let plain = web.code(&mut browser, ALICE, &[("code_challenge", ""), ("code_challenge_method", "")]).await;
    assert!(web.redeem(&plain).await.refused(400, "invalid_grant").contains("code_verifier"));
    let late = web.code(&mut browser, ALICE, &[]).await;
    server.advance(61);
    assert!(web.redeem(&late).await.refused(400, "invalid_grant").contains("expired"));
}

#[tokio::test]
async fn a_code_that_comes_back_revokes_its_tokens() {
    let server = Server::acme().await;
    let web = server.client("web");
    let code = web.code(&mut server.browser(), ALICE, &[]).await;
    let tokens = web.redeem(&code).await.ok();
    web.redeem(&code).await.refused(400, "invalid_grant");
    web.userinfo(&tokens["access_token"]).await.refused(401, "invalid_token");
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_eq!(server.events("type=GrantRevoked").await[0]["data"]["reason"], "code_reused");
}

#[tokio::test]
async fn a_faulty_request_is_refused_with_the_error_that_the_spec_names() {
    let server = Server::acme().await;
    let (web, spa, mut browser) = (server.client("web"), server.client("spa"), server.browser());
    for (client, change, error, advice) in [
        (&spa, &[("code_challenge", ""), ("code_challenge_method", "")][..], "invalid_request", "code_challenge"),
        (&web, &[("code_challenge_method", "plain")], "invalid_request", "S256"),
        (&web, &[("scope", "openid ledger.write")], "invalid_scope", "ledger.write"),
        (&web, &[("response_type", "ticket")], "unsupported_response_type", "ticket"),
        (&web, &[("prompt", "none login")], "invalid_request", "prompt=none"),
        (&web, &[("max_age", "-1")], "invalid_request", "max_age"),
    ] {
        let callback = browser.get(&client.authorize_url(change)).await.callback();
        assert_eq!(
            (&*callback["error"], &*callback["state"], &callback["iss"]),
            (error, "the-state", &server.issuer())
        );
        assert!(callback["error_description"].contains(advice), "{callback:?}");
    }
    browser.get(&web.authorize_url(&[("client_id", "nobody")])).await.error_page("invalid_client");
    for uri in
        ["", "https://portal.example/callback/", "https://portal.example/callback?x", "https://PORTAL.example/callback"]
    {
        assert!(
            browser
                .get(&web.authorize_url(&[("redirect_uri", uri)]))
                .await
                .error_page("invalid_request")
                .contains("redirect_uri")
        );
    }
}

#[tokio::test]
async fn realms_share_nothing() {
    let server =
        Setup::new(&[ACME, &ACME.replace("name = \"acme\"", "name = \"other\"\nurl = \"http://login.test/id\"")])
            .start()
            .await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let tokens = web.sign_in(&mut browser, ALICE, "openid").await;
    let twin = Client::of_acme(&format!("{}/id", server.url), "web").with("host", "login.test");
    assert!(!twin.is_active(&tokens["access_token"]).await);
    twin.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    twin.userinfo(&tokens["access_token"]).await.refused(401, "invalid_token");

    let mut there = browser.clone().with("host", "login.test");
    there.cookies.insert("annalist_other_session".into(), browser.cookies["annalist_acme_session"].clone());
    assert_eq!(there.get(&twin.authorize_url(&[("prompt", "none")])).await.callback()["error"], "login_required");
    for path in ["/id/.well-known/openid-configuration", "/.well-known/oauth-authorization-server/id"] {
        assert_eq!(there.get(&format!("{}{path}", server.url)).await.ok()["issuer"], "http://login.test/id");
        assert_eq!(browser.get(&format!("{}{path}", server.url)).await.status, 404);
    }
}
