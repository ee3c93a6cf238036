//! Groups as entities, and finding people.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{act, call, each, is_let_in, patch, read, send};
use crate::harness::{ALICE, Server};

#[tokio::test]
async fn naming_a_group_creates_it_and_it_can_still_be_defined() {
    let server = Server::acme().await;
    call(&server, "POST", "import", json!({ "users": [{ "username": "mia", "groups": ["imported"] }] })).await.ok();
    patch(&server, "clients/web", json!({ "assigned_groups": ["assigned"] })).await;
    call(&server, "PATCH", "users/alice", json!({ "groups": ["refused"], "username": "" })).await.problem(400);
    assert_eq!(each(&read(&server, "groups").await["groups"], "name"), ["assigned", "customers", "imported"]);

    let definition = json!({ "name": "customers", "description": "They pay" });
    call(&server, "POST", "groups", definition.clone()).await.ok();
    call(&server, "POST", "groups", definition).await.problem(409);
    assert_eq!(each(&read(&server, "groups/customers/members").await["users"], "username"), ["alice"]);
    for (method, path) in [
        ("GET", "groups/typo/members"),
        ("DELETE", "groups/typo/members/alice"),
        ("DELETE", "clients/web/assignments/groups/typo"),
    ] {
        send(&server, method, path).await.problem(404);
    }
}

#[tokio::test]
async fn a_renamed_group_keeps_its_id_members_assignments_and_tokens() {
    let server = Server::acme().await;
    let (web, id) = (server.client("web"), read(&server, "groups/customers").await["id"].take());
    patch(&server, "clients/web", json!({ "assigned_groups": ["customers"], "scope": "openid groups" })).await;
    let token = web.sign_in(&mut server.browser(), ALICE, "openid groups").await["access_token"].take();
    let position = server.runtime.log.head().size();

    assert_eq!(patch(&server, "groups/customers", json!({ "name": "clients" })).await["id"], id);
    assert_eq!(web.userinfo(&token).await.ok()["groups"], json!(["clients"]));
    assert_eq!(read(&server, "clients/web").await["assigned_groups"], json!(["clients"]));
    assert_eq!(read(&server, &format!("users/alice?at={position}")).await["groups"], json!(["customers"]));

    assert_ne!(call(&server, "POST", "groups", json!({ "name": "customers" })).await.ok()["id"], id);
    assert_eq!(read(&server, "groups/customers/members").await["users"], json!([]));
    call(&server, "PATCH", "groups/customers", json!({ "name": "clients" })).await.problem(409);
}

#[tokio::test]
async fn a_membership_can_run_out() {
    let server = Server::acme().await;
    let end = server.runtime.now() + TimeDelta::seconds(60);
    send(&server, "PUT", "clients/web/assignments/groups/visitors").await.ok();
    call(&server, "PUT", "groups/visitors/members/alice", json!({ "expires_at": end })).await.ok();
    patch(&server, "users/alice", json!({ "groups": ["visitors"] })).await;
    assert!(read(&server, "users/alice").await["memberships_expire_at"]["visitors"].is_string());
    assert!(is_let_in(&server, ALICE).await);

    server.advance(61);
    patch(&server, "users/alice", json!({ "claims": { "nickname": "Al" } })).await;
    assert!(!is_let_in(&server, ALICE).await);
    assert_eq!(read(&server, "groups/visitors/members").await["users"], json!([]));
}

#[tokio::test]
async fn people_are_found_in_one_request_however_many_come_before_them() {
    let server = Server::acme().await;
    for batch in 0..6 {
        let users: Vec<Value> = (0..1000).map(|n| json!({ "username": format!("filler-{batch}-{n}") })).collect();
        call(&server, "POST", "import", json!({ "users": users })).await.ok();
    }
    // Imported accounts have ids that sort anywhere, so some of these come after the first 5,000.
    let row = |n: usize| json!({ "username": format!("late{n}"), "groups": ["late"], "claims": { "name": "Õie 100%", "email": format!("late{n}@acme.example") } });
    call(&server, "POST", "import", json!({ "users": Vec::from_iter((0..30).map(row)) })).await.ok();

    for (query, count) in
        [("q=LATE7@acme.example", 1), ("q=õie", 30), ("q=0%25", 30), ("q=l_te", 0), ("group=late&q=late2", 11)]
    {
        let page = read(&server, &format!("users?{query}")).await;
        assert_eq!((page["users"].as_array().unwrap().len(), &page["next"]), (count, &Value::Null), "{query}");
    }
    let first = read(&server, "groups/late/members?limit=20").await;
    let rest = read(&server, &format!("groups/late/members?after={}", first["next"].as_str().unwrap())).await;
    assert_eq!((each(&rest["users"], "id").len(), &rest["next"]), (10, &Value::Null));

    patch(&server, "users/late1", json!({ "claims": { "name": "Pille" } })).await;
    act(&server, "users/late2/erase").await;
    assert_eq!(each(&read(&server, "users?q=pille").await["users"], "username"), ["late1"]);
    assert_eq!(each(&read(&server, "users?q=õie").await["users"], "id").len(), 28);
}

#[tokio::test]
async fn a_persons_live_sessions_are_found_behind_those_that_have_ended() {
    let server = Server::acme().await;
    for _ in 0..3 {
        server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    }
    let all = read(&server, "users/alice/sessions").await;
    let ids = each(&all["sessions"], "id");
    for id in &ids[..2] {
        send(&server, "DELETE", &format!("sessions/{id}")).await.ok();
    }
    let live = read(&server, "users/alice/sessions?active=true&limit=1").await;
    assert_eq!((each(&live["sessions"], "id"), &live["next"]), (vec![ids[2]], &Value::Null));
}

#[tokio::test]
async fn a_new_organization_with_a_removed_ones_code_has_none_of_its_members() {
    let server = Server::acme_with("[[organizations]]\ncode = 'hq'").await;
    let form = patch(&server, "users/alice", json!({ "organizations": ["hq"] })).await;
    send(&server, "DELETE", "organizations/hq").await.ok();
    call(&server, "POST", "organizations", json!({ "code": "hq" })).await.ok();
    call(&server, "PATCH", "users/alice", form).await.problem(409);
    let alice = read(&server, "users/alice").await;
    assert_eq!([&alice["organizations"], &alice["any_organization"]], [&json!([]), &json!(false)]);
    assert_eq!(read(&server, "users?organization=hq").await["users"], json!([]));

    patch(&server, "users/alice", json!({ "organizations": ["hq"] })).await;
    assert_eq!(each(&read(&server, "users?organization=hq").await["users"], "username"), ["alice"]);
}

#[tokio::test]
async fn imports_at_once_can_name_the_same_new_groups() {
    let server = Server::acme().await;
    let import = async |name| {
        call(&server, "POST", "import", json!({ "users": [{ "username": name, "groups": ["new", name] }] })).await.ok()
    };
    futures_util::future::join_all(["a", "b", "c", "d"].map(import)).await;
    assert_eq!(each(&read(&server, "groups/new/members").await["users"], "id").len(), 4);
}
