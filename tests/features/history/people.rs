//! Finding people by any name that they have had, and by what they did.

use annalist_events::{Envelope, Origin, Principal, Stream, user::UserEvent};
use serde_json::{Value, json};

use super::{SYDNEY, TALLINN, each, try_login};
use crate::{
    factors::Phone,
    harness::{ACME, ALICE, Reply, Server, Setup, http},
    investigation::ask,
};

const OFFICE: &str = "198.51.100.99";

async fn count(server: &Server, query: &str) -> usize {
    server.get(&format!("/realms/acme/logins?{query}")).await.ok()["logins"].as_array().unwrap().len()
}

#[tokio::test]
async fn a_name_finds_its_owners_logins_after_a_change_and_a_removal() {
    let server = Server::acme().await;
    try_login(&server, TALLINN, ("Alice@acme.example", "a slip")).await;
    try_login(&server, TALLINN, ("alice@acme.example", ALICE.1)).await;
    assert_eq!(count(&server, "username=alice@acme.example").await, 2);

    server.admin("PATCH", "/realms/acme/users/alice", json!({"username": "alicia"})).await.ok();
    try_login(&server, TALLINN, ("alicia", ALICE.1)).await;
    try_login(&server, SYDNEY, ("alice", "a guess")).await;
    server.admin("DELETE", "/realms/acme/users/alicia", Value::Null).await.ok();
    for (query, rows) in [
        ("username=alice", 3),
        ("username=alicia", 1),
        ("username=alice@acme.example", 3),
        ("user=alice@acme.example", 3),
        ("user=alicia", 3),
        ("user=alice", 4),
    ] {
        assert_eq!(count(&server, query).await, rows, "{query}");
    }
    assert_eq!(server.events("realm=acme&user=alice&type=UserDeleted").await.len(), 1);

    let successor = server.admin("POST", "/realms/acme/users", json!({"username": "alice"})).await.ok();
    assert_eq!(count(&server, "user=alice").await, 0);
    server.admin("DELETE", "/realms/acme/users/alice", Value::Null).await.ok();
    let ambiguous = server.get("/events?realm=acme&user=alice").await.problem(400);
    assert!(ambiguous.contains(successor["id"].as_str().unwrap()), "{ambiguous}");
}

/// Olga, who lives in the realm `ops`, has disabled Alice from the office. Gives Olga's id.
async fn changed_from_another_realm() -> (Server, String) {
    let server = Setup::new(&[ACME, "[realm]\nname = \"ops\"\n[[users]]\nusername = \"olga\"\n"]).start().await;
    try_login(&server, TALLINN, ALICE).await;
    let olga = olga_does(&server, "alice", UserEvent::UserDisabled {}).await;
    (server, olga)
}

async fn olga_does(server: &Server, to: &str, event: UserEvent) -> String {
    let id = async |path: &str| server.get(path).await.ok()["id"].as_str().unwrap().parse().unwrap();
    let (olga, user) = (id("/realms/ops/users/olga").await, id(&format!("/realms/acme/users/{to}")).await);
    let origin = Origin::new(OFFICE.parse().unwrap(), None);
    let envelope = Envelope::new(Principal::User(olga), Some(origin), server.runtime.now()).in_realm(&"acme".into());
    let (stream, envelope) = (Stream::of::<UserEvent>(user), Envelope { user_id: Some(user), ..envelope });
    server.runtime.journal.write(annalist::actors::onto(stream, envelope, event, server.runtime.now())).await.unwrap();
    olga.to_string()
}

#[tokio::test]
async fn an_administrators_changes_are_found_by_who_made_them() {
    let (server, olga) = changed_from_another_realm().await;
    for query in
        ["actor=olga", "realm=acme&actor=olga", &format!("actor=user:{olga}"), &format!("realm=acme&user={olga}")]
    {
        assert_eq!(each(&server.events(query).await.into(), "type"), json!(["UserDisabled"]), "{query}");
    }
    let hers = server.events("user=olga&except=AuditRead,FileEntryApplied").await;
    assert_eq!(each(&hers.into(), "type"), json!(["UserCreated", "UserDisabled"]));
    assert_eq!(server.events("actor=system&type=UserCreated").await.len(), 3);
    let by_actor = server.get("/events/summary?type=UserDisabled&by=actor").await.ok();
    assert_eq!(by_actor["rows"], json!([{"actor": format!("user:{olga}"), "count": 1}]));
    assert_eq!(by_actor["usernames"][&olga], "olga");
    assert!(server.cli(&["events", "--actor", "olga"]).ok().lines().nth(1).unwrap().ends_with("olga"));

    let trace = server.admin("POST", "/realms/ops/trace", json!({"user": "olga"})).await.ok();
    assert!(each(&trace["events"], "type").as_array().unwrap().contains(&json!("UserDisabled")), "{trace}");
    assert_eq!(each(&trace["addresses"], "ip"), json!([OFFICE]));
    assert_eq!(each(&ask(&server, json!({"user": "alice"})).await.ok()["addresses"], "ip"), json!([TALLINN]));
}

#[tokio::test]
async fn someone_of_another_realm_is_named_only_to_a_reader_of_that_realm_too() {
    let (server, olga) = changed_from_another_realm().await;
    let group = Some("customers".to_owned());
    olga_does(&server, "jüri", UserEvent::GroupJoined { group_id: group.clone(), name: group, expires_at: None }).await;
    let paths =
        ["/events?realm=acme&type=UserDisabled", "/realms/acme/users/alice/diff?from=0", "/realms/acme/access-review"];
    let expires_at = server.runtime.now() + chrono::TimeDelta::days(1);
    let order = json!({"name": "local", "owner": "SOC", "role": "auditor", "realm": "acme", "expires_at": expires_at});
    let token = server.admin("POST", "/tokens", order).await.ok()["token"].take();
    let locally = async |path: &str| {
        Reply::of(http().get(format!("{}/admin/v1{path}", server.url)).bearer_auth(token.as_str().unwrap())).await
    };
    for path in paths {
        assert_eq!(server.get(path).await.ok()["usernames"][&olga], "olga", "{path}");
        assert_eq!(locally(path).await.ok()["usernames"][&olga], Value::Null, "{path}");
    }
    locally("/events?actor=olga").await.problem(404);
    assert_eq!(locally("/log/status").await.ok()["size"], Value::Null);
    assert!(server.get("/log/status").await.ok()["size"].is_u64());
}

#[tokio::test]
async fn a_diff_shows_a_new_password_and_a_new_authenticator_and_never_their_secrets() {
    let server = Server::acme().await;
    let changes = async |from: u64| server.get(&format!("/realms/acme/users/alice/diff?from={from}")).await.ok();
    let of =
        |diff: &Value, field: &str| diff["changes"].as_array().unwrap().iter().find(|it| it["field"] == field).cloned();
    let start = server.runtime.log.head().size();
    Phone::of_alice(&server).await;
    assert_eq!(of(&changes(start).await, "factors").unwrap()["after"], json!(["totp"]));

    let enrolled = server.runtime.log.head().size();
    let seed = annalist_events::Secret::new("ANOTHERSEED");
    crate::factors::happen_to_alice(&server, UserEvent::TotpAdded { seed: Some(seed), parameters: Default::default() })
        .await;
    server.admin("PATCH", "/realms/acme/users/alice", json!({"password": "a wholly different phrase"})).await.ok();
    let diff = changes(enrolled).await;
    for field in ["totp_added_at", "password_set_at"] {
        let change = of(&diff, field).expect(field);
        assert!(change["before"].is_string() && change["after"].as_str() > change["before"].as_str(), "{change}");
    }
    assert!(!["ANOTHERSEED", "argon2"].iter().any(|secret| diff.to_string().contains(secret)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_person_is_found_by_name_to_be_traced_exported_and_erased() {
    let server = Server::acme().await;
    let erase = async |name: &str| {
        server.admin("POST", &format!("/realms/acme/users/{name}/erase"), json!({"reason": "request"})).await
    };
    let id = server.admin("PATCH", "/realms/acme/users/alice", json!({"username": "alicia"})).await.ok()["id"].take();
    erase("alice").await.problem(404);
    server.admin("DELETE", "/realms/acme/users/alicia", Value::Null).await.ok();
    server.get("/realms/acme/users/alicia").await.problem(404);
    for name in ["alice", "Alicia", "alice@acme.example"] {
        let export = server.get(&format!("/realms/acme/users/{name}/export")).await.ok();
        assert!(export.to_string().contains(id.as_str().unwrap()));
        assert_eq!(server.admin("POST", "/realms/acme/trace", json!({"find": name})).await.ok()["user_id"], id);
    }

    let namesake = json!({"username": "alice", "claims": {"email": "unproved@acme.example"}});
    server.admin("POST", "/realms/acme/users", namesake).await.ok();
    server.admin("DELETE", "/realms/acme/users/alice", Value::Null).await.ok();
    assert!(erase("alice").await.problem(409).contains("several people"));
    assert!(erase("unproved@acme.example").await.problem(409).contains("not verified"));
    assert_eq!(erase("alicia").await.ok()["user_id"], id);
    server.get("/realms/acme/users/alicia/export").await.problem(404);
}

#[tokio::test]
async fn listing_accounts_or_sessions_is_recorded() {
    let server = Server::acme().await;
    let alice = server.get("/realms/acme/users?q=alic").await.ok()["users"][0]["id"].take();
    server.get("/realms/acme/users/alice/sessions").await.ok();
    server.get("/realms/acme/users/alice/grants").await.ok();
    let reads = server.events("type=AuditRead").await;
    let read = |action: &str| reads.iter().find(|read| read["data"]["action"] == action).expect(action);
    assert_eq!(read("users.list")["data"]["query"], json!({"q": true}));
    assert_eq!([&read("user.sessions")["user_id"], &read("user.grants")["user_id"]], [&alice; 2]);
}
