//! Two administrators at once, and forms that have been open for a while.

use chrono::TimeDelta;
use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{call, patch, read, send};
use crate::harness::{ADMIN_TOKEN, ALICE, Reply, Server, http};

fn sorted(list: &Value) -> Vec<&str> {
    let mut names: Vec<&str> = list.as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
    names.sort_unstable();
    names
}

#[tokio::test]
async fn changes_to_one_person_or_one_client_at_once_all_hold() {
    let server = Server::acme().await;
    for path in ["clients/web", "apis/ledger"] {
        patch(&server, path, json!({ "assigned_groups": ["customers"] })).await;
    }
    let names = ["a", "b", "c", "d", "e", "f"];
    let paths = |name: &str| {
        [
            format!("groups/{name}/members/alice"),
            format!("clients/web/assignments/groups/{name}"),
            format!("apis/ledger/assignments/groups/{name}"),
        ]
    };
    let calls = names
        .iter()
        .flat_map(|name| paths(name).map(|path| ("PUT", path)))
        .chain(paths("customers").map(|path| ("DELETE", path)));
    join_all(calls.map(async |(method, path)| send(&server, method, &path).await.ok())).await;

    assert_eq!(sorted(&read(&server, "users/alice").await["groups"]), names);
    for path in ["clients/web", "apis/ledger"] {
        assert_eq!(sorted(&read(&server, path).await["assigned_groups"]), names);
    }
    assert_eq!(server.events("type=DefinitionAdded").await.iter().filter(|it| it["data"]["name"] == "a").count(), 1);
}

#[tokio::test]
async fn what_was_read_before_someone_elses_change_cannot_be_sent_back() {
    let server = Server::acme().await;
    let soon = server.runtime.now() + TimeDelta::seconds(30);
    call(&server, "PUT", "groups/visitors/members/jüri", json!({ "expires_at": soon })).await.ok();
    patch(&server, "clients/spa", json!({ "assigned_groups": ["old"] })).await;
    for (document, method, path, body) in [
        ("users/alice", "PATCH", "users/alice", json!({ "disabled": true })),
        ("users/alice", "DELETE", "groups/customers/members/alice", Value::Null),
        ("users/alice", "POST", "users/alice/contain", json!({ "reason": "a test" })),
        ("clients/web", "PUT", "clients/web/assignments/users/alice", Value::Null),
        ("clients/spa", "DELETE", "groups/old", Value::Null),
        ("apis/ledger", "PUT", "apis/ledger/assignments/users/alice", Value::Null),
        ("groups/customers", "PATCH", "groups/customers", json!({ "require_second_factor": true })),
    ] {
        let before = read(&server, document).await;
        assert_eq!(patch(&server, document, before.clone()).await, before, "unchanged, it can");
        call(&server, method, path, body).await.ok();
        let after = read(&server, document).await;
        let refusal = call(&server, "PATCH", document, before).await;
        assert_eq!((refusal.status, &refusal.json()["field"]), (409, &json!("revision")), "{method} {path}");
        assert_eq!(read(&server, document).await, after);
    }

    let before = read(&server, "users/jüri").await;
    server.advance(31);
    call(&server, "PATCH", "users/jüri", before).await.problem(409);
}

#[tokio::test]
async fn of_two_changes_on_one_revision_one_is_made_and_a_sign_in_outdates_neither() {
    let server = Server::acme().await;
    let revision = read(&server, "users/alice").await["revision"].take();
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    let change = async |name| {
        call(&server, "PATCH", "users/alice", json!({ "revision": revision, "groups": [name] })).await.status
    };
    let mut statuses = join_all(["a", "b"].map(change)).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 409]);
}

#[tokio::test]
async fn an_etag_works_as_a_revision_does() {
    let server = Server::acme().await;
    let conditional = async |method: &str, path: &str, tag: &str, body: Value| {
        let request = http().request(method.parse().unwrap(), format!("{}/admin/v1/realms/acme{path}", server.url));
        Reply::of(request.bearer_auth(ADMIN_TOKEN).header("if-match", tag).json(&body)).await
    };
    for (path, change) in [
        ("", json!({ "display_name": "New" })),
        ("/users/alice", json!({ "disabled": true })),
        ("/clients/web", json!({ "disabled": true })),
        ("/scopes/policy", json!({ "display_name": "New" })),
    ] {
        let tag = server.get(&format!("/realms/acme{path}")).await.header("etag").unwrap().to_owned();
        let changed = conditional("PATCH", path, &tag, change.clone()).await;
        assert_eq!(changed.header("etag").unwrap(), format!("\"{}\"", changed.ok()["revision"]));
        conditional("PATCH", path, &tag, change).await.problem(412);
        if !path.is_empty() {
            conditional("DELETE", path, &tag, json!({})).await.problem(412);
        }
    }
}

#[tokio::test]
async fn a_form_for_one_group_does_not_change_another_that_has_taken_its_name() {
    let server = Server::acme().await;
    let revision = call(&server, "POST", "groups", json!({ "name": "x" })).await.ok()["revision"].take();
    patch(&server, "groups/x", json!({ "name": "y" })).await;
    call(&server, "POST", "groups", json!({ "name": "x" })).await.ok();
    call(&server, "PATCH", "groups/x", json!({ "revision": revision, "name": "z" })).await.problem(409);
}
