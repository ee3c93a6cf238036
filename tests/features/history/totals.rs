//! A count is whole, or says what it lacks.

use annalist::actors;
use annalist_events::{Envelope, Origin, Principal, attempt::AttemptEvent, store::Append};
use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each};
use crate::{
    harness::{ALICE, Server},
    investigation::ask,
};

pub(super) async fn fail_from(server: &Server, addresses: impl Iterator<Item = String>) {
    let failure = AttemptEvent::login_failed("password", "unknown_user", None);
    let write = |ip: String| {
        let origin = Origin::new(ip.parse().unwrap(), Some("x".repeat(400).into()));
        let envelope = Envelope::new(Principal::Anonymous, Some(origin), server.runtime.now()).in_realm(&"acme".into());
        actors::alone(envelope, failure.clone(), server.runtime.now())
    };
    server
        .runtime
        .journal
        .append(Append { writes: addresses.map(write).collect(), consumes: Vec::new() })
        .await
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_pages_of_a_summary_hold_each_group_once_whatever_happens_between_them() {
    let server = Server::acme().await;
    for _ in 0..2 {
        server.advance(86_400);
        fail_from(&server, (0..30).map(|n| format!("10.0.0.{n}")).chain([SYDNEY.into(), SYDNEY.into()])).await;
    }
    for path in ["/realms/acme/logins/summary?since=7d", "/events/summary?type=LoginFailed"] {
        let whole = server.get(&format!("{path}&by=day,ip")).await.ok();
        let (mut rows, mut after) = (Vec::new(), String::new());
        loop {
            let page = server.get(&format!("{path}&by=day,ip&limit=25{after}")).await.ok();
            rows.extend(page["rows"].as_array().unwrap().clone());
            fail_from(&server, ["10.0.0.29".to_owned()].into_iter()).await;
            let Some(next) = page["next"].as_str() else { break };
            after = format!("&after={next}");
        }
        assert_eq!((rows.len(), &rows[0]["ip"]), (62, &json!(SYDNEY)));
        assert_eq!(Value::from(rows), whole["rows"]);
    }
    let first = server.cli(&["logins", "--realm", "acme", "--by", "ip", "--limit", "30", "--json"]).json();
    let rest =
        server.cli(&["logins", "--realm", "acme", "--by", "ip", "--after", first["next"].as_str().unwrap()]).ok();
    assert_eq!(rest.lines().count(), 2, "{rest}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_trace_counts_the_events_that_it_does_not_list() {
    let server = Server::acme().await;
    fail_from(&server, std::iter::repeat_n(SYDNEY.to_owned(), 620)).await;
    let trace = ask(&server, json!({"ip": SYDNEY, "limit": 10})).await.ok();
    assert_eq!([&trace["totals"]["events"], &trace["totals"]["failures"], &trace["addresses"][0]["events"]], [620; 3]);
    assert!(server.cli(&["trace", SYDNEY, "--realm", "acme"]).ok().contains("620 of them failures"));

    let web = server.client("web");
    let token = web.sign_in(&mut server.browser(), ALICE, "openid").await["access_token"].take();
    for number in 0..257 {
        server.client("web").at(&format!("10.1.{}.{}", number / 200, number % 200)).userinfo(&token).await.ok();
    }
    assert_eq!(ask(&server, json!({"token": token})).await.ok()["totals"]["uses"], 257);
}

#[tokio::test]
async fn a_finding_of_reuse_tells_the_thiefs_address_from_the_victims() {
    let server = Server::acme().await;
    let spa = server.client("spa").at(TALLINN);
    let tokens = spa.sign_in(&mut server.browser().at(TALLINN), ALICE, "openid offline_access").await;
    server.client("spa").at(SYDNEY).refresh(&tokens["refresh_token"]).await.ok();
    spa.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    let found = server.get("/realms/acme/findings").await.ok()["findings"][0]["addresses"].take();
    assert_eq!(
        ["token", "ip", "whose"].map(|field| each(&found, field)),
        [json!(["issued", "spent", "reused"]), json!([TALLINN, SYDNEY, TALLINN]), json!(["holder", "other", "holder"])]
    );
    assert!(server.cli(&["findings", "--realm", "acme"]).ok().contains(&format!("spent at {SYDNEY} (other)")));
}

#[tokio::test]
async fn both_forms_of_a_review_know_of_an_expiry_in_a_quiet_hour_and_say_their_moment() {
    let server = Server::acme().await;
    let expires_at = server.runtime.now() + chrono::TimeDelta::minutes(10);
    server.admin("POST", "/realms/acme/users", json!({"username": "guest", "expires_at": expires_at})).await.ok();
    server.advance(3600);
    let csv = server.get("/realms/acme/access-review?format=csv").await.text;
    let line = csv.lines().find(|line| line.starts_with(r#""account""#) && line.contains("guest")).unwrap();
    let as_of = line.rsplit(',').nth(1).unwrap().trim_matches('"');
    assert!(line.contains("user_expired") && as_of.parse::<annalist_events::Time>().unwrap() > expires_at, "{line}");

    let shown = server.get(&format!("/realms/acme/access-review?at={as_of}")).await.ok();
    let is_guest = |row: &&Value| row["kind"] == "account" && row["subject"] == "guest";
    let account = shown["rows"].as_array().unwrap().iter().find(is_guest).unwrap();
    assert_eq!([&account["via"], &shown["as_of"]["time"]], ["user_expired", as_of]);
}
