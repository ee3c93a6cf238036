//! What the admin API offers for the console's sake.

use serde_json::{Value, json};

use super::{Visitor, bootstrap, token};
use crate::harness::{ACME, ALICE, Server, Setup, eventually};

const OTHER: &str = "[realm]\nname = \"other\"\n[[users]]\nusername = \"olga\"\n";

#[tokio::test]
async fn a_reason_is_recorded_with_its_change_and_a_bad_one_stops_the_change() {
    let server = Server::acme().await;
    let mut visitor = bootstrap(&server).await;
    for bad in ["%20", "a%0Ab", "%FF"] {
        visitor.browser.headers.insert("annalist-reason", bad.into());
        let refused = visitor.send("DELETE", "/realms/acme/users/alice", Value::Null).await;
        assert_eq!((refused.status, &refused.json()["field"]), (400, &json!("reason")), "{bad}");
    }
    visitor.browser.headers.insert("annalist-reason", "t%C3%B6%C3%B6lt%20lahkunud".into());
    visitor.send("DELETE", "/realms/acme/users/alice", Value::Null).await.ok();
    let events = server.events("realm=acme&type=ReasonStated,UserDeleted").await;
    let [reason, deleted] = &events[..] else { panic!("{events:?}") };
    assert_eq!(reason["data"]["reason"], "töölt lahkunud");
    assert_eq!([&reason["correlation_id"], &reason["user_id"]], [&deleted["correlation_id"], &deleted["user_id"]]);
}

#[tokio::test]
async fn a_name_that_is_taken_is_a_problem_of_its_field() {
    let server = Server::acme().await;
    server.admin("POST", "/realms/acme/organizations", json!({ "code": "hq" })).await.ok();
    for (path, field, body) in [
        ("/realms", "name", json!({ "name": "acme" })),
        ("/realms/acme/users", "username", json!({ "username": "Alice" })),
        (
            "/realms/acme/users",
            "claims.email",
            json!({ "username": "al", "claims": { "email": "alice@acme.example" } }),
        ),
        ("/realms/acme/organizations", "code", json!({ "code": "hq" })),
        ("/realms/acme/clients", "client_id", json!({ "client_id": "web", "grant_types": ["client_credentials"] })),
    ] {
        let refused = server.admin("POST", path, body).await;
        assert_eq!((refused.status, &refused.json()["field"]), (409, &json!(field)), "{path}");
    }
}

#[tokio::test]
async fn users_are_found_by_part_of_a_name_by_group_and_by_standing() {
    let server = Server::acme().await;
    server.admin("PUT", "/realms/acme/users/jüri/hold", json!({ "reason": "case 7" })).await.ok();
    for (query, expected) in [
        ("q=ŠOKO", &["jüri"][..]),
        ("q=acme.example", &["alice", "jüri"]),
        ("group=customers", &["alice"]),
        ("standing=held", &["jüri"]),
        ("standing=held&group=customers", &[]),
        ("organization=none", &[]),
    ] {
        let page = server.get(&format!("/realms/acme/users?{query}")).await.ok();
        let mut names: Vec<_> =
            page["users"].as_array().unwrap().iter().map(|it| it["username"].as_str().unwrap()).collect();
        names.sort_unstable();
        assert_eq!((&names[..], &page["next"]), (expected, &Value::Null), "{query}");
    }
    assert!(server.get("/realms/acme/users?standing=helt").await.problem(400).contains("held"));
}

#[tokio::test]
async fn a_removed_account_is_listed_while_it_is_held_or_awaits_erasure() {
    let server = Server::acme().await;
    server.admin("PATCH", "/realms/acme", json!({ "erasure_delay_days": 30 })).await.ok();
    for (name, method, act) in [("alice", "PUT", "hold"), ("jüri", "POST", "erase")] {
        let user = server.get(&format!("/realms/acme/users/{name}")).await.ok();
        let path = format!("/realms/acme/users/{}", user["id"].as_str().unwrap());
        server.admin("DELETE", &path, Value::Null).await.ok();
        let acted = server.admin(method, &format!("{path}/{act}"), json!({ "reason": "case 7" })).await;
        assert!(acted.status < 300, "{act}");
    }
    for (standing, name) in [("held", "alice"), ("erasing", "jüri")] {
        let page = server.get(&format!("/realms/acme/users?standing={standing}")).await.ok();
        let [user] = &page["users"].as_array().unwrap()[..] else { panic!("{page}") };
        assert_eq!((&user["username"], &user["deleted"]), (&json!(name), &json!(true)));
    }
}

#[tokio::test]
async fn the_status_gives_the_last_verification_and_the_last_checkpoint() {
    let quiet = Server::acme().await;
    let status = quiet.get("/log/status").await.ok();
    assert_eq!((&status["size"], &status["checkpoint"]), (&json!(quiet.runtime.log.head().size()), &Value::Null));

    let setup = Setup::new(&[ACME]);
    let folder = setup.dir.path().join("checkpoints").display().to_string();
    let server = setup.flags(&["--verify-interval", "1", "--checkpoint-dir", &folder]).start().await;
    let status = eventually("a verification and a checkpoint", async || {
        Some(server.get("/log/status").await.ok())
            .filter(|it| it["verification"].is_object() && it["checkpoint"].is_object())
    });
    let status = status.await;
    assert_eq!((&status["verification"]["intact"], &status["checkpoint"]["to"]), (&json!(true), &json!("directory")));
}

#[tokio::test]
async fn events_are_counted_and_fetched_by_position_within_the_callers_realm() {
    let server = Setup::new(&[ACME, OTHER]).start().await;
    server.client("web").sign_in(&mut server.browser().at("203.0.113.9"), ALICE, "openid").await;
    let login = server.events("type=LoginSucceeded").await.remove(0);
    let (alice, foreign) = (login["user_id"].as_str().unwrap(), server.events("user=olga").await.remove(0));
    let mut analyst = Visitor::with_token(&server, &token(&server, "analyst", Some("acme")).await).await;
    let summary = "/events/summary?type=LoginSucceeded,ConsentGiven&by=day,ip,user_id,client_id";
    let counted = analyst.send("GET", summary, Value::Null).await.ok();
    let day = &login["time"].as_str().unwrap()[..10];
    let row = json!({ "day": day, "ip": "203.0.113.9", "user_id": alice, "client_id": "web", "count": 2 });
    assert_eq!((&counted["rows"], &counted["usernames"]), (&json!([row]), &json!({ alice: "alice" })));
    let cut = analyst.send("GET", "/events/summary?by=hour,type,outcome&limit=1", Value::Null).await.ok();
    assert_eq!((cut["rows"].as_array().unwrap().len(), &cut["truncated"]), (1, &json!(true)));

    let at = format!("/events/at?positions={},{},0,999999", login["position"], foreign["position"]);
    assert_eq!(analyst.send("GET", &at, Value::Null).await.ok()["events"], json!([login]));
    analyst.send("GET", "/events/at?positions=1,x", Value::Null).await.problem(400);

    let mut veiled = Visitor::with_token(&server, &token(&server, "pseudonymised_analyst", None).await).await;
    for path in [summary, &at, "/events?type=LoginSucceeded"] {
        let answer = veiled.send("GET", path, Value::Null).await.ok().to_string();
        assert!(["alice", alice, "203.0.113.9"].iter().all(|told| !answer.contains(told)), "{answer}");
    }
}
