//! Who may enter what, at every grant and refresh.

use serde_json::{Value, json};

use crate::harness::{ALICE, JURI, Server};

async fn patch(server: &Server, path: &str, patch: Value) {
    server.admin("PATCH", &format!("/realms/acme/{path}"), patch).await.ok();
}

async fn is_let_in(server: &Server, login: (&str, &str)) -> bool {
    let page = server.browser().authorize(&server.client("web").authorize_url(&[]), login).await;
    page.header("location").is_some() && page.callback().contains_key("code")
}

#[tokio::test]
async fn a_client_admits_only_its_users_and_groups_and_asks_again_at_each_refresh() {
    let server = Server::acme().await;
    let web = server.client("web");
    patch(&server, "clients/web", json!({ "assigned_groups": ["customers"] })).await;
    assert!(!is_let_in(&server, JURI).await);
    assert_eq!(server.events("type=AccessRefused").await.len(), 1);
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await;

    patch(&server, "users/alice", json!({ "groups": [] })).await;
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert_eq!(web.userinfo(&tokens["access_token"]).await.status, 401);

    patch(&server, "clients/web", json!({ "assigned_users": ["jüri"] })).await;
    assert_eq!((is_let_in(&server, JURI).await, is_let_in(&server, ALICE).await), (true, false));
}

#[tokio::test]
async fn an_assignment_stays_with_the_person_and_not_with_their_name() {
    let server = Server::acme().await;
    patch(&server, "clients/web", json!({ "assigned_users": ["alice"] })).await;
    patch(&server, "users/alice", json!({ "username": "tamm" })).await;
    patch(&server, "users/jüri", json!({ "username": "alice" })).await;
    assert!(is_let_in(&server, ("tamm", ALICE.1)).await);
    assert!(!is_let_in(&server, ("alice", JURI.1)).await);
}

#[tokio::test]
async fn the_password_grant_does_not_go_round_an_assignment() {
    let server = Server::acme().await;
    let settings = json!({ "client_id": "old", "grant_types": ["password"], "assigned_groups": ["customers"] });
    let client = server.add_client(settings).await;
    let form = |(name, password)| [("grant_type", "password"), ("username", name), ("password", password)];
    assert!(client.post("token", &form(ALICE)).await.ok()["access_token"].is_string());
    client.post("token", &form(JURI)).await.refused(400, "invalid_grant");
}

#[tokio::test]
async fn a_scope_is_left_out_for_whoever_is_not_assigned_to_it_or_to_its_api() {
    let server = Server::acme_with(
        r#"
        [[apis]]
        name = "vault"
        scopes = ["vault.read", "vault.open"]
        assigned_groups = ["customers"]
        restricted_scopes = { "vault.open" = { assigned_groups = ["keepers"] } }
        "#,
    )
    .await;
    let (web, all) = (server.client("web"), "openid vault.read vault.open");
    patch(&server, "clients/web", json!({ "scope": all })).await;
    assert_eq!(web.sign_in(&mut server.browser(), JURI, all).await["scope"], "openid");
    assert_eq!(web.sign_in(&mut server.browser(), ALICE, all).await["scope"], "openid vault.read");

    patch(&server, "users/alice", json!({ "groups": ["customers", "keepers"] })).await;
    let tokens = web.sign_in(&mut server.browser(), ALICE, all).await;
    assert_eq!(tokens["scope"], all);
    patch(&server, "users/alice", json!({ "groups": ["keepers"] })).await;
    assert_eq!(web.refresh(&tokens["refresh_token"]).await.ok()["scope"], "openid");
}

#[tokio::test]
async fn a_person_gives_only_their_own_scopes() {
    let server = Server::acme().await;
    let web = server.client("web");
    patch(&server, "users/alice", json!({ "scopes": ["email", "profile"] })).await;
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid email profile policy").await;
    assert_eq!(tokens["scope"], "openid email profile");
    patch(&server, "users/alice", json!({ "scopes": ["email"] })).await;
    assert_eq!(web.refresh(&tokens["refresh_token"]).await.ok()["scope"], "openid email");
}

#[tokio::test]
async fn an_expired_account_neither_signs_in_nor_refreshes() {
    let server = Server::acme().await;
    let (web, end) = (server.client("web"), server.runtime.now() + chrono::TimeDelta::days(1));
    patch(&server, "users/alice", json!({ "expires_at": end })).await;
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await;
    server.advance(86_400);
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert!(!is_let_in(&server, ALICE).await);
}
