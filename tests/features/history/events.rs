//! The event search: what it shows, what it refuses, and that it is itself recorded.

use serde_json::{Value, json};

use super::each;
use crate::harness::Server;

async fn reads(server: &Server) -> usize {
    server.events("type=AuditRead").await.len()
}

#[tokio::test]
async fn an_auditor_sees_before_and_after_and_never_a_secret() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme/users/alice", json!({"claims": {"name": "Alice Kask"}})).await.ok();
    let [changed] = server.events("user=ALICE&type=UserChanged").await.try_into().unwrap();
    let change = json!({"before": {"claims.name": "Alice Tamm"}, "after": {"claims.name": "Alice Kask"}});
    assert_eq!(changed["data"], json!({"fields": ["claims.name"], "change": change}));
    assert_eq!([&changed["actor"], &changed["ip"], &changed["outcome"]], ["admin:bootstrap", "127.0.0.1", "success"]);
    assert_eq!(changed.get("session_id"), Some(&Value::Null));

    for path in
        ["/events?limit=1000", "/events/export?format=jsonl", "/events/export?format=csv", "/events/export?format=ocsf"]
    {
        let text = server.get(path).await.text;
        assert!(["PasswordSet", "ClientSecretSet", "KeyAdded"].iter().all(|kind| text.contains(kind)), "{path}");
        assert!(
            !["argon2", "web-secret", "ledger-secret", "private_key\""].iter().any(|secret| text.contains(secret)),
            "{path}"
        );
    }
}

#[tokio::test]
async fn pages_cover_the_log_once_in_either_order() {
    let server = Server::acme().await;
    let all = each(&server.events("realm=acme&type=ClientCreated,UserCreated").await.into(), "position");
    for order in ["oldest", "newest"] {
        let (mut found, mut after) = (Vec::new(), String::new());
        loop {
            let query = format!("/events?type=ClientCreated&type=UserCreated&limit=2&order={order}{after}");
            let page = server.get(&query).await.ok();
            assert_eq!(page["events"].as_array().unwrap().len(), 2);
            found.extend(each(&page["events"], "position").as_array().unwrap().clone());
            let Some(next) = page["next"].as_u64() else { break };
            after = format!("&after={next}");
        }
        if order == "newest" {
            found.reverse();
        }
        assert_eq!(json!(found), all);
    }
}

#[tokio::test]
async fn a_misspelt_filter_is_an_error_and_never_an_unfiltered_answer() {
    let server = Server::acme().await;
    for (path, status, advice) in [
        ("/events?usr=alice", 400, "did you mean `user`?"),
        ("/events?type=LoginFaild", 400, "did you mean `LoginFailed`?"),
        ("/events?user=", 400, "user is empty"),
        ("/events?user=alice&user=bob", 400, "user is given twice"),
        ("/events?user=nobody", 404, "no user has the name or id"),
        ("/events?realm=acne", 404, "acme"),
        ("/events?session=1", 400, "is not a session id"),
        ("/events?after=-1", 400, "is not a position"),
        ("/events?limit=1001", 400, "from 1 to 1000"),
        ("/events?since=01/02/2026", 400, "either the day or the month"),
        ("/events?since=1h&until=2h", 400, "since is later than until"),
        ("/events?since=2026-03-01&until=2026-03-01", 400, "until is not included"),
        ("/events?outcome=step", 400, "unknown outcome"),
        ("/events?actor=nobody", 404, "no user has the name or id"),
        ("/events/summary?after=7", 400, "after must be a page's next"),
        ("/events/export?format=parqet", 400, "did you mean `parquet`?"),
        ("/realms/acme/logins?outcome=failed", 400, "did you mean `failure`?"),
        ("/realms/acme/logins?ip=10.0.0.0/33", 400, "is not an address or a range"),
        ("/realms/acme/logins?country=Estonia", 400, "two-letter code"),
        ("/realms/acme/logins?type=LoginFailed", 400, "unknown parameter"),
        ("/realms/acme/logins/summary?by=contry", 400, "did you mean `country`?"),
        ("/realms/acme/logins/summary?by=day&tz=Europe/Talinn", 400, "did you mean `Europe/Tallinn`?"),
        ("/realms/acme/logins/dormant", 400, "since is needed"),
        ("/realms/acme/findings?rule=bruteforce", 400, "did you mean `brute_force`?"),
    ] {
        let detail = server.get(path).await.problem(status);
        assert!(detail.contains(advice), "{path}: {detail}");
    }
    assert!(server.get(&format!("/events?client={}", "x".repeat(2049))).await.problem(400).contains("2048 bytes"));
}

#[tokio::test]
async fn each_kind_of_read_is_recorded_with_who_asked_for_what() {
    let server = Server::acme().await;
    for path in ["logins?user=alice", "logins/summary?by=day", "logins/dormant?since=1d", "logins/export", "findings"] {
        assert_eq!(server.get(&format!("/realms/acme/{path}")).await.status, 200);
    }
    let reads = Value::from(server.events("type=AuditRead").await);
    let actions = ["logins.search", "logins.summary", "logins.dormant", "logins.export", "findings.search"];
    assert_eq!(each(&each(&reads, "data"), "action"), json!(actions));
    assert_eq!(reads[0]["data"]["query"], json!({"realm": "acme", "user": "alice"}));
    assert_eq!(reads[0]["actor"], "admin:bootstrap");
    assert_eq!(reads[0]["user_id"], server.events("user=alice").await[0]["user_id"]);
}

#[tokio::test]
async fn further_pages_add_no_event_but_after_alone_hides_no_search() {
    let server = Server::acme().await;
    // Each count is a search too, which the next count sees.
    let mut expected = reads(&server).await;
    for (query, wait_seconds, is_recorded) in [
        ("realm=acme&limit=1", 0, true),
        ("realm=acme&limit=5&after=3", 0, false),
        ("realm=acme&limit=1", 0, true),
        ("client=web&after=0", 0, true),
        ("client=nobody-at-all&after=0", 0, true),
        ("client=nobody-at-all&after=0", 3601, false),
        ("realm=acme&after=3", 0, true),
    ] {
        server.advance(wait_seconds);
        server.get(&format!("/events?{query}")).await.ok();
        expected += 1 + usize::from(is_recorded);
        assert_eq!(reads(&server).await, expected, "{query}");
    }
}
