//! Gluu's client registration.

use reqwest::Method;
use serde_json::{Value, json};

use super::{Gluu, MARTA};
use crate::{
    dialects::assert_holds,
    harness::{Reply, http},
};

async fn manage(method: Method, url: &str, client: &Value, body: Value) -> Reply {
    let request = http().request(method, url).query(&[("client_id", client["client_id"].as_str().unwrap())]);
    let request = request.bearer_auth(client["registration_access_token"].as_str().unwrap());
    Reply::of(if body.is_null() { request } else { request.json(&body) }).await
}

#[tokio::test]
async fn a_client_is_registered_read_and_updated() {
    let gluu = Gluu::start().await;
    let created = gluu.register(json!({ "client_name": "First", "unheard_of": 1 })).await;
    let (client, url) = (created.ok(), gluu.url("register"));
    assert!(created.status == 201 && client["client_secret"].is_string() && client["client_id_issued_at"].is_i64());
    let defaults = json!({
        "application_type": "web", "response_types": ["code"], "token_endpoint_auth_method": "client_secret_basic",
        "access_token_as_jwt": false, "keep_client_authorization_after_expiration": false, "client_secret_expires_at": 0,
        "run_introspection_script_before_access_token_as_jwt_creation_and_include_claims": false,
        "registration_client_uri": format!("{url}?client_id={}", client["client_id"].as_str().unwrap()),
    });
    assert_holds(&client, defaults.clone());
    let update = json!({ "client_name": "Second", "redirect_uris": ["https://client.example.org/new"] });
    assert_holds(&manage(Method::PUT, &url, &client, update.clone()).await.ok(), update.clone());
    for url in [url.clone(), url.replace("/restv1", "")] {
        let shown = manage(Method::GET, &url, &client, Value::Null).await.ok();
        [&defaults, &update].into_iter().for_each(|part| assert_holds(&shown, part.clone()));
        assert_eq!(shown.get("client_secret"), None);
    }
}

#[tokio::test]
async fn each_row_of_the_registration_errors() {
    let gluu = Gluu::start().await;
    let (url, (_, client)) = (gluu.url("register"), gluu.registered(json!({})).await);
    Reply::of(http().get(&url).bearer_auth("x")).await.refused(400, "invalid_request");
    let other = json!({ "client_id": "legacy", "registration_access_token": client["registration_access_token"] });
    manage(Method::GET, &url, &other, Value::Null).await.refused(401, "invalid_token");
    manage(Method::PUT, &url, &other, json!({})).await.refused(401, "invalid_token");
    for metadata in [
        json!({ "redirect_uris": ["https://client.example.org/cb#fragment"] }),
        json!({ "redirect_uris": ["app://callback"] }),
        json!({ "redirect_uris": ["https://localhost/cb"], "response_types": ["token"] }),
        json!({ "redirect_uris": ["https://client.example.org/cb"], "application_type": "native" }),
    ] {
        let reply = gluu.register(metadata).await;
        reply.refused(400, "invalid_redirect_uri");
        let headers = ["content-type", "cache-control", "pragma"].map(|name| reply.header(name).unwrap());
        assert_eq!(headers, ["application/json", "no-store", "no-cache"]);
    }
    gluu.register(json!({ "redirect_uris": ["app://callback", "http://localhost/cb"], "application_type": "native" }))
        .await
        .ok();
    gluu.register(json!({ "subject_type": "private" })).await.refused(400, "invalid_client_metadata");
    gluu.server.admin("PATCH", "/realms/gluu", json!({ "client_registration": "closed" })).await.ok();
    gluu.register(json!({})).await.refused(403, "access_denied");
}

#[tokio::test]
async fn trust_and_custom_attributes_need_the_realms_leave() {
    let gluu = Gluu::start().await;
    let wishes = json!({ "oxAuthTrustedClient": ["true"], "costCenter": "42", "tier": "gold", "custom_attributes": { "tier": "gold" } });
    let asks_consent = async |client: &crate::harness::Client| {
        let mut browser = gluu.server.browser();
        let page = browser.get(&client.authorize_url(&[])).await;
        browser.log_in(&page, MARTA).await.has("button[name=decision]")
    };
    let (client, answer) = gluu.registered(wishes.clone()).await;
    assert_holds(&answer, json!({ "oxAuthTrustedClient": null, "costCenter": null }));
    assert!(asks_consent(&client).await);

    let leave = json!({ "registration_allows_trusted": true, "registration_attributes": ["costCenter"] });
    gluu.server.admin("PATCH", "/realms/gluu", leave).await.ok();
    let (client, answer) = gluu.registered(wishes).await;
    assert_holds(&answer, json!({ "oxAuthTrustedClient": true, "costCenter": "42", "tier": null }));
    assert!(!asks_consent(&client).await);
    let stored = gluu.server.get(&format!("/realms/gluu/clients/{}", client.id)).await.ok();
    assert_eq!(stored["custom_attributes"], json!({ "costCenter": "42" }));
}

#[tokio::test]
async fn an_expired_client_is_refused_and_its_grants_end_unless_they_are_kept() {
    for keep in [false, true] {
        let gluu = Gluu::with("registration_ttl = 600", "").await;
        let (client, answer) = gluu
            .registered(
                json!({ "keep_client_authorization_after_expiration": keep, "expires_at": "2999-01-01T00:00:00Z" }),
            )
            .await;
        assert!((590..=600).contains(&(answer["client_secret_expires_at"].as_i64().unwrap() - gluu.server.now())));
        let mut browser = gluu.server.browser();
        let tokens = client.sign_in(&mut browser, MARTA, "openid").await;
        gluu.server.advance(600);
        client.revoke(&tokens["access_token"]).await.refused(401, "invalid_client");
        assert_eq!(browser.get(&client.authorize_url(&[])).await.status, 401);
        manage(Method::GET, &gluu.url("register"), &answer, Value::Null).await.refused(401, "invalid_token");
        assert_eq!(client.userinfo(&tokens["access_token"]).await.status, if keep { 200 } else { 401 });

        let renewal = gluu
            .server
            .admin("PATCH", &format!("/realms/gluu/clients/{}", client.id), json!({ "expires_at": null }))
            .await;
        if keep {
            renewal.ok();
            assert!(browser.get(&client.authorize_url(&[("prompt", "none")])).await.callback().contains_key("code"));
        } else {
            assert!(renewal.problem(400).contains("ended the client's grants"));
        }
    }
}

#[tokio::test]
async fn a_client_cannot_stretch_or_undo_what_an_administrator_set() {
    let gluu = Gluu::start().await;
    let (client, answer) = gluu.registered(json!({ "scope": "openid profile" })).await;
    let settings = json!({ "trusted": true, "subject_type": "pairwise" });
    gluu.server.admin("PATCH", &format!("/realms/gluu/clients/{}", client.id), settings).await.ok();
    let put = async |scope: &str| {
        let metadata = json!({ "scope": scope, "redirect_uris": answer["redirect_uris"] });
        manage(Method::PUT, &gluu.url("register"), &answer, metadata).await
    };
    assert!(put("openid email").await.refused(400, "invalid_client_metadata").contains("email"));
    assert_eq!(put("openid profile").await.ok()["subject_type"], "pairwise");
    let tokens = client.sign_in(&mut gluu.server.browser(), MARTA, "openid profile").await;
    assert_holds(
        &client.userinfo(&tokens["access_token"]).await.ok(),
        json!({ "name": "Marta Ortiz", "preferred_username": null }),
    );
}

#[tokio::test]
async fn an_update_changes_only_what_it_names() {
    let gluu = Gluu::with("registration_attributes = ['tier']", "").await;
    let kept =
        json!({ "grant_types": ["authorization_code", "refresh_token"], "tier": "gold", "client_name": "First" });
    let (_, client) = gluu.registered(kept.clone()).await;
    let put = async |metadata| manage(Method::PUT, &gluu.url("register"), &client, metadata).await.ok();
    assert_holds(&put(json!({ "client_uri": "https://client.example.org/" })).await, kept);
    let cleared = json!({ "tier": null, "client_uri": null });
    assert_holds(&put(cleared.clone()).await, cleared);
}
