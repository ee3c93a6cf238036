//! `export-user`.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::{Value, json};

use crate::{
    harness::{ALICE, JURI, Server},
    investigation::{HOME, INTRUDER, each, text},
};

#[tokio::test]
async fn one_command_exports_all_about_a_person_and_nothing_about_anyone_else() {
    let server = Server::acme().await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser().at(HOME), ALICE, "openid email").await;
    web.sign_in(&mut server.browser().at("192.0.2.9"), JURI, "openid").await;
    server.browser().at(INTRUDER).authorize(&web.authorize_url(&[]), ("alice", "a guess")).await;
    server.browser().at(HOME).authorize(&web.authorize_url(&[]), ("alice", "a slip")).await;
    super::hold(&server, "PUT", "alice").await.ok();
    server.get(&format!("/realms/acme/logins?user=alice&ip={INTRUDER}")).await.ok();
    let nickname = "\u{9b}2J";
    server.admin("PATCH", "/realms/acme/users/alice", json!({ "claims": { "nickname": nickname } })).await.ok();

    let path = server.setup.dir.path().join("alice.json");
    server.cli(&["export-user", "alice", "--realm", "acme", "--out", path.to_str().unwrap()]).ok();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    let written = fs::read_to_string(&path).unwrap();
    for absent in
        ["$argon2", ALICE.1, text(&tokens["access_token"]), "jüri", "192.0.2.9", nickname, INTRUDER, "court order"]
    {
        assert!(!written.contains(absent), "{absent}");
    }

    let export: Value = serde_json::from_str(&written).unwrap();
    assert_eq!(export["user"]["claims"]["nickname"], nickname);
    assert_eq!(export["consents"], json!([{ "client_id": "web", "scopes": ["email", "openid"] }]));
    assert_eq!((&export["credentials"], &export["clients"][0]["client_id"]), (&json!(["password"]), &json!("web")));
    let logged = server.events("user=alice").await.into_iter();
    let logged: Value = logged.filter(|event| event["position"].as_u64() <= export["position"].as_u64()).collect();
    assert_eq!(each(&export["events"], "id"), each(&logged, "id"));
    let of_type = |kind: &str| export["events"].as_array().unwrap().iter().find(|event| event["type"] == kind).unwrap();
    assert_eq!([&of_type("LoginSucceeded")["ip"], &of_type("UserChanged")["ip"]], [&json!(HOME), &Value::Null]);
    let events = export["events"].as_array().unwrap();
    assert_eq!(events[events.len() - 1]["data"], json!({ "action": "user.export" }));
    let failures = events.iter().filter(|event| event["type"] == "LoginFailed").map(|event| &event["ip"]);
    assert_eq!(Vec::from_iter(failures), [&Value::Null, &json!(HOME)]);

    assert_eq!(server.cli(&["export-user", "jüri", "--realm", "acme"]).json()["user"]["username"], "jüri");
    assert!(server.cli(&["export-user", "nobody", "--realm", "acme"]).failed().contains("there is no user"));
}
