//! The audit report has the period's figures and no others, and keeps what people typed as text.

use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, findings, holder_of, located, try_login};
use crate::harness::{ALICE, JURI, Reply};

const MARKUP: &str = "<script>alert(1)</script>";

fn rows(report: &Reply, title: &str) -> Vec<Vec<String>> {
    let cells = |part: &str| report.select(&format!("table[aria-label='{title}'] {part}"), None);
    cells("td").chunks(cells("th").len().max(1)).map(<[_]>::to_vec).collect()
}

#[tokio::test]
async fn the_report_has_what_happened_in_its_period() {
    let setup = located();
    setup.clock.advance("2074-01-30T12:00:00Z".parse::<annalist_events::Time>().unwrap() - setup.clock.now());
    let server = setup.start().await;
    let call = async |method: &str, path: &str, body: Value| {
        server.admin(method, &format!("/realms/acme{path}"), body).await.ok()
    };
    try_login(&server, TALLINN, JURI).await;
    server.advance(2 * 86_400);
    let auditor = holder_of(&server, "auditor").await;
    for (from, login) in [(TALLINN, ALICE), (SYDNEY, ("alice", "guess")), (SYDNEY, ALICE)] {
        try_login(&server, from, login).await;
    }
    let travel = findings(&server, "rule=impossible_travel").await[0]["id"].take();
    let travel = travel.as_str().unwrap();
    call("POST", &format!("/findings/{travel}/status"), json!({"status": "dismissed", "reason": MARKUP})).await;
    call("PUT", "/groups/payroll/members/alice", Value::Null).await;
    call("PUT", "/clients/web/assignments/groups/payroll", Value::Null).await;
    call("PATCH", "/users/alice", json!({"claims": {"name": "Alice Kask"}})).await;
    call("PUT", "/users/alice/roles/helpdesk", Value::Null).await;
    call("POST", "/roles", json!({"name": "clerk"})).await;
    call("PUT", "/roles/clerk/holders/alice", Value::Null).await;
    call("PUT", "/clients/spa/assignments/roles/clerk", Value::Null).await;
    call("PATCH", "/groups/payroll", json!({"roles": ["clerk"]})).await;
    // This also waits for the findings to be raised, before the day ends.
    assert_eq!(findings(&server, "rule=role_given").await.as_array().unwrap().len(), 2);
    call("POST", "/users/j%C3%BCri/erase", json!({"reason": "Asked for"})).await;
    server.advance(86_400);
    call("DELETE", "/groups/payroll/members/alice", Value::Null).await;

    let period = "/realms/acme/report?since=2074-02-01&until=2074-02-02";
    let report = server.get(period).await;
    assert_eq!(report.select("dd", None), ["2", "1", "1", "0.0%"], "{}", report.text);
    assert_eq!(report.select("rect title", None), ["2074-02-01: 2", "2074-02-01: 1"]);
    assert_eq!(rows(&report, "By client"), [["web", "2", "0", "0.0%"]]);
    let roles = rows(&report, "Roles held during the period");
    assert_eq!(
        Vec::from_iter(roles.iter().map(|row| &row[..2])),
        [["admin:auditor", "auditor"], ["alice", "helpdesk"]]
    );
    assert!(rows(&report, "Their changes").iter().any(|row| *row == ["admin:bootstrap", "UserChanged", "1"]));
    assert_eq!(
        rows(&report, "By rule"),
        [["impossible_travel", "high", "0", "0", "0", "1"], ["role_given", "medium", "2", "0", "0", "0"]]
    );
    assert_eq!(rows(&report, "Those of high or critical severity")[0][1..], [travel, "alice", "dismissed", "", MARKUP]);
    let access = Vec::from_iter(rows(&report, "Changes, oldest first").iter().map(|row| row[2..].join("|")));
    for given in [
        "GroupJoined|admin:bootstrap|alice||payroll",
        "ClientAssigned|admin:bootstrap||web|payroll",
        "UserRoleGiven|admin:bootstrap|alice||clerk",
        "ClientAssigned|admin:bootstrap||spa|clerk",
        r#"DefinitionChanged|admin:bootstrap|||group; payroll; roles: [] → ["clerk"]"#,
    ] {
        assert!(access.iter().any(|row| row == given), "{access:?}");
    }
    assert!(!access.iter().any(|row| row.starts_with("GroupLeft") || row.starts_with("UserChanged")), "{access:?}");
    assert!(rows(&report, "Erasures and legal holds").iter().any(|row| row[2] == "UserErased"));
    assert!(!report.has("script, link, img") && !report.text.contains("jüri"));

    let checkpoint =
        server.setup.file("checkpoint", report.select("#checkpoint", None)[0].trim_end().to_owned() + "\n");
    server.cli(&["verify", "--checkpoint", &checkpoint]).ok();
    let own = auditor("GET", period, Value::Null).await;
    assert!(own.has("#successes") && !own.has("#checkpoint"));
    server.cli(&["report", "--realm", "acme", "--out", "all.html"]).ok();
    let all = std::fs::read_to_string(server.setup.dir.path().join("all.html")).unwrap();
    assert!(all.contains(r#"<dd id="successes">3</dd>"#) && all.contains("GroupLeft"));
    server.get("/realms/acme/report?since=2075-01-01").await.problem(400);
}
