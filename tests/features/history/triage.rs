//! What responders do about findings: statuses, assignees, notes and suppressions.

use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, findings, holder_of, try_login};
use crate::harness::{Reply, Server};

const RULE: &str = "[[rules]]\nname = 'guess'\nwhen = \"event.type == 'LoginFailed'\"";

/// The finding that a wrong password makes.
async fn guess(server: &Server, from: &str, name: &str) -> Value {
    try_login(server, from, (name, "guess")).await;
    findings(server, "rule=guess").await.as_array().unwrap().last().unwrap().clone()
}

fn path(finding: &Value) -> String {
    format!("/realms/acme/findings/{}", finding["id"].as_str().unwrap())
}

async fn act(server: &Server, finding: &Value, part: &str, body: Value) -> Reply {
    server.admin("POST", &format!("{}/{part}", path(finding)), body).await
}

#[tokio::test]
async fn a_finding_keeps_its_status_assignee_and_notes_as_events() {
    let mut server = Server::acme_with(RULE).await;
    let (finding, other) = (guess(&server, SYDNEY, "alice").await, guess(&server, SYDNEY, "jüri").await);
    let (responder, analyst) =
        (holder_of(&server, "responder").await, holder_of(&server, "pseudonymised_analyst").await);
    server.admin("PUT", "/realms/acme/users/j%C3%BCri/roles/responder", Value::Null).await.ok();
    responder("POST", &format!("{}/status", path(&finding)), json!({"status": "acknowledged"})).await.ok();
    for (part, body, field) in [
        ("status", json!({"status": "resolved"}), "reason"),
        ("status", json!({"status": "closed", "reason": "Done"}), "status"),
        ("status", json!({}), "status"),
        ("assignee", json!({"assignee": "alice"}), "assignee"),
        ("assignee", json!({"assignee": "admin:nobody"}), "assignee"),
        ("notes", json!({"note": "\n"}), "note"),
    ] {
        assert_eq!(act(&server, &finding, part, body).await.json()["field"], field);
    }
    let note = |number: u32| act(&server, &finding, "notes", json!({"note": format!("Called Alice.\nCall {number}")}));
    futures_util::future::join_all((0..3).map(note)).await.iter().for_each(|reply| drop(reply.ok()));
    let id = finding["id"].as_str().unwrap();
    let command =
        ["triage", id, "--realm", "acme", "--assign", "JÜRI", "--status", "resolved", "--reason", "Alice mistyped"];
    let printed = server.cli(&command).ok();
    assert!(printed.contains("jüri") && printed.contains("resolved; Alice mistyped"), "{printed}");
    act(&server, &finding, "assignee", json!({"assignee": "jüri"})).await.ok();

    server.restart().await;
    let case = server.get(&path(&finding)).await.ok();
    assert_eq!((&case["status"], &case["notes"]), (&json!("resolved"), &json!(3)));
    assert_eq!(case["assignee"], format!("user:{}", other["user_id"].as_str().unwrap()));
    let (changed, noted) = ("FindingStatusChanged", "FindingNoted");
    assert_eq!(
        each(&case["history"], "type"),
        json!(["FindingRaised", changed, noted, noted, noted, "FindingAssigned", changed])
    );
    assert_eq!(case["history"][1]["actor"], "admin:responder");
    assert_eq!(each(&findings(&server, "status=resolved").await, "id"), json!([id]));
    assert_eq!(findings(&server, "status=open&rule=guess").await, json!([other]));
    let ocsf = server.get("/events/export?format=ocsf&type=FindingStatusChanged").await.text;
    let ocsf = Value::from_iter(ocsf.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    assert_eq!([each(&ocsf, "status_id"), each(&ocsf, "activity_id")], [json!([2, 4]), json!([2, 3])]);

    let veiled = analyst("GET", &path(&finding), Value::Null).await;
    assert_eq!(veiled.ok()["status"], "resolved");
    for personal in
        ["Alice", "alice", "jüri", SYDNEY, other["user_id"].as_str().unwrap(), finding["user_id"].as_str().unwrap()]
    {
        assert!(!veiled.text.contains(personal), "{personal} in {}", veiled.text);
    }
    server.admin("POST", "/realms", json!({"name": "other"})).await.ok();
    server.get(&path(&finding).replace("acme", "other")).await.problem(404);
}

#[tokio::test]
async fn a_note_is_erased_with_its_person_and_the_finding_can_still_be_worked_on() {
    let server = Server::acme_with(RULE).await;
    let finding = guess(&server, SYDNEY, "alice").await;
    act(&server, &finding, "notes", json!({"note": "Alice Tamm is travelling"})).await.ok();
    server.admin("POST", "/realms/acme/users/alice/erase", json!({"reason": "Asked for"})).await.ok();
    let case = act(&server, &finding, "notes", json!({"note": "Ticket 7"})).await.ok();
    assert_eq!(each(&each(&case["history"], "data"), "note"), json!([null, null, "Ticket 7"]));
}

#[tokio::test]
async fn a_dismissal_suppresses_its_rule_for_a_person_or_a_range_until_a_date_or_until_it_is_undone() {
    let server = Server::acme_with(RULE).await;
    let until = server.runtime.now() + chrono::TimeDelta::days(1);
    let dismissal = |range: Option<&str>| json!({"status": "dismissed", "reason": "A test", "suppress_until": until, "suppress_range": range});
    let (of_alice, of_nobody) = (guess(&server, TALLINN, "alice").await, guess(&server, SYDNEY, "nobody").await);
    for (range, change, field) in [
        (None, json!({}), "suppress_range"),
        (Some("0.0.0.0/0"), json!({}), "suppress_range"),
        (Some(SYDNEY), json!({"status": "resolved"}), "suppress_until"),
        (Some(SYDNEY), json!({"suppress_until": "yesterday"}), "suppress_until"),
        (Some(SYDNEY), json!({"suppress_until": null}), "suppress_until"),
    ] {
        let mut body = dismissal(range);
        body.as_object_mut().unwrap().extend(change.as_object().cloned().unwrap());
        assert_eq!(act(&server, &of_nobody, "status", body).await.json()["field"], field, "{range:?} {change}");
    }
    act(&server, &of_alice, "status", dismissal(None)).await.ok();
    act(&server, &of_nobody, "status", dismissal(Some("203.0.113.0/24"))).await.ok();

    let covered = async |from, name| {
        let finding = guess(&server, from, name).await;
        assert_eq!(finding["status"], if finding["suppressed_by"].is_null() { "open" } else { "dismissed" });
        finding["suppressed_by"].clone()
    };
    assert_eq!(covered("198.51.100.1", "alice").await, of_alice["id"]);
    assert_eq!(covered("203.0.113.99", "jüri").await, of_nobody["id"]);
    assert_eq!(covered(TALLINN, "jüri").await, Value::Null);
    act(&server, &of_alice, "status", json!({"status": "open"})).await.ok();
    assert_eq!(covered(TALLINN, "alice").await, Value::Null);
    server.advance(86_400);
    assert_eq!(covered(SYDNEY, "nobody").await, Value::Null);
}
