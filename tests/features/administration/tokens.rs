//! Named tokens, the end of the bootstrap token, and recovery.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{Admin, each, order};
use crate::harness::{Output, Server};

#[tokio::test]
async fn a_token_is_shown_once_signs_its_changes_and_ends() {
    let server = Server::acme().await;
    let (admin, auditor) =
        (Admin::of(&server, "administrator", Some("acme")).await, Admin::of(&server, "auditor", None).await);
    admin.send("PATCH", "/realms/acme/users/alice", json!({ "groups": [] })).await.ok();
    assert_eq!(server.events("type=GroupLeft").await[0]["actor"], "admin:administrator-acme");
    for path in ["/tokens", "/events?type=AdminTokenIssued"] {
        let text = server.get(path).await.text;
        assert!(text.contains("Mari Mets") && !text.contains(&admin.token), "{text}");
    }

    server.admin("DELETE", "/tokens/auditor-global", Value::Null).await.ok();
    assert_eq!(auditor.get("/me").await.problem(401), "the admin token is revoked");
    server.admin("POST", "/tokens", order(&server, "auditor-global", "auditor", None)).await.problem(409);
    server.advance(86_400);
    assert_eq!(admin.get("/me").await.problem(401), "the admin token has expired");
}

#[tokio::test]
async fn a_token_needs_an_owner_a_place_and_an_expiry_within_its_issuers() {
    let server = Server::acme().await;
    let (admin, now) = (Admin::of(&server, "administrator", None).await, server.runtime.now());
    for (field, value) in [
        ("name", json!("Mari's")),
        ("owner", json!("")),
        ("role", json!("root")),
        ("global", json!(false)),
        ("expires_at", Value::Null),
        ("expires_at", json!(now - TimeDelta::days(1))),
        ("expires_at", json!(now + TimeDelta::days(2))),
    ] {
        let mut order = order(&server, "next", "auditor", None);
        (order["expires_at"], order[field]) = (json!(now + TimeDelta::hours(1)), value);
        let reply = admin.send("POST", "/tokens", order).await;
        assert_eq!((reply.status, reply.json()["field"].as_str()), (400, Some(field)), "{}", reply.text);
    }
}

#[tokio::test]
async fn once_the_bootstrap_token_is_retired_recovery_is_a_logged_command() {
    let mut server = Server::acme().await;
    let token = server.cli(&["tokens", "issue", "ops", "--owner", "Mari", "--role", "administrator", "--global"]).ok();
    assert!(server.cli(&["tokens", "retire-bootstrap"]).failed().contains("cannot retire itself"));
    let as_ops =
        |arguments: &[&str]| Output::of(server.setup.command(arguments).env("ANNALIST_ADMIN_TOKEN", token.trim()));
    as_ops(&["roles", "assign", "alice", "helpdesk", "--realm", "acme"]).ok();
    assert_eq!(each(&as_ops(&["roles", "list", "--json"]).json()["roles"], "granted_by"), ["admin:ops"]);
    as_ops(&["roles", "withdraw", "alice", "helpdesk", "--realm", "acme"]).ok();
    assert!(as_ops(&["tokens", "list"]).ok().contains("(global)"));
    as_ops(&["tokens", "retire-bootstrap"]).ok();
    as_ops(&["tokens", "revoke", "ops"]).ok();

    server.stop();
    let recovered = server.cli(&["recover", "--owner", "Mari", "--reason", "locked out", "--json"]).json();
    server.restart().await;
    assert_eq!(server.get("/me").await.problem(401), "the bootstrap token is retired");
    let admin = Admin::with(&server, &recovered["token"]);
    let event = admin.get("/events?type=AdminTokenIssued").await.ok()["events"][1].take();
    assert_eq!(
        [&event["actor"], &event["data"]["recovery"], &event["data"]["reason"]],
        [&json!("system"), &json!(true), &json!("locked out")]
    );
    admin.send("POST", "/tokens", order(&server, "ops-2", "administrator", None)).await.ok();
}
