//! Login history, from real sign-ins to rows, counts and dormant accounts.

use annalist::actors;
use annalist_events::{Envelope, Stream, user::UserEvent};
use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, located, try_login};
use crate::harness::{ACME, ALICE, JURI, Server, Setup};

async fn busy_server() -> Server {
    let server = located().start().await;
    try_login(&server, TALLINN, ("alice", "not her password")).await;
    try_login(&server, TALLINN, ALICE).await;
    server.advance(7200);
    try_login(&server, SYDNEY, ("Mallory", "guess")).await;
    try_login(&server, "2001:db8::1", ("jüri", "not his password")).await;
    server
}

async fn logins(server: &Server, query: &str) -> Value {
    server.get(&format!("/realms/acme/logins?{query}")).await.ok()["logins"].take()
}

#[tokio::test]
async fn sign_ins_are_found_by_each_filter_newest_first() {
    let server = busy_server().await;
    let all = logins(&server, "").await;
    assert_eq!(each(&all, "outcome"), json!(["failure", "failure", "success", "failure"]));
    assert_eq!(each(&all, "country"), json!([null, "AU", "EE", "EE"]));
    let fields = ["username", "method", "client_id", "ip", "user_agent"].map(|field| &all[2][field]);
    assert_eq!(fields, ["alice", "password", "web", TALLINN, "Firefox/140"]);

    let unknown = format!("reason={}", all[1]["reason"].as_str().unwrap());
    let session = format!("session={}", all[2]["session_id"].as_str().unwrap());
    for (query, rows) in [
        ("user=alice@acme.example", &[2, 3][..]),
        ("user=mallory", &[1]),
        ("username=MALLORY", &[1]),
        ("ip=192.0.2.0/24&outcome=failure", &[3]),
        ("ip=2001:db8::/32", &[0]),
        ("country=au", &[1]),
        ("since=1h&method=password&client=web", &[0, 1]),
        ("until=1h&limit=1", &[2]),
        ("client=spa", &[]),
        ("method=passkey", &[]),
        (&unknown, &[1]),
        (&session, &[2]),
    ] {
        assert_eq!(logins(&server, query).await, Value::from_iter(rows.iter().map(|row| all[row].clone())), "{query}");
    }
    assert!(server.get("/realms/acme/logins?method=pasword").await.problem(400).contains("mean `password`?"));
}

#[tokio::test]
async fn sign_ins_are_counted_and_idle_accounts_listed() {
    let server = busy_server().await;
    let summary = async |query: &str| server.get(&format!("/realms/acme/logins/summary?{query}")).await.ok();
    let rows = json!([{"outcome": "failure", "client_id": "web", "count": 3}, {"outcome": "success", "client_id": "web", "count": 1}]);
    assert_eq!(summary("by=outcome,client_id").await, json!({"rows": rows, "truncated": false}));
    let top = summary("by=ip&limit=1").await;
    assert_eq!([&top["rows"], &top["truncated"]], [&json!([{"ip": TALLINN, "count": 2}]), &json!(true)]);
    assert_eq!(summary("country=FI").await["rows"], json!([{"count": 0}]));
    let hours = summary("by=hour&tz=Asia/Kolkata&outcome=success").await;
    assert!(hours["rows"][0]["hour"].as_str().unwrap().ends_with(":00:00+05:30"), "{hours}");

    let dormant = async |since: &str| {
        server.get(&format!("/realms/acme/logins/dormant?since={since}")).await.ok()["users"].take()
    };
    assert_eq!(each(&dormant("1d").await, "username"), json!([JURI.0]));
    let mut both = dormant("1h").await;
    both.as_array_mut().unwrap().sort_by_key(|account| account["username"].to_string());
    assert_eq!(each(&both, "last_login"), json!([logins(&server, "outcome=success").await[0]["time"], null]));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_erased_person_still_counts_but_is_no_longer_shown() {
    let server = busy_server().await;
    logins(&server, "username=alice").await;
    let id = server.events("user=alice").await[0]["user_id"].as_str().unwrap().to_owned();
    let envelope = Envelope { user_id: id.parse().ok(), ..server.runtime.own_envelope().in_realm(&"acme".into()) };
    let erased = actors::onto(
        Stream::of::<UserEvent>(&id),
        envelope,
        UserEvent::UserErased { reason: None },
        server.runtime.now(),
    );
    server.runtime.journal.write(erased).await.unwrap();

    assert_eq!(each(&logins(&server, &format!("user={id}")).await, "ip"), json!([null, null]));
    let [login] = server.events("type=LoginSucceeded").await.try_into().unwrap();
    assert_eq!((&login["erased"], &login["data"]["username"]), (&json!(["origin", "username"]), &Value::Null));
    for path in ["/events/export", "/realms/acme/logins/export"] {
        let text = server.get(path).await.text.to_lowercase();
        assert!(text.contains(&id) && !text.contains("alice") && !text.contains(TALLINN), "{text}");
    }
}

#[tokio::test]
async fn a_file_that_is_no_geo_database_stops_the_start() {
    let setup = Setup::new(&[ACME]);
    let path = setup.file("city.mmdb", "not a database");
    let said = setup.cli(&["serve", "--listen", "127.0.0.1:0", "--geo-database", &path]).failed();
    assert!(said.contains("city.mmdb as a MaxMind database"), "{said}");
}
