//! `show` and `diff`.

use annalist_events::clock;
use serde_json::{Value, json};

use super::{OFFLINE, OTHER_REALM, each, head, text, trace_of};
use crate::harness::{ACME, ALICE, Server};

async fn change(server: &Server, path: &str, patch: Value) -> Value {
    server.admin("PATCH", &format!("/realms/acme/{path}"), patch).await.ok()
}

#[tokio::test]
async fn a_user_is_shown_as_of_a_position_or_a_time() {
    let server = Server::acme().await;
    let (position, time) = (head(&server), server.runtime.now());
    server.advance(3600);
    let changed = change(&server, "users/alice", json!({ "claims": { "name": "Alice Kask" } })).await;
    assert_eq!(server.get("/realms/acme/users/alice").await.ok(), changed);

    let in_tokyo = time.with_timezone(&chrono_tz::Asia::Tokyo).format("%F %T%.6f&tz=Asia/Tokyo").to_string();
    for at in [position.to_string(), clock::format(time), in_tokyo] {
        let then = server.get(&format!("/realms/acme/users/alice?at={at}")).await.ok();
        assert_eq!(then["claims"]["name"], "Alice Tamm", "{at}");
        assert_eq!(then["as_of"]["position"], position);
    }
    let reads = server.events("type=AuditRead&user=alice").await;
    assert_eq!(reads.iter().filter(|read| read["data"]["action"] == "replay").count(), 3);
    let early = server.get("/realms/acme/users/alice?at=1").await.problem(404);
    assert_eq!(early, "the user did not exist yet at position 1");
}

#[tokio::test]
async fn a_moment_that_cannot_be_meant_is_refused_with_the_reason() {
    let server = Server::acme().await;
    for (query, cause) in [
        ("?at=99999999999999999999999", "past the log's last position"),
        ("?at=", "at is empty"),
        ("?at=soon", "write it like"),
        ("?att=3", "did you mean `at`"),
        ("?at=2026-10-25 03:30&tz=Europe/Tallinn", "happens twice"),
        ("/diff", "from: is missing"),
        ("/diff?from=9&to=8", "is later than to"),
    ] {
        let detail = server.get(&format!("/realms/acme/users/alice{query}")).await.problem(400);
        assert!(detail.contains(cause), "{query}: {detail}");
    }
    assert_eq!(server.get("/realms/acme?at=2999-01-01").await.ok()["as_of"]["future"], true);
}

#[tokio::test]
async fn a_name_means_whoever_held_it_then() {
    let server = Server::acme().await;
    let (before, first_client) = (head(&server), server.get("/realms/acme/clients/batch").await.ok());
    let first = change(&server, "users/alice", json!({ "username": "alicia" })).await;
    let second = server.admin("POST", "/realms/acme/users", json!({ "username": "alice" })).await.ok();
    server.admin("DELETE", "/realms/acme/users/jüri", Value::Null).await.ok();
    server.admin("DELETE", "/realms/acme/clients/batch", Value::Null).await.ok();
    server.add_client(json!({ "client_id": "batch", "grant_types": ["client_credentials"] })).await;

    let then = async |path: &str| server.get(&format!("/realms/acme/{path}?at={before}")).await.ok();
    assert_eq!(server.get("/realms/acme/users/alice").await.ok()["id"], second["id"]);
    assert_eq!(then("users/alice").await["id"], first["id"]);
    assert_eq!(then("users/alicia").await["username"], "alice");
    assert_eq!(then("users/juri@acme.example").await["username"], "jüri");
    assert_eq!(then("clients/batch").await["id"], first_client["id"]);
    assert_ne!(server.get("/realms/acme/clients/batch").await.ok()["id"], first_client["id"]);
}

#[tokio::test]
async fn a_diff_says_who_changed_what_and_lists_what_was_undone() {
    let server = Server::acme().await;
    let from = head(&server);
    change(&server, "users/alice", json!({ "groups": ["admins"] })).await;
    change(
        &server,
        "users/alice",
        json!({ "claims": { "email": "x@elsewhere.example" }, "password": "a newer and longer one" }),
    )
    .await;
    change(&server, "users/alice", json!({ "groups": ["customers"] })).await;
    let to = head(&server);
    change(&server, "users/alice", json!({ "disabled": true })).await;

    let diff = server.get(&format!("/realms/acme/users/alice/diff?from={from}&to={to}")).await.ok();
    assert_eq!(
        each(&diff["changes"], "field"),
        ["claims.email", "claims.email_verified", "password_set_at", "updated_at"]
    );
    let email = &diff["changes"][0];
    assert_eq!([&email["before"], &email["after"]], ["alice@acme.example", "x@elsewhere.example"]);
    assert_eq!([&email["by"]["actor"], &email["by"]["ip"]], ["admin:bootstrap", "127.0.0.1"]);
    assert_eq!(
        each(&diff["steps"], "type"),
        ["GroupJoined", "GroupLeft", "UserChanged", "PasswordSet", "GroupJoined", "GroupLeft"]
    );
    assert_eq!(
        diff["steps"][0]["changes"][0],
        json!({ "field": "groups", "before": ["customers"], "after": ["customers", "admins"] })
    );

    server.apply(&ACME.replace(r#", "ledger.write"]"#, r#", "ledger.write", "ledger.close"]"#)).await.ok();
    let printed = server.cli(&["diff", "realm", "acme", "--from", &from.to_string()]).ok();
    assert!(printed.contains("apis.ledger.scopes") && printed.contains("ledger.write ledger.close"), "{printed}");
}

#[tokio::test]
async fn no_view_holds_a_secret_and_none_answers_in_another_realm() {
    let server = Server::acme().await;
    server.apply(OTHER_REALM).await.ok();
    let tokens = server.client("web").sign_in(&mut server.browser(), ALICE, OFFLINE).await;
    let trace = trace_of(&server, &tokens["access_token"]).await;
    let client = server.get("/realms/acme/clients/web").await.ok();
    let ids = [("users", &trace["user_id"]), ("sessions", &trace["session_id"]), ("grants", &trace["grant_id"])];
    let paths = ids.into_iter().chain([("clients", &client["id"])]).map(|(kind, id)| format!("/{kind}/{}", text(id)));
    for path in paths.chain([String::new()]) {
        for rest in ["", "?at=now", "/diff?from=0"] {
            let shown = server.get(&format!("/realms/acme{path}{rest}")).await.ok().to_string();
            for secret in ["secret-0123", "$argon2", "private_key", "the-nonce", text(&tokens["refresh_token"])] {
                assert!(!shown.contains(secret), "{path}{rest} shows {secret}");
            }
            if !path.is_empty() {
                server.get(&format!("/realms/other{path}{rest}")).await.problem(404);
            }
        }
    }
}

#[tokio::test]
async fn what_a_user_wrote_stays_text_in_a_terminal() {
    let server = Server::acme().await;
    change(&server, "users/alice", json!({ "claims": { "name": "\u{1b}[2JAlice" } })).await;
    for command in [&["show"][..], &["diff", "--from", "0"]] {
        let printed = server.cli(&[command, &["user", "alice", "--realm", "acme"]].concat()).ok();
        assert!(printed.contains(r"\u001b[2JAlice") && !printed.contains('\u{1b}'), "{printed}");
    }
    assert!(server.cli(&["show", "user", "alice"]).failed().contains("give --realm"));
}

#[tokio::test]
async fn a_reset_is_not_what_ended_a_session_that_had_expired() {
    let server = Server::acme().await;
    let (web, mut sessions) = (server.client("web"), Vec::new());
    for wait in [90 * 86_400, 0] {
        web.sign_in(&mut server.browser(), ALICE, "openid").await;
        sessions.push(server.events("type=LoginSucceeded").await.pop().unwrap()["session_id"].take());
        server.advance(wait);
    }
    for disabled in [true, false] {
        server.admin("PATCH", "/realms/acme/users/alice", json!({ "disabled": disabled })).await.ok();
    }
    for (session, ending) in sessions.iter().zip(["session_expired", "user_reset"]) {
        let shown = server.get(&format!("/realms/acme/sessions/{}", session.as_str().unwrap())).await.ok();
        assert_eq!(shown["reason"], ending, "{shown}");
    }
}
