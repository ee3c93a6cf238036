//! Requests that would do something irreversible to the wrong thing.

use annalist::http::admin::routes;
use serde_json::{Value, json};

use super::{call, each, patch, read, send};
use crate::harness::Server;

#[tokio::test]
async fn a_key_that_means_two_accounts_is_refused_on_every_route() {
    let server = Server::acme().await;
    let by_sub = call(&server, "POST", "users", json!({ "username": "mia", "sub": "4711" })).await.ok();
    assert_eq!(read(&server, "users/4711").await["id"], by_sub["id"]);
    call(&server, "POST", "users", json!({ "username": "4711" })).await.ok();

    let size = server.runtime.log.head().size();
    for route in routes().filter(|route| route.path.contains("{user}")) {
        let names = [
            ("{realm}", "acme"),
            ("{user}", "4711"),
            ("{role}", "auditor"),
            ("{client}", "web"),
            ("{name}", "customers"),
            ("/diff", "/diff?from=0"),
        ];
        let path = names.iter().fold(route.path.to_owned(), |path, (name, value)| path.replace(name, value));
        assert!(server.admin(route.method, &path, Value::Null).await.problem(409).contains("by its id"), "{path}");
    }
    call(&server, "PATCH", "clients/web", json!({ "assigned_users": ["4711"] })).await.problem(409);
    assert_eq!(server.runtime.log.head().size(), size);
}

#[tokio::test]
async fn a_parameter_or_a_body_that_a_route_does_not_declare_is_refused() {
    let server = Server::acme().await;
    for route in routes() {
        let path = route.path.replace("{realm}", "acme").replace("{user}", "alice").replace("{client}", "web");
        let refusal = server.admin(route.method, &format!("{path}?dry_run=true"), Value::Null).await.problem(400);
        assert!(refusal.contains("dry_run") && refusal.contains("parameter"), "{} {path}: {refusal}", route.method);
    }
    send(&server, "POST", "keys/rotate?emergency=true").await.problem(400);
    call(&server, "DELETE", "users/alice", json!({ "dry_run": true })).await.problem(400);
    assert_eq!(read(&server, "users/alice").await["deleted"], false);
}

#[tokio::test]
async fn lifting_one_hold_leaves_the_other() {
    let server = Server::acme().await;
    let reason = json!({ "reason": "a case" });
    let hold =
        async || call(&server, "PUT", "users/alice/hold", reason.clone()).await.ok()["id"].as_str().unwrap().to_owned();
    let (first, second) = (hold().await, hold().await);
    assert!(send(&server, "DELETE", "users/alice/hold").await.problem(409).contains("several"));
    assert_eq!(send(&server, "DELETE", &format!("users/alice/hold?id={first}")).await.ok()["held"], true);
    send(&server, "DELETE", &format!("users/alice/hold?id={first}")).await.problem(404);
    assert_eq!(each(&read(&server, "users/alice").await["holds"], "id"), [&second]);
    call(&server, "POST", "users/alice/erase", reason.clone()).await.problem(409);

    assert_eq!(send(&server, "DELETE", "users/alice/hold").await.ok()["held"], false);
    call(&server, "POST", "users/alice/erase", reason.clone()).await.ok();
}

#[tokio::test]
async fn removing_what_clients_name_leaves_nothing_dangling() {
    let server = Server::acme().await;
    let token = server.client("batch").client_credentials().await.ok()["access_token"].take();
    send(&server, "DELETE", "apis/ledger").await.ok();
    let web = patch(&server, "clients/web", json!({ "client_name": "Portal" })).await;
    assert_eq!(
        [&web["scope"], &read(&server, "clients/batch").await["scope"]],
        ["openid profile email offline_access policy", ""]
    );

    let api = json!({ "name": "ledger", "scopes": ["ledger.read"], "secret": server.client("ledger").secret });
    call(&server, "POST", "apis", api).await.ok();
    assert!(!server.client("ledger").is_active(&token).await, "it was for the API that was removed");
    assert_eq!(server.client("batch").client_credentials().await.ok()["scope"], Value::Null);

    send(&server, "DELETE", "scopes/policy").await.ok();
    patch(&server, "clients/web", json!({ "required_claims": ["policy_number"] })).await;
    assert!(send(&server, "DELETE", "claims/policy_number").await.problem(400).contains("`web`"));
}

#[tokio::test]
async fn a_client_that_is_made_public_loses_its_secrets() {
    let server = Server::acme().await;
    assert_eq!(
        patch(&server, "clients/web", json!({ "token_endpoint_auth_method": "none" })).await["secrets"],
        json!([])
    );
    patch(&server, "clients/web", json!({ "token_endpoint_auth_method": null })).await;
    server.client("web").refresh(&json!("anything")).await.refused(401, "invalid_client");
}
