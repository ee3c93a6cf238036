//! What an administrator cannot do to themselves, and what ends with their right.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{act, call, send};
use crate::{
    factors::Phone,
    harness::{ALICE, Reply, Server, http},
};

const ROLE: &str = "users/alice/roles/administrator?global=true";

async fn ask(server: &Server, token: &Value, method: &str, path: &str, body: Value) -> Reply {
    let request = http().request(method.parse().unwrap(), format!("{}/admin/v1{path}", server.url));
    let request = request.bearer_auth(token.as_str().unwrap());
    Reply::of(if body.is_null() { request } else { request.json(&body) }).await
}

/// Alice is a global administrator. Gives her access token.
async fn start() -> (Server, Value) {
    let server = Server::acme_with("[[apis]]\nname = 'annalist.admin'").await;
    let desk =
        json!({ "client_id": "desk", "redirect_uris": ["https://desk.example/"], "scope": "openid annalist.admin" });
    let (desk, mut browser) = (server.add_client(desk).await, server.browser());
    send(&server, "PUT", ROLE).await.ok();
    let page = browser.authorize(&desk.authorize_url(&[("acr_values", "2")]), ALICE).await;
    Phone::enrol(&server, &mut browser, &page).await;
    let token = desk.sign_in(&mut browser, ALICE, "openid annalist.admin").await["access_token"].take();
    (server, token)
}

async fn issue(server: &Server, by: &Value, name: &str, hours: i64) -> Value {
    let expires_at = server.runtime.now() + TimeDelta::hours(hours);
    let order =
        json!({ "name": name, "owner": "Alice", "role": "administrator", "global": true, "expires_at": expires_at });
    ask(server, by, "POST", "/tokens", order).await.ok()["token"].take()
}

#[tokio::test]
async fn a_named_token_ends_with_its_issuers_right_and_stays_ended() {
    for is_contained in [true, false] {
        let (mut server, alice) = start().await;
        let hers = issue(&server, &alice, "hers", 2).await;
        let handed_on = issue(&server, &hers, "handed-on", 1).await;
        ask(&server, &handed_on, "GET", "/me", Value::Null).await.ok();
        if is_contained {
            act(&server, "users/alice/contain").await;
            act(&server, "users/alice/release").await;
        } else {
            send(&server, "DELETE", ROLE).await.ok();
            send(&server, "PUT", ROLE).await.ok();
        }
        server.restart().await;
        for token in [&hers, &handed_on] {
            assert!(ask(&server, token, "GET", "/me", Value::Null).await.problem(401).contains("issuer"));
        }
        assert_eq!(server.get("/tokens").await.ok()["tokens"][0]["active"], false);
        assert!(!server.get("/realms/acme/access-review").await.text.contains("handed-on"));
    }
}

#[tokio::test]
async fn nobody_lifts_a_hold_on_themselves_or_erases_themselves() {
    let (server, alice) = start().await;
    let (hers, reason) = (issue(&server, &alice, "hers", 1).await, json!({ "reason": "a case" }));
    call(&server, "PUT", "users/alice/hold", reason.clone()).await.ok();
    for token in [&alice, &hers] {
        ask(&server, token, "DELETE", "/realms/acme/users/alice/hold", Value::Null).await.problem(403);
        ask(&server, token, "POST", "/realms/acme/users/alice/erase", reason.clone()).await.problem(403);
        ask(&server, token, "PUT", "/realms/acme/users/alice/roles/auditor", Value::Null).await.problem(403);
    }
}

#[tokio::test]
async fn the_last_global_administrator_cannot_leave() {
    let (server, alice) = start().await;
    issue(&server, &alice, "hers", 1).await;
    ask(&server, &alice, "POST", "/bootstrap/retire", Value::Null).await.ok();
    let role = format!("/realms/acme/{ROLE}");
    for (method, path, body) in [
        ("DELETE", role.as_str(), Value::Null),
        ("DELETE", "/realms/acme/users/alice", Value::Null),
        ("PATCH", "/realms/acme/users/alice", json!({ "disabled": true })),
        ("PATCH", "/realms/acme/users/alice", json!({ "expires_at": "2001-01-01T00:00:00Z" })),
    ] {
        assert!(ask(&server, &alice, method, path, body).await.problem(409).contains("last global administrator"));
    }
    ask(&server, &alice, "PUT", &role.replace("alice", "jüri"), Value::Null).await.ok();
    ask(&server, &alice, "DELETE", &role, Value::Null).await.ok();
}
