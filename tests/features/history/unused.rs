//! Clients, secrets and roles that nobody uses.

use serde_json::{Value, json};

use super::holder_of;
use crate::harness::{ALICE, Server, Setup};

const DAY: i64 = 86_400;
const REALM: &str = r#"
realm.name = "acme"
apis = [{ name = "ledger", secret = "the ledger's secret" }]
users = [{ username = "alice", password = "plum tree on the north wall" }]
"#;

async fn unused(server: &Server) -> Vec<String> {
    let answer = server.get("/realms/acme/unused").await.ok();
    let line = |it: &Value| format!("{} {} {}", it["kind"], it["name"], it["last_used"].is_string()).replace('"', "");
    let mut lines: Vec<String> = answer["unused"].as_array().unwrap().iter().map(line).collect();
    lines.sort();
    lines
}

#[tokio::test]
async fn what_has_not_been_used_for_90_days_is_listed_also_after_a_rebuild() {
    let mut server = Setup::new(&[REALM]).start().await;
    let job = async |id: &str| server.add_client(json!({"client_id": id, "grant_types": ["client_credentials"]})).await;
    let (busy, retired, _) = (job("busy").await, job("retired").await, job("idle").await);
    let web = server.add_client(json!({"client_id": "web", "redirect_uris": ["https://app.example/cb"]})).await;
    let (auditor, _) = (holder_of(&server, "auditor").await, holder_of(&server, "analyst").await);
    server.admin("PUT", "/realms/acme/users/alice/roles/helpdesk", Value::Null).await.ok();
    retired.client_credentials().await.ok();
    assert_eq!(unused(&server).await, [""; 0]);

    // The old secret goes on being used, and its successor is not.
    server.advance(5 * DAY);
    server.admin("POST", "/realms/acme/clients/busy/secret", json!({"overlap_seconds": 90 * DAY})).await.ok();
    server.advance(85 * DAY);
    busy.client_credentials().await.ok();
    web.sign_in(&mut server.browser(), ALICE, "openid").await;
    auditor("GET", "/realms/acme/logins", Value::Null).await.ok();
    job("young").await;
    server.advance(6 * DAY);
    let expected = [
        "admin_token analyst false",
        "api_secret ledger false",
        "client idle false",
        "client retired true",
        "client_secret busy false",
        "client_secret idle false",
        "client_secret retired true",
        "role helpdesk false",
    ];
    assert_eq!(unused(&server).await, expected);
    let printed = server.cli(&["unused", "--realm", "acme"]).ok();
    assert!(printed.lines().any(|line| line.starts_with("role") && line.contains("alice")), "{printed}");

    server.stop();
    server.cli(&["rebuild"]).ok();
    server.restart().await;
    assert_eq!(unused(&server).await, expected);
}
