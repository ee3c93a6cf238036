//! Evidence bundles, from the command line to an offline check.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::{Value, json};

use crate::harness::{ALICE, Server, Setup};

fn entries(bundle: &str) -> Vec<Value> {
    let lines = bundle.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    lines.filter(|line| line["position"].is_u64()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bundle_holds_one_search_and_proves_it_with_no_store() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme/users/alice", json!({"claims": {"nickname": "Liisu"}})).await.ok();
    let (key, path) = (server.cli(&["log-key"]).ok(), server.setup.dir.path().join("alice.jsonl"));
    let written =
        server.cli(&["evidence", "--realm", "acme", "--user", "alice", "--out", "alice.jsonl", "--json"]).json();
    let bundle = fs::read_to_string(&path).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let read = server.bodies_of("AuditRead").await.pop().unwrap();
    assert_eq!(read["data"]["action"], "log.evidence");
    let entries = entries(&bundle);
    assert_eq!(written["events"], entries.len());
    for entry in &entries {
        assert_eq!(serde_json::from_str::<Value>(entry["body"].as_str().unwrap()).unwrap()["user_id"], read["user_id"]);
    }
    assert!(["PasswordSet", "alice@acme.example", "Liisu", "127.0.0.1"].iter().all(|text| bundle.contains(text)));
    assert!(["$argon2", ALICE.1, "jüri"].iter().all(|text| !bundle.contains(text)));

    drop(server);
    let auditor = Setup::new(&[]);
    let check = |text: &str| auditor.cli(&["verify", "--bundle", &auditor.file("bundle", text), "--key", key.trim()]);
    assert!(check(&bundle).ok().starts_with("The bundle is intact."));
    let said = check(&bundle.replace("127.0.0.1", "192.0.2.9")).failed();
    let changed = &entries.last().unwrap()["position"];
    assert!(said.starts_with(&format!("The bundle is NOT intact: position {changed}: the part origin")), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bundle_runs_over_many_pages_and_an_empty_one_is_sound_too() {
    let server = Server::with_people(&[], &[]).await;
    let users: String = (0..300).map(|number| format!("[[users]]\nusername = \"u{number}\"\n")).collect();
    server.apply(&format!("{}{users}", super::REALM)).await.ok();
    for (kind, count) in [("UserCreated", 300), ("UserErased", 0)] {
        let bundle = server.setup.file("bundle", server.get(&format!("/log/evidence?type={kind}")).await.text);
        assert_eq!(server.cli(&["verify", "--bundle", &bundle, "--json"]).json()["events"], count);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_search_that_meets_an_edited_event_leaves_no_file() {
    let server = Server::with_people(&[], &["ada"]).await;
    server.intrude("UPDATE events SET body = body || ' ' WHERE type = 'UserCreated'").await;
    server.cli(&["evidence", "--type", "UserCreated", "--out", "bundle"]).failed();
    assert!(!server.setup.dir.path().join("bundle").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sign_in_is_proved_with_its_address_and_the_log_outlives_the_persons_erasure() {
    let mut server = Server::acme().await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser().at("203.0.113.7"), ALICE, "openid").await;
    web.refresh(&tokens["refresh_token"]).await.ok();
    let kept = server.setup.file("kept", server.cli(&["checkpoint"]).ok());
    let bundle_of = |filters: &[&str]| {
        server.cli(&[&["evidence", "--out", "bundle"], filters].concat()).ok();
        fs::read_to_string(server.setup.dir.path().join("bundle")).unwrap()
    };
    let before = bundle_of(&["--client", "web", "--since", "1h"]);
    assert!(["LoginSucceeded", "RefreshTokenRotated", "203.0.113.7"].iter().all(|text| before.contains(text)));
    let by_client = bundle_of(&["--actor", "client:web", "--type", "RefreshTokenRotated", "--type", "LoginSucceeded"]);
    assert!(by_client.contains("client:web") && by_client.contains(r#"{"events":1,"#), "{by_client}");
    assert!(!before.contains(tokens["refresh_token"].as_str().unwrap()));

    server.admin("POST", "/realms/acme/users/alice/erase", json!({"reason": "her request"})).await.ok();
    let after = bundle_of(&["--type", "LoginSucceeded"]);
    assert_eq!(entries(&after)[0]["parts"], json!({}));
    server.cli(&["verify", "--checkpoint", &kept]).ok();
    server.stop();
    server.cli(&["rebuild", "--check"]).ok();
}
