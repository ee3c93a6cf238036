//! Switching it on and off, and the ways by which one administrator might go round it.

use serde_json::{Value, json};

use super::{Office, because, order, token};
use crate::{
    administration::{Admin, OTHER, two_realms},
    harness::{ACME, ADMIN_TOKEN, Server, Setup},
};

fn guarded_file() -> String {
    ACME.replace("[realm]\n", "[realm]\nrequire_approval = true\n")
}

fn bootstrap(server: &Server) -> Admin {
    Admin::with(server, &json!(ADMIN_TOKEN))
}

#[tokio::test]
async fn switching_it_on_needs_somebody_else_who_could_approve() {
    let server = Server::acme().await;
    token(&server, "aud", "auditor", None).await;
    let ann = token(&server, "ann", "administrator", None).await;
    ann.send("POST", "/tokens", order(&server, "hers", "administrator", None)).await.ok();
    token(&server, "gone", "administrator", None).await;
    ann.call("DELETE", "/tokens/gone").await.ok();
    ann.call("POST", "/bootstrap/retire").await.ok();
    for (method, path, body) in [
        ("PATCH", "/realms/acme", json!({ "require_approval": true })),
        ("POST", "/apply", json!({ "file": guarded_file() })),
        ("POST", "/realms", json!({ "name": "new", "require_approval": true })),
    ] {
        assert!(ann.send(method, path, body).await.problem(409).starts_with("nobody else could approve"), "{path}");
    }
    ann.call("PUT", "/realms/acme/users/alice/roles/administrator").await.ok();
    assert_eq!(ann.send("POST", "/apply", json!({ "file": guarded_file() })).await.status, 200);
    ann.rename_web("Portal").await;
}

#[tokio::test]
async fn switching_it_off_waits_and_is_a_finding() {
    let Office { server, ann, bob } = Office::guarded().await;
    ann.propose("PATCH", "/realms/acme", json!({ "require_approval": null })).await;
    ann.propose("POST", "/apply", json!({ "file": guarded_file().replace("approval = true", "approval = false") }))
        .await;
    let request = ann.propose("PATCH", "/realms/acme", json!({ "require_approval": false })).await;
    assert_eq!(server.get("/realms/acme").await.ok()["require_approval"], true);
    bob.approve(&request).await.ok();
    assert_eq!(ann.send("PATCH", super::WEB, json!({ "client_name": "Portal" })).await.status, 200);
    let findings = server.get("/realms/acme/findings?replay=true").await.text;
    assert!(findings.contains("safeguard"), "{findings}");
}

#[tokio::test]
async fn roles_and_tokens_that_reach_the_realm_wait_wherever_they_are_asked_for() {
    let office = Office::of(two_realms().await).await;
    office.switch_on().await;
    let (server, chief) = (&office.server, bootstrap(&office.server));
    for (method, path, body) in [
        ("POST", "/tokens", order(server, "wide", "administrator", None)),
        ("POST", "/tokens", order(server, "scim", "provisioner", Some("acme"))),
        ("PUT", "/realms/other/users/olga/roles/administrator?global=true", Value::Null),
        ("PUT", "/realms/other/users/olga/roles/administrator?in=acme", Value::Null),
    ] {
        assert_eq!(chief.propose(method, path, body).await["realm"], "acme");
    }
    // Removing the approvers does not let the bootstrap token appoint its own.
    for name in ["ann", "bob"] {
        chief.call("DELETE", &format!("/tokens/{name}")).await.ok();
    }
    chief.propose("POST", "/tokens", order(server, "puppet", "administrator", Some("acme"))).await;

    assert_eq!(chief.send("POST", "/tokens", order(server, "own", "administrator", Some("other"))).await.status, 201);
    assert_eq!(chief.call("PUT", "/realms/other/users/olga/roles/administrator").await.status, 204);
    assert_eq!(chief.send("PATCH", "/realms/other", json!({ "self_sign_up": true })).await.status, 200);
}

#[tokio::test]
async fn an_approvers_account_in_another_realm_cannot_be_taken_over() {
    let office = Office::of(Setup::new(&[ACME, &format!("{OTHER}[[users]]\nusername = 'oskar'")]).start().await).await;
    let chief = bootstrap(&office.server);
    chief.call("PUT", "/realms/other/users/olga/roles/administrator?in=acme").await.ok();
    office.switch_on().await;
    let with_password = format!("{OTHER}password = 'seven geese over the bay'");
    for (method, path, body) in [
        ("POST", "/realms/other/users/olga/temporary-password", Value::Null),
        ("POST", "/realms/other/users/olga/reset-factors", because()),
        ("PATCH", "/realms/other", json!({ "self_sign_up": true })),
        ("POST", "/apply", json!({ "file": with_password })),
    ] {
        assert_eq!(chief.propose(method, path, body).await["realm"], "other");
    }
    assert_eq!(chief.call("POST", "/realms/other/users/oskar/temporary-password").await.status, 200);
}

#[tokio::test]
async fn a_file_at_the_start_can_found_such_a_realm_and_cannot_change_it() {
    let mut server = Setup::new(&[&guarded_file()]).start().await;
    let chief = bootstrap(&server);
    chief.propose("POST", "/tokens", order(&server, "aud", "auditor", Some("acme"))).await;
    let ann = token(&server, "ann", "administrator", Some("acme")).await;
    assert_eq!(chief.call("PUT", "/realms/acme/users/alice/roles/administrator").await.status, 204);
    chief.propose("POST", "/tokens", order(&server, "third", "administrator", Some("acme"))).await;

    let changed = ACME.replace("Customer portal", "Portal");
    server.setup.file("realm-0.toml", &changed);
    server.restart().await;
    assert_eq!(server.get(super::WEB).await.ok()["client_name"], "Customer portal");
    assert_eq!(server.get("/realms/acme").await.ok()["require_approval"], true);
    ann.approve(&chief.propose("POST", "/apply", json!({ "file": changed })).await).await.ok();
    assert_eq!(server.get(super::WEB).await.ok()["client_name"], "Portal");
}
