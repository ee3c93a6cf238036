//! Gluu's token endpoint, and the endpoints that take a token.

use serde_json::json;

use super::{Gluu, MARTA, introspect};
use crate::{
    dialects::assert_holds,
    harness::{Client, Reply, Server, header_of, http},
};

async fn password(client: &Client, password: &str, scope: &str) -> Reply {
    client
        .post("token", &[("grant_type", "password"), ("username", MARTA.0), ("password", password), ("scope", scope)])
        .await
}

#[tokio::test]
async fn each_grant_works_and_can_be_revoked() {
    let Gluu { server: _server, legacy } = Gluu::start().await;
    let first = password(&legacy, MARTA.1, "openid unheard_of").await.ok();
    assert_holds(&first, json!({ "token_type": "Bearer", "expires_in": 3600, "scope": "openid" }));
    let tokens = legacy.refresh(&first["refresh_token"]).await.ok();
    assert_eq!(introspect(&legacy, &tokens["access_token"]).await.ok()["active"], true);
    legacy.revoke(&tokens["refresh_token"]).await.ok();
    assert_eq!(introspect(&legacy, &tokens["access_token"]).await.ok(), json!({ "active": false }));
    assert_eq!(legacy.client_credentials().await.ok()["scope"], "clientinfo");
}

#[tokio::test]
async fn each_row_of_the_token_errors() {
    let gluu = Gluu::start().await;
    let (legacy, own) = (&gluu.legacy, ("grant_type", "client_credentials"));
    for form in [&[][..], &[own, own], &[own, ("client_secret", "twice")], &[own, ("oxauth_exchange_token", "x")]] {
        legacy.post("token", form).await.refused(400, "invalid_request");
    }
    legacy.with_secret(None).post("token", &[own, ("client_secret", "wrong")]).await.refused(400, "invalid_client");
    let by_header = legacy.with_secret(Some("wrong")).client_credentials().await;
    by_header.refused(401, "invalid_client");
    assert!(by_header.header("www-authenticate").unwrap().starts_with("Basic"));
    password(legacy, "not her password", "openid").await.refused(400, "invalid_grant");
    legacy.redeem("nonsense").await.refused(400, "invalid_grant");
    gluu.registered(json!({})).await.0.client_credentials().await.refused(400, "unauthorized_client");
    for grant in ["oxauth_exchange_token", "implicit"] {
        legacy.post("token", &[("grant_type", grant)]).await.refused(400, "unsupported_grant_type");
    }
    password(legacy, MARTA.1, "openid phone").await.refused(400, "invalid_scope");
}

#[tokio::test]
async fn userinfo_and_clientinfo_take_the_token_in_any_one_place() {
    let gluu = Gluu::start().await;
    let tokens = password(&gluu.legacy, MARTA.1, "openid email clientinfo").await.ok();
    let token = tokens["access_token"].as_str().unwrap();
    let parameter = [("access_token", token)];
    for (endpoint, expected) in [
        ("userinfo", json!({ "email": "marta@gluu.example" })),
        (
            "clientinfo",
            json!({ "client_id": "legacy", "client_name": "Legacy desktop app", "redirect_uris": [gluu.legacy.redirect_uri] }),
        ),
    ] {
        let (get, post) = (|| http().get(gluu.url(endpoint)), || http().post(gluu.url(endpoint)));
        for request in
            [get().bearer_auth(token), post().bearer_auth(token), get().query(&parameter), post().form(&parameter)]
        {
            let reply = Reply::of(request).await;
            assert_holds(&reply.ok(), expected.clone());
            assert!(!reply.text.contains("secret"));
        }
        for request in [get().bearer_auth(token).query(&parameter), get().query(&parameter).query(&parameter)] {
            Reply::of(request).await.refused(400, "invalid_request");
        }
        Reply::of(get().bearer_auth("nonsense")).await.refused(401, "invalid_token");
    }
    let own = gluu.legacy.client_credentials().await.ok();
    gluu.legacy.userinfo(&own["access_token"]).await.refused(403, "insufficient_scope");
    gluu.server.advance(3600);
    Reply::of(http().get(gluu.url("clientinfo")).bearer_auth(token)).await.refused(401, "invalid_token");
}

#[tokio::test]
async fn a_standard_realm_has_no_clientinfo_and_reads_no_token_from_a_query() {
    let server = Server::acme().await;
    let tokens = server.client("web").sign_in(&mut server.browser(), crate::harness::ALICE, "openid").await;
    for (endpoint, status) in [("clientinfo", 404), ("userinfo", 401)] {
        let url = format!("{}/{endpoint}?access_token={}", server.issuer(), tokens["access_token"].as_str().unwrap());
        assert_eq!(server.browser().get(&url).await.status, status);
    }
}

#[tokio::test]
async fn a_client_chooses_jwt_access_tokens_and_their_algorithm() {
    let gluu = Gluu::start().await;
    for (metadata, algorithm) in [
        (json!({}), None),
        (json!({ "access_token_as_jwt": true }), Some("RS256")),
        (json!({ "access_token_as_jwt": true, "access_token_signing_alg": "ES256" }), Some("ES256")),
    ] {
        let tokens = gluu.registered(metadata).await.0.sign_in(&mut gluu.server.browser(), MARTA, "openid").await;
        let token = tokens["access_token"].as_str().unwrap();
        assert_eq!(token.contains('.').then(|| header_of(token)["alg"].clone()), algorithm.map(Into::into));
    }
}

#[tokio::test]
async fn client_credentials_that_ask_for_openid_get_an_access_token_without_it() {
    let Gluu { server: _server, legacy } = Gluu::start().await;
    let ask = async |scope| legacy.post("token", &[("grant_type", "client_credentials"), ("scope", scope)]).await;
    assert!(ask("openid").await.ok()["access_token"].is_string());
    assert_holds(&ask("openid clientinfo").await.ok(), json!({ "scope": "clientinfo", "id_token": null }));
    ask("openid profile").await.refused(400, "invalid_scope");
}

#[tokio::test]
async fn acr_comes_back_as_it_was_asked_for_and_otp_needs_a_second_factor() {
    let Gluu { server, legacy } = Gluu::start().await;
    let mut browser = server.browser();
    let acr_of = async |code: &str| {
        let tokens = legacy.redeem(code).await.ok();
        let acr = crate::dialects::claims(&tokens, "id_token")["acr"].take();
        assert_eq!(introspect(&legacy, &tokens["access_token"]).await.ok()["acr"], acr);
        acr
    };
    for (asked, told) in [("basic", "basic"), ("1", "1"), ("unheard_of", "1")] {
        assert_eq!(acr_of(&legacy.code(&mut browser, MARTA, &[("acr_values", asked)]).await).await, told);
    }
    let page = browser.get(&legacy.authorize_url(&[("acr_values", "otp")])).await;
    let (_, page) = crate::factors::Phone::enrol(&server, &mut browser, &page).await;
    assert_eq!(acr_of(&browser.finish(page, MARTA).await.callback()["code"]).await, "otp");
}
