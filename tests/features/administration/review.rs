//! The access review, now and as of the past.

use serde_json::{Value, json};

use super::Admin;
use crate::harness::{ALICE, Server};

pub(super) fn row<'a>(review: &'a Value, subject: &str, target: &str) -> &'a Value {
    let is_it = |row: &&Value| (row["subject"] == subject || row["subject_id"] == subject) && row["target"] == target;
    review["rows"].as_array().unwrap().iter().find(is_it).unwrap_or(&Value::Null)
}

#[tokio::test]
async fn a_review_says_who_could_enter_on_whose_word_at_any_moment() {
    let server = Server::acme().await;
    let admin = Admin::of(&server, "administrator", Some("acme")).await;
    server.admin("PATCH", "/realms/acme/clients/web", json!({ "assigned_groups": ["tellers"] })).await.ok();
    admin.send("PATCH", "/realms/acme/users/alice", json!({ "groups": ["tellers"] })).await.ok();
    admin.call("PUT", "/realms/acme/users/jüri/roles/auditor").await.ok();
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    let position = server.runtime.log.head().size();
    server.advance(10 * 86_400);
    server.admin("PATCH", "/realms/acme/users/alice", json!({ "groups": [] })).await.ok();

    let then = server.get(&format!("/realms/acme/access-review?at={position}")).await.ok();
    let entry = row(&then, "alice", "web");
    assert_eq!([&entry["via"], &entry["granted_by"]], ["group:tellers", "admin:administrator-acme"]);
    assert!(entry["last_used_at"].is_string() && row(&then, "alice", "spa")["last_used_at"].is_null());
    assert_eq!(row(&then, "jüri", "web"), &Value::Null);
    assert_eq!(row(&then, "jüri", "auditor")["granted_by"], "admin:administrator-acme");
    assert_eq!(row(&then, "Mari Mets", "administrator")["kind"], "role");
    assert_eq!(row(&then, "batch", "ledger.write")["granted_by"], "system");

    let now = server.cli(&["access-review", "--realm", "acme", "--json"]).json();
    assert_eq!([row(&now, "alice", "web"), row(&now, "Mari Mets", "administrator")], [&Value::Null; 2]);
    assert_eq!([&row(&now, "web", "client_secret")["age_days"], &row(&now, "alice", "password")["age_days"]], [10, 10]);
    assert_eq!(server.events("type=AuditRead").await[0]["data"]["action"], "access_review");
}

#[tokio::test]
async fn pages_and_csv_hold_the_same_rows_and_a_name_stays_text() {
    let server = Server::acme_with("[[users]]\nusername = \"=cmd();x\"").await;
    let (mut rows, mut after) = (0, json!(0));
    while !after.is_null() {
        let mut page = server.get(&format!("/realms/acme/access-review?limit=1&after={after}")).await.ok();
        (rows, after) = (rows + page["rows"].as_array().unwrap().len(), page["next"].take());
    }
    server.cli(&["access-review", "--realm", "acme", "--out", "review.csv"]).ok();
    let csv = std::fs::read_to_string(server.setup.dir.path().join("review.csv")).unwrap();
    assert_eq!(csv.lines().count(), rows + 1);
    assert_eq!(server.cli(&["access-review", "--realm", "acme", "--out", "-"]).ok().lines().count(), rows + 1);
    assert!(csv.starts_with("kind,subject_type,") && csv.contains(",\"'=cmd();x\","), "{csv}");
}

#[tokio::test]
async fn a_long_history_is_read_to_its_end_and_each_last_use_is_the_persons_own_as_of_the_moment() {
    let server = Server::acme().await;
    for number in 0..70 {
        let change = json!({ "claims": { "name": format!("Alice {number}") } });
        server.admin("PATCH", "/realms/acme/users/alice", change).await.ok();
    }
    server.admin("PATCH", "/realms/acme/users/alice", json!({ "groups": ["tellers"] })).await.ok();
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    let position = server.runtime.log.head().size();
    server.advance(86_400);
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;

    let then = server.get(&format!("/realms/acme/access-review?at={position}")).await.ok();
    let now = server.get("/realms/acme/access-review").await.ok();
    assert_eq!(row(&then, "alice", "tellers")["kind"], "membership");
    for target in ["acme", "web"] {
        let [then, now] = [&then, &now].map(|review| row(review, "alice", target)["last_used_at"].as_str().unwrap());
        assert!(then < now, "{target}: {then}, {now}");
    }
    assert_eq!(
        [&row(&now, "jüri", "acme")["last_used_at"], &row(&now, "jüri", "web")["last_used_at"]],
        [&Value::Null; 2]
    );
}
