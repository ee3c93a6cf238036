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

#[tokio::test]
async fn a_withdrawal_waits_if_it_would_lift_a_policy() {
    let tables = "[[roles]]\nname = 'temp'\n[[groups]]\nname = 'agency'\nroles = ['temp']";
    let office = Office::of(Server::acme_with(tables).await).await;
    let Office { server, ann, .. } = &office;
    let finding = crate::policies::risk::steal_a_token(server).await;
    let when = "'temp' in user.roles || !('customers' in user.groups) || risk.severity == 'critical'";
    crate::policies::add(server, "closed", when, "deny").await;
    for path in ["groups/agency/members/alice", "roles/temp/holders/alice"] {
        ann.call("PUT", &format!("/realms/acme/{path}")).await.ok();
    }
    office.switch_on().await;
    for path in ["groups/agency/members/alice", "groups/agency", "roles/temp/holders/alice", "roles/temp"] {
        ann.propose("DELETE", &format!("/realms/acme/{path}"), Value::Null).await;
    }
    let status = |status: &str| json!({ "status": status, "reason": "looked" });
    ann.propose("POST", &format!("{finding}/status"), status("resolved")).await;
    assert_eq!(ann.send("POST", &format!("{finding}/status"), status("acknowledged")).await.status, 200);
    assert_eq!(ann.call("DELETE", "/realms/acme/groups/customers/members/alice").await.status, 204);
}

#[tokio::test]
async fn the_approver_sees_who_is_let_in_what_is_removed_and_that_an_end_is_dropped() {
    let office = Office::of(Server::acme().await).await;
    let Office { server, ann, .. } = &office;
    crate::policies::add(server, "closed", "false", "deny").await;
    let until = json!({ "expires_at": server.runtime.now() + chrono::TimeDelta::days(1) });
    let temporary =
        ["groups/guests/members/alice", "users/alice/roles/helpdesk"].map(|it| format!("/realms/acme/{it}"));
    for path in &temporary {
        ann.send("PUT", path, until.clone()).await.ok();
    }
    office.switch_on().await;
    let last_change = async |method, path: &str| {
        ann.propose(method, path, Value::Null).await["changes"].as_array().unwrap().last().unwrap().clone()
    };
    for path in &temporary {
        let change = last_change("PUT", path).await;
        assert_eq!((&change["before"], change["after"].get("expires_at")), (&until, Some(&Value::Null)), "{path}");
    }
    assert_eq!(last_change("DELETE", "/realms/acme/policies/closed").await["before"]["when"], "false");
    for gate in ["clients/web", "apis/ledger"] {
        let request = ann.propose("PUT", &format!("/realms/acme/{gate}/assignments/users/alice"), Value::Null).await;
        assert!(request["changes"].to_string().contains(r#""alice""#), "{request}");
    }
}

#[tokio::test]
async fn removing_a_contained_account_waits_if_its_eid_would_make_a_new_one() {
    let office =
        Office::of(Server::acme_with("[[users]]\nusername = 'mari'\npersonal_code = 'PNOEE-40504040001'").await).await;
    office.switch_on().await;
    for name in ["mari", "alice"] {
        office.ann.send("POST", &format!("/realms/acme/users/{name}/contain"), because()).await.ok();
    }
    office.ann.propose("DELETE", "/realms/acme/users/mari", Value::Null).await;
    assert_eq!(office.ann.call("DELETE", "/realms/acme/users/alice").await.status, 204);
}

#[tokio::test]
async fn an_erasure_reaches_a_request_that_has_the_persons_address_or_group() {
    let office = Office::guarded().await;
    let Office { server, ann, bob } = &office;
    let address = server.get("/realms/acme/users/alice").await.ok()["claims"]["email"].take();
    let contact = ann.propose("PATCH", super::WEB, json!({ "contacts": [address] })).await;
    let joining = ann.propose("PUT", "/realms/acme/groups/recovery/members/alice", Value::Null).await;
    bob.approve(&ann.propose("POST", "/realms/acme/users/alice/erase", because()).await).await.ok();
    for (request, gone) in [(contact, address.as_str().unwrap()), (joining, "recovery")] {
        let shown = office.shown(&request).await;
        assert!(shown["failure"] == "person_erased" && !shown.to_string().contains(gone), "{shown}");
    }
}
