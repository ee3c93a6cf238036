//! The built-in rules that watch administrators, and spraying from many addresses.

use serde_json::{Value, json};

use super::{each, findings, holder_of, try_login};
use crate::harness::{ALICE, JURI, Server};

async fn count(server: &Server, rule: &str) -> usize {
    findings(server, &format!("rule={rule}")).await.as_array().unwrap().len()
}

#[tokio::test]
async fn loosening_a_safeguard_is_a_finding_and_tightening_one_is_not() {
    let server = Server::acme_with("[[rules]]\nname = 'mine'\nwhen = 'false'\n[[groups]]\nname = 'ops'").await;
    let mut expected = 0;
    for (method, path, body, is_found) in [
        ("PATCH", "", json!({"require_second_factor": true}), false),
        ("PATCH", "", json!({"require_second_factor": false}), true),
        ("PATCH", "/groups/ops", json!({"require_second_factor": true}), false),
        ("PATCH", "/groups/ops", json!({"require_second_factor": false}), true),
        ("PATCH", "/clients/web", json!({"access": "assigned"}), false),
        ("PATCH", "/clients/web", json!({"access": "everyone"}), true),
        ("PATCH", "", json!({"detection": {"brute_force_failures": 3}}), false),
        ("PATCH", "", json!({"detection": {"brute_force_failures": 200}}), true),
        ("PATCH", "", json!({"detection": {"disabled": ["role_given"]}}), true),
        ("PATCH", "/rules/mine", json!({"description": "Ours"}), false),
        ("DELETE", "/rules/mine", Value::Null, true),
    ] {
        server.admin(method, &format!("/realms/acme{path}"), body.clone()).await.ok();
        expected += usize::from(is_found);
        assert_eq!(count(&server, "safeguard_off").await, expected, "{path} {body}");
    }
    let refusal = server.admin("PATCH", "/realms/acme", json!({"detection": {"disabled": ["safeguard_off"]}})).await;
    assert!(refusal.problem(400).contains("cannot be switched off"));
}

#[tokio::test]
async fn a_global_role_is_a_finding_that_only_global_roles_see() {
    let server = Server::acme().await;
    let responder = holder_of(&server, "responder").await;
    let expires_at = server.runtime.now() + chrono::TimeDelta::days(1);
    let order =
        json!({"name": "root", "owner": "Ops", "role": "administrator", "global": true, "expires_at": expires_at});
    server.admin("POST", "/tokens", order).await.ok();
    let given = findings(&server, "rule=role_given").await;
    assert_eq!(each(&given, "realm"), json!(["acme", null]));
    let own = responder("GET", "/realms/acme/findings?rule=role_given", Value::Null).await.ok();
    assert_eq!(own["findings"], json!([given[0]]));
    let path = format!("/realms/acme/findings/{}/status", given[1]["id"].as_str().unwrap());
    responder("POST", &path, json!({"status": "acknowledged"})).await.problem(404);
    assert_eq!(server.admin("POST", &path, json!({"status": "acknowledged"})).await.ok()["status"], "acknowledged");
}

#[tokio::test]
async fn a_factor_reset_and_a_mass_export_are_findings() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme", json!({"detection": {"exported_people": 2}})).await.ok();
    server.admin("POST", "/realms/acme/users/alice/reset-factors", json!({"reason": "Lost phone"})).await.ok();
    assert_eq!(count(&server, "factors_reset").await, 1);
    for (path, expected) in [
        ("/realms/acme/logins/export?user=alice", 0),
        ("/realms/acme/users/alice/export", 0),
        ("/realms/acme/users/j%C3%BCri/export", 1),
        ("/realms/acme/logins/export", 2),
        ("/realms/acme/logins/export?format=csv", 2),
    ] {
        assert_eq!(server.get(path).await.status, 200);
        assert_eq!(count(&server, "mass_export").await, expected, "{path}");
    }
}

#[tokio::test]
async fn many_addresses_that_each_fail_once_are_spraying_unless_their_people_then_get_in() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme", json!({"detection": {"spraying_addresses": 3}})).await.ok();
    for (from, login) in [("192.0.2.1", ALICE), ("192.0.2.2", JURI)] {
        try_login(&server, from, (login.0, "mistyped")).await;
        try_login(&server, from, login).await;
    }
    for (from, name, expected) in [
        ("198.51.100.1", "ann", 0),
        ("198.51.100.1", "ben", 0),
        ("198.51.100.2", "ben", 0),
        ("198.51.100.3", "cat", 0),
        ("198.51.100.4", "dan", 1),
        ("198.51.100.5", "eve", 1),
    ] {
        try_login(&server, from, (name, "Winter2027")).await;
        assert_eq!(count(&server, "distributed_spraying").await, expected, "{from} {name}");
    }
}
