//! The analyst's questions of docs/history.md, asked of a history whose answers are known.

use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, holder_of, located, try_login};
use crate::harness::{ALICE, JURI, Server};

const DAY: i64 = 86_400;

/// From Monday 29 January 2074, noon.
async fn two_weeks() -> Server {
    let setup = located();
    setup.clock.advance("2074-01-29T12:00:00Z".parse::<annalist_events::Time>().unwrap() - setup.clock.now());
    let server = setup.start().await;
    for (days_later, from, login) in [
        (0, TALLINN, ALICE),
        (0, TALLINN, ALICE),
        (0, TALLINN, ("alice", "guess")),
        (1, TALLINN, JURI),
        (2, SYDNEY, ("jüri", "guess")),
        (0, SYDNEY, ("jüri", "guess")),
        (4, SYDNEY, ALICE),
        (0, SYDNEY, ("alice", "guess")),
    ] {
        server.advance(days_later * DAY);
        try_login(&server, from, login).await;
    }
    server
}

#[tokio::test]
async fn each_question_is_one_command() {
    let server = two_weeks().await;
    let ask = |command: &str| {
        server.cli(&[&command.split(' ').collect::<Vec<_>>()[..], &["--realm", "acme", "--json"]].concat()).json()
    };
    let id = async |name: &str| server.get(&format!("/realms/acme/users/{name}")).await.ok()["id"].take();
    let (alice, juri) = (id("alice").await, id("j%C3%BCri").await);

    let abroad = ask("logins --client web --new country --since 2074-02-01");
    assert_eq!(
        (each(&abroad["logins"], "username"), each(&abroad["logins"], "country")),
        (json!(["alice"]), json!(["AU"]))
    );
    for (command, rows) in [
        (
            "logins --outcome failure --by week,user_id --top 1",
            json!([{"week": "2074-01-29", "user_id": juri, "count": 2}, {"week": "2074-02-05", "user_id": alice, "count": 1}]),
        ),
        (
            "logins --outcome success --by ip --distinct user_id --min 2",
            json!([{"ip": TALLINN, "count": 3, "distinct": 2}]),
        ),
        (
            "logins --outcome success --by month,client_id,mfa",
            json!([
                {"month": "2074-01", "client_id": "web", "mfa": false, "count": 3},
                {"month": "2074-02", "client_id": "web", "mfa": false, "count": 1},
            ]),
        ),
        (
            "logins --outcome success --by week --distinct user",
            json!([{"week": "2074-01-29", "count": 3, "distinct": 2}, {"week": "2074-02-05", "count": 1, "distinct": 1}]),
        ),
        ("logins --outcome success --distinct user_id", json!([{"count": 4, "distinct": 2}])),
        ("events --client web --type ClientCreated,ClientChanged --by actor", json!([{"actor": "system", "count": 1}])),
    ] {
        assert_eq!(ask(command)["rows"], rows, "{command}");
    }
    let table =
        server.cli(&["logins", "--realm", "acme", "--outcome", "success", "--by", "user", "--distinct", "ip"]).ok();
    assert_eq!(Vec::from_iter(table.lines().nth(1).unwrap().split_whitespace()), ["alice", "3", "2"], "{table}");
}

#[tokio::test]
async fn a_wrong_question_is_refused_and_a_pseudonymised_one_names_nobody() {
    let server = two_weeks().await;
    for (query, words) in [
        ("by=ip&distinct=usr_id", "did you mean `user_id`"),
        ("by=ip&min=0", "from 1 up"),
        ("by=ip&top=-1", "from 1 up"),
        ("by=week,week", "twice"),
        ("new=city", "one of country, ip, device_id"),
    ] {
        let refusal = server.get(&format!("/realms/acme/logins/summary?{query}")).await.problem(400);
        assert!(refusal.contains(words), "{refusal}");
    }
    let analyst = holder_of(&server, "pseudonymised_analyst").await;
    let shared =
        analyst("GET", "/realms/acme/logins/summary?outcome=success&by=ip&distinct=user_id&min=2", Value::Null).await;
    assert_eq!(each(&shared.ok()["rows"], "distinct"), json!([2]));
    assert!(!shared.text.contains(TALLINN), "{}", shared.text);
}

#[tokio::test]
async fn events_are_printed_as_the_export_has_them_in_ocsf() {
    let server = Server::acme().await;
    try_login(&server, TALLINN, ALICE).await;
    let types = "UserCreated,LoginSucceeded,CodeIssued";
    let printed = server.cli(&["events", "--type", types, "--format", "ocsf"]).ok();
    assert!(printed.contains(TALLINN));
    assert_eq!(printed, server.get(&format!("/events/export?format=ocsf&type={types}")).await.text);
}
