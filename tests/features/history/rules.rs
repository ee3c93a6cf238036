//! A realm's own detection rules: live, replayed, tried before saving, and refused with a cause.

use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, findings, holder_of, located, try_login};
use crate::harness::{ACME, ALICE, JURI, Server};

const RULES: &str = "/realms/acme/rules";

/// The `[[rules]]` tables of the manual.
fn documented() -> String {
    let blocks = include_str!("../../../docs/detections.md").split("```toml\n").skip(1);
    blocks.filter_map(|block| block.split("```").next()).filter(|block| block.starts_with("[[rules]]")).collect()
}

#[tokio::test]
async fn the_manuals_rules_find_what_it_says_and_nothing_in_an_ordinary_day() {
    let server = located().start().await;
    let file = format!("{ACME}\n{}", documented());
    server.apply(&file).await.ok();
    let saved_on_windows = file.replace('\n', "\r\n");
    assert_eq!(server.apply(&saved_on_windows).await.ok()["changes"], json!([]));
    let patch = async |change: Value| server.admin("PATCH", "/realms/acme/clients/web", change).await.ok();
    let come_and_go = async || {
        server.admin("POST", "/realms/acme/users", json!({"username": "guest"})).await.ok();
        server.admin("DELETE", "/realms/acme/users/guest", Value::Null).await.ok();
    };
    try_login(&server, TALLINN, ALICE).await;
    patch(json!({"client_name": "Other"})).await;
    for _ in 0..4 {
        come_and_go().await;
    }
    assert_eq!(findings(&server, "").await, json!([]));

    come_and_go().await;
    assert_eq!(findings(&server, "").await[0]["positions"].as_array().unwrap().len(), 5);
    try_login(&server, SYDNEY, JURI).await;
    assert_eq!(each(&findings(&server, "").await, "rule"), json!(["many_deletions", "from_abroad"]));
    patch(json!({"redirect_uris": ["https://elsewhere.example/"]})).await;
    assert_eq!(each(&findings(&server, "severity=high").await, "rule"), json!(["redirect_changed"]));
}

#[tokio::test]
async fn a_rule_counts_from_when_it_is_added_and_a_trial_or_a_replay_sees_the_past() {
    let mut server = located().start().await;
    let rule = json!({
        "name": "abroad", "severity": "critical", "description": "Guesses from afar.", "count": 2, "by": "ip",
        "when": "event.type == 'LoginFailed' && event.country != 'EE' && !event.ip.inCidr('10.0.0.0/8')",
    });
    for from in [SYDNEY, TALLINN, TALLINN, "10.1.2.3", "10.1.2.3", SYDNEY] {
        try_login(&server, from, ("nobody", "guess")).await;
    }
    let failures = each(&server.events(&format!("type=LoginFailed&ip={SYDNEY}")).await.into(), "position");
    let tried =
        server.admin("POST", "/realms/acme/findings/trial?since=1h", rule.clone()).await.ok()["findings"].take();
    assert_eq!((each(&tried, "positions"), each(&tried, "status")), (json!([failures]), json!([null])));
    let analyst = holder_of(&server, "pseudonymised_analyst").await;
    analyst("POST", "/realms/acme/findings/trial", rule.clone()).await.problem(403);

    server.admin("POST", RULES, rule).await.ok();
    assert_eq!(findings(&server, "replay=true&rule=abroad").await, tried);
    try_login(&server, SYDNEY, ("alice", "guess")).await;
    assert_eq!(findings(&server, "rule=abroad").await, json!([]));
    server.restart().await;
    for _ in 0..2 {
        try_login(&server, SYDNEY, ("alice", "guess")).await;
    }
    let live = findings(&server, "severity=critical").await;
    assert_eq!([each(&live, "ip"), each(&live, "user_id")], [json!([SYDNEY]), json!([null])]);

    server.admin("DELETE", &format!("{RULES}/abroad"), Value::Null).await.ok();
    assert_eq!(findings(&server, "rule=abroad").await, live);
    assert_eq!(live[0]["description"], "Guesses from afar.");
    let ocsf = server.get("/events/export?type=FindingRaised&format=ocsf").await.text;
    let mut ocsf = ocsf.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    assert_eq!(ocsf.find(|record| record["finding_info"]["title"] == "abroad").unwrap()["severity_id"], 5);
}

#[tokio::test]
async fn a_rule_that_matches_everything_does_not_feed_itself_or_fill_the_log() {
    let server = Server::acme().await;
    server.admin("POST", RULES, json!({"name": "all", "when": "event.type != 'AuditRead'"})).await.ok();
    let batch = server.client("batch");
    batch.client_credentials().await.ok();
    for _ in 0..2 {
        assert_eq!(each(&findings(&server, "").await, "client_id"), json!(["batch"]));
    }
    for _ in 0..130 {
        batch.client_credentials().await.ok();
    }
    let found = findings(&server, "limit=1000").await;
    let minutes: Vec<_> = found.as_array().unwrap().iter().map(|it| &it["time"].as_str().unwrap()[..16]).collect();
    let most = minutes.chunk_by(|one, next| one == next).map(<[_]>::len).max().unwrap();
    assert!(most <= 60 && minutes.len() >= 60, "{minutes:?}");
}

#[tokio::test]
async fn a_rule_that_could_never_work_is_refused_with_its_cause() {
    let server = Server::acme().await;
    for (field, value, words) in [
        ("when", json!("event.type == 'LoginFaild'"), "did you mean `LoginFailed`"),
        ("when", json!("event.clientid == 'web'"), "did you mean `client_id`"),
        ("when", json!("evnt.type == 'LoginFailed'"), "did you mean `event`"),
        ("when", json!("event.actor.beginsWith('admin:')"), "no function `beginsWith`"),
        ("when", json!("event.ip.inCidr('10.0.0/8')"), "not a range"),
        ("when", json!("event.type = 'LoginFailed'"), "is not CEL"),
        ("when", json!("event.actor"), "true or false"),
        ("when", json!(" "), "must not be empty"),
        ("name", json!("brute_force"), "built-in"),
        ("name", json!("a/b"), "letters, digits"),
        ("by", json!("ip,usr_id"), "did you mean `user_id`"),
        ("within_minutes", json!(1441), "up to 1440"),
        ("count", Value::Null, "is needed"),
        ("severity", json!("grave"), "severity"),
    ] {
        let mut rule = json!({"name": "own", "when": "true", "count": 2, "by": "ip"});
        rule[field] = value;
        let refusal = server.admin("POST", RULES, rule).await;
        assert!(refusal.problem(400).contains(words) && refusal.json()["field"] == field, "{}", refusal.text);
    }
    let refusal =
        server.apply("[realm]\nname = 'other'\n\n[[rules]]\nname = 'own'\nwhen = 'event.typ'").await.problem(400);
    assert!(refusal.starts_with("line 6: rule `own`: when:"), "{refusal}");
}
