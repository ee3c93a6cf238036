//! An administrator's role that expires, and the tokens that rest on it.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{
    Admin, each, order,
    people::{TABLES, signed_in},
};
use crate::{
    harness::{ALICE, Reply, Server},
    store::LOSE_ALL,
};

const ROLE: &str = "/realms/acme/users/alice/roles/administrator";

async fn give(server: &Server, minutes: Option<i64>) -> Reply {
    let expires_at = minutes.map(|minutes| server.runtime.now() + TimeDelta::minutes(minutes));
    server.admin("PUT", ROLE, json!({ "expires_at": expires_at, "reason": "On call" })).await
}

async fn reviewed(server: &Server) -> Vec<Value> {
    let mut rows = server.get("/realms/acme/access-review").await.ok()["rows"].as_array().unwrap().clone();
    rows.retain(|row| row["kind"] == "role" && row["subject"] == "alice");
    rows
}

#[tokio::test]
async fn a_role_ends_by_itself_and_its_tokens_end_with_it_for_good() {
    let server = Server::acme_with(TABLES).await;
    assert_eq!(give(&server, Some(-1)).await.json()["field"], "expires_at");
    give(&server, None).await.ok();
    let alice = signed_in(&server, ALICE).await;
    let issue = async |issuer: &Admin, name| {
        let issued = issuer.send("POST", "/tokens", order(&server, name, "administrator", Some("acme"))).await;
        Admin::with(&server, &issued.ok()["token"])
    };
    let earlier = issue(&alice, "earlier").await;
    give(&server, Some(2)).await.ok();
    let later = issue(&alice, "later").await;
    let end = server.get("/roles").await.ok()["roles"][0]["expires_at"].take();
    assert_eq!(each(&server.get("/tokens").await.ok()["tokens"], "expires_at"), [end.as_str().unwrap(); 2]);
    assert_eq!(reviewed(&server).await[0]["expires_at"], end);
    later.get("/realms/acme/users").await.ok();

    server.advance(120);
    alice.get("/realms/acme/users").await.problem(403);
    assert_eq!(server.get("/roles").await.ok()["roles"], json!([]));
    assert_eq!(reviewed(&server).await, [Value::Null; 0]);
    server.admin("DELETE", ROLE, Value::Null).await.problem(404);
    give(&server, None).await.ok();
    alice.get("/realms/acme/users").await.ok();
    for token in [earlier, later] {
        token.get("/me").await.problem(401);
    }
}

#[tokio::test]
async fn a_role_can_be_prolonged_and_one_that_was_shortened_stays_so_after_a_restore() {
    let mut server = Server::acme().await;
    give(&server, Some(10)).await.ok();
    server.cli(&["roles", "assign", "alice", "administrator", "--realm", "acme", "--days", "2"]).ok();
    server.advance(3600);
    assert_eq!(each(&server.get("/roles").await.ok()["roles"], "username"), ["alice"]);

    let backup = server.setup.dir.path().join("backup").display().to_string();
    server.cli(&["backup", "--out", &backup]).ok();
    give(&server, Some(10)).await.ok();
    server.stop();
    server.intrude(LOSE_ALL).await;
    server.cli(&["restore", &backup, "--no-checkpoint", "--accept-loss"]).ok();
    server.restart().await;
    server.advance(600);
    assert_eq!(server.get("/roles").await.ok()["roles"], json!([]));
}
