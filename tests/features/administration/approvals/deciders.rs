//! Who counts as a second person, and which rights the two must have.

use serde_json::{Value, json};

use super::{Office, because, order, path_of, token};
use crate::{
    administration::{
        Admin, each,
        people::{TABLES, signed_in},
    },
    harness::{ALICE, JURI, Server},
};

async fn issued_by(issuer: &Admin, server: &Server, name: &str) -> Admin {
    let mut order = order(server, name, "administrator", Some("acme"));
    order["expires_at"] = json!(server.runtime.now() + chrono::TimeDelta::hours(10 - name.len() as i64));
    Admin::with(server, &issuer.send("POST", "/tokens", order).await.ok()["token"])
}

#[tokio::test]
async fn a_token_counts_as_whoever_issued_it() {
    let office = Office::of(Server::acme_with(TABLES).await).await;
    let Office { server, ann, bob } = &office;
    server.admin("PUT", "/realms/acme/users/alice/roles/administrator", Value::Null).await.ok();
    let alice = signed_in(server, ALICE).await;
    let (child, hers) = (issued_by(ann, server, "c").await, issued_by(&alice, server, "h").await);
    let (grandchild, sibling) = (issued_by(&child, server, "gc").await, issued_by(ann, server, "s").await);
    office.switch_on().await;

    for (proposer, same) in
        [(ann, ann), (ann, &grandchild), (&grandchild, ann), (&child, &sibling), (&alice, &hers), (&hers, &alice)]
    {
        let request = proposer.rename_web("Portal").await;
        assert_eq!(same.get(&path_of(&request)).await.ok()["may_decide"], false);
        assert!(same.approve(&request).await.problem(403).starts_with("another person must decide"));
    }
    assert_eq!(server.events("type=AdminRequestRefused").await.len(), 6);
    let approved = bob.approve(&alice.rename_web("Portal").await).await.ok();
    assert_eq!((&approved["proposed_by_name"], &approved["decided_by_name"]), (&json!("alice"), &json!("bob")));
    hers.approve(&grandchild.rename_web("Gate").await).await.ok();
    assert_eq!(office.name_of_web().await, "Gate");
}

#[tokio::test]
async fn the_approver_needs_the_rights_that_the_change_needs() {
    let office = Office::of(crate::administration::two_realms().await).await;
    let Office { server, ann, bob } = &office;
    let (desk, other_desk) =
        (token(server, "desk", "helpdesk", Some("acme")).await, token(server, "desk2", "helpdesk", Some("acme")).await);
    let (auditor, outsider) =
        (token(server, "aud", "auditor", None).await, token(server, "out", "administrator", Some("other")).await);
    let (chief, deputy) =
        (token(server, "chief", "administrator", None).await, token(server, "deputy", "administrator", None).await);
    office.switch_on().await;

    let renaming = ann.rename_web("Portal").await;
    for caller in [&desk, &auditor, &outsider] {
        caller.approve(&renaming).await.problem(403);
        caller.act(&renaming, "reject").await.problem(403);
    }
    let id = renaming["id"].as_str().unwrap();
    outsider.send("POST", &format!("/realms/other/approvals/{id}/approve"), because()).await.problem(404);
    let reset = desk.propose("POST", "/realms/acme/users/alice/temporary-password", Value::Null).await;
    desk.get(&path_of(&renaming)).await.problem(403);
    let seen_by =
        async |caller: &Admin| each(&caller.get("/realms/acme/approvals").await.ok()["approvals"], "id").len();
    assert_eq!([seen_by(&desk).await, seen_by(&auditor).await], [1, 2]);
    other_desk.approve(&reset).await.ok();

    // Only the handler knows that a new url is for a global administrator.
    let moving = chief.propose("PATCH", "/realms/acme", json!({ "url": "https://id.acme.example" })).await;
    assert!(bob.approve(&moving).await.problem(403).contains("global administrator"));
    assert_eq!(office.shown(&moving).await["status"], "pending");
    let global = chief.propose("POST", "/tokens", order(server, "wide", "auditor", None)).await;
    bob.approve(&global).await.problem(403);
    bob.get(&path_of(&global)).await.problem(403);
    deputy.approve(&global).await.ok();
}

#[tokio::test]
async fn the_proposer_must_have_kept_their_rights() {
    let office = Office::of(Server::acme_with(TABLES).await).await;
    let Office { server, ann, bob } = &office;
    for name in ["alice", "jüri"] {
        server.admin("PUT", &format!("/realms/acme/users/{name}/roles/administrator"), Value::Null).await.ok();
    }
    let (alice, juri) = (signed_in(server, ALICE).await, signed_in(server, JURI).await);
    office.switch_on().await;
    let requests = [ann.rename_web("A").await, alice.rename_web("B").await, juri.rename_web("C").await];

    // What is given back does not revive a request.
    bob.call("DELETE", "/realms/acme/users/alice/roles/administrator").await.ok();
    bob.send("POST", "/realms/acme/users/jüri/contain", because()).await.ok();
    ann.approve(&bob.propose("PUT", "/realms/acme/users/alice/roles/administrator", Value::Null).await).await.ok();
    ann.approve(&bob.propose("POST", "/realms/acme/users/jüri/release", because()).await).await.ok();
    bob.call("DELETE", "/tokens/ann").await.ok();
    for request in &requests {
        bob.approve(request).await.problem(409);
        assert_eq!(office.shown(request).await["failure"], "proposer_lost_rights");
    }
    assert_eq!(office.name_of_web().await, "Customer portal");
}
