//! Every route that changes something is classed, and does as its class says.

use std::net::TcpListener;

use annalist::http::admin::{Route, routes};
use serde_json::{Value, json};

use super::{Office, WEB, because, order};
use crate::{
    administration::each,
    harness::{ACME, ALICE, Server, eventually},
};

/// A route joins this list only if it can give nobody access, and lifts no safeguard.
const NEVER_WAIT: &str = "
POST /realms
POST /bootstrap/retire
DELETE /tokens/{name}
POST /streams/{stream}/resend
POST /theme/preview
POST /users/{user}/unlock
POST /users/{user}/contain
PUT /users/{user}/hold
DELETE /users/{user}/roles/{role}
POST /clients/{client}/contain
DELETE /clients/{client}/assignments/users/{user}
DELETE /clients/{client}/assignments/groups/{group}
DELETE /clients/{client}/assignments/roles/{role}
DELETE /apis/{name}/assignments/users/{user}
DELETE /apis/{name}/assignments/groups/{group}
DELETE /apis/{name}/assignments/roles/{role}
DELETE /providers/{name}
POST /providers/{name}/test
DELETE /directories/{name}
POST /directories/{name}/sync
POST /directories/{name}/test
DELETE /keys/{kid}
DELETE /sessions/{session}
POST /sessions/{session}/contain
DELETE /grants/{grant}
POST /findings/{finding}/assignee
POST /findings/{finding}/notes
POST /approvals/{id}/approve
POST /approvals/{id}/reject
POST /approvals/{id}/withdraw
POST /approvals/{id}/secret";

const TABLES: &str = r#"
[[groups]]
name = "vault"
require_second_factor = true

[[roles]]
name = "clerk"

[[rules]]
name = "held"
when = "event.type == 'HoldPlaced'"

[[users]]
username = "mari"
claims = { email = "mari@post.example" }

[[users]]
username = "leaver"
"#;

fn name_of(route: &Route) -> String {
    let below = route.path.strip_prefix("/realms/{realm}").filter(|rest| !rest.is_empty());
    format!("{} {}", route.method, below.unwrap_or(route.path))
}

fn never_waits(route: &Route) -> bool {
    NEVER_WAIT.lines().any(|line| line == name_of(route))
}

#[tokio::test]
async fn every_route_that_changes_something_is_classed() {
    let paths = Server::acme().await.get("/openapi.json").await.ok()["paths"].take();
    for route in routes() {
        let class = paths[route.path][route.method.to_lowercase()]["x-approval"].as_str();
        let advice = "give it .waits(), .waits_unless(..) or .never_waits()";
        assert_eq!(class.is_some(), route.changes_state(), "{}: {advice}", name_of(route));
        assert_eq!(class == Some("never"), never_waits(route), "{}", name_of(route));
    }
}

/// A definition of a table, and a change to it. `port` is one that the test holds.
fn definition(table: &str, name: &str, port: u16) -> Option<[Value; 2]> {
    let (named, described) = (json!({ "name": name }), json!({ "description": "Changed" }));
    let renamed = json!({ "display_name": "Changed" });
    let secret = "upstream-secret-0123456789abcdefghijklmn";
    Some(match table {
        "claims" => [json!({ "name": format!("{name}_claim") }), renamed],
        "scopes" => [json!({ "name": format!("{name}_scope") }), renamed],
        "apis" => [named, renamed],
        "groups" => [json!({ "name": name, "parents": ["vault"] }), described],
        "roles" => [named, described],
        "organizations" => [json!({ "code": name }), json!({ "name": "Changed" })],
        "providers" => {
            let issuer = format!("https://127.0.0.1:{port}/{name}");
            [json!({ "name": name, "issuer": issuer, "client_id": "acme", "client_secret": secret }), renamed]
        }
        "directories" => {
            let directory = json!({
                "name": name, "kind": "ldap", "url": format!("ldaps://127.0.0.1:{port}"), "sync_minutes": 0,
                "bind_dn": "cn=annalist", "bind_password": secret, "users_base": "ou=staff",
            });
            [directory, json!({ "users_base": "ou=people" })]
        }
        "rules" => [json!({ "name": name, "when": "event.type == 'UserLocked'" }), described],
        "policies" => {
            [json!({ "name": name, "when": "user.username == 'nobody'", "then": "deny" }), json!({ "mode": "report" })]
        }
        _ => return None,
    })
}

/// The path below the realm and the body of a call that must wait. They are made, and approved, in the table's order.
fn example(server: &Server, route: &Route, finding: &str, port: u16) -> (String, Value) {
    let name = name_of(route);
    let table = name.split('/').nth(1).unwrap();
    if let Some([made, patch]) = definition(table, "made", port).filter(|_| name.matches('/').count() <= 2) {
        let key = made["name"].as_str().or(made["code"].as_str()).unwrap().to_owned();
        return match route.method {
            "POST" => (format!("/{table}"), made),
            "PATCH" => (format!("/{table}/{key}"), patch),
            _ => (format!("/{table}/{key}"), Value::Null),
        };
    }
    let jwk = json!({
        "kty": "EC", "crv": "P-256", "kid": "old",
        "x": "f83OJ3D2xF1Bg8vub9tLe1gHMzV76e8Tus9uPHvRVEU", "y": "x_FEzRu9m36HLN_tue659LNpXW6pCyStikYjKIWI5a0",
    });
    let more = "[[users]]\nusername = 'filed'\npassword = 'a ladder by the pear tree'\n\
                [[clients]]\nclient_id = 'filed'\ngrant_types = ['client_credentials']\nassigned_users = ['filed']\n\
                client_secret = 'filed-secret-0123456789abcdefghijklmnopq'";
    let (user, body) = match name.as_str() {
        "PATCH /realms/{realm}" => return (String::new(), json!({ "display_name": "Changed" })),
        "POST /apply" => ("", json!({ "file": format!("{ACME}{TABLES}{more}") })),
        "POST /tokens" => ("", order(server, "made", "auditor", Some("acme"))),
        "POST /users" => ("", json!({ "username": "made", "password": ALICE.1, "groups": ["fresh"] })),
        "POST /import" => ("", json!({ "users": [{ "username": "imported" }] })),
        "POST /import/follow" => {
            ("", json!({ "users": [{ "external_id": "7", "account": { "username": "followed" } }] }))
        }
        "POST /clients" => ("", json!({ "client_id": "made", "grant_types": ["client_credentials"] })),
        "PATCH /clients/{client}" => ("", json!({ "client_name": "Changed" })),
        "POST /keys" => ("", json!({ "jwk": jwk })),
        "POST /findings/{finding}/status" => {
            let until = server.runtime.now() + chrono::TimeDelta::days(1);
            ("", json!({ "status": "dismissed", "reason": "Known", "suppress_until": until }))
        }
        "PATCH /users/{user}" => ("alice", json!({ "disabled": true, "claims": { "name": "Changed" } })),
        "POST /users/{user}/invite" => ("mari", Value::Null),
        "POST /users/{user}/reset-factors" | "POST /users/{user}/release" => ("jüri", because()),
        "POST /clients/{client}/release" => return ("/clients/spa/release".into(), because()),
        "DELETE /users/{user}" => ("citizen", Value::Null),
        "DELETE /clients/{client}" => return ("/clients/legacy".into(), Value::Null),
        "POST /users/{user}/erase" => ("leaver", because()),
        "PUT /users/{user}/roles/{role}" => return ("/users/mari/roles/auditor".into(), Value::Null),
        _ => ("alice", Value::Null),
    };
    let named = match table {
        "groups" => "vault",
        "roles" => "clerk",
        _ => "ledger",
    };
    let words = [
        ("{user}", user),
        ("{client}", "web"),
        ("{group}", "vault"),
        ("{role}", "clerk"),
        ("{name}", named),
        ("{finding}", finding),
    ];
    let path = name.split_once(' ').unwrap().1.to_owned();
    (words.into_iter().fold(path, |path, (parameter, word)| path.replace(parameter, word)), body)
}

#[tokio::test]
async fn every_waiting_route_changes_nothing_until_it_is_approved_and_then_what_it_showed() {
    let restriction = r#"[[policies]]
        name = "roles"
        when = 'user.roles.exists(role, role == "none")'
        then = "deny"
        [[clients]]
        client_id = "legacy"
        token_endpoint_auth_method = "none"
        redirect_uris = ["https://legacy.example/callback"]
        [[roles]]
        name = "guest"
        client = "legacy"
        [[users]]
        username = "citizen"
        personal_code = "PNOEE-40504040001""#;
    let office = Office::of(Server::acme_with(&format!("{TABLES}\n{restriction}")).await).await;
    let (Office { server, ann, bob }, held) = (&office, TcpListener::bind("127.0.0.1:0").unwrap());
    for (method, path) in [("PUT", "users/alice/hold"), ("POST", "users/jüri/contain"), ("POST", "clients/spa/contain")]
    {
        server.admin(method, &format!("/realms/acme/{path}"), because()).await.ok();
    }
    let finding = eventually("a finding", async || {
        server.get("/realms/acme/findings?rule=held").await.ok()["findings"][0]["id"].as_str().map(str::to_owned)
    })
    .await;
    office.switch_on().await;

    let mut seen = 0;
    let mut new_events_of_ann = async || {
        let events = server.events("actor=admin:ann").await;
        let kinds = events[seen..].iter().map(|event| event["type"].as_str().unwrap().to_owned()).collect::<Vec<_>>();
        seen = events.len();
        kinds
    };
    for route in routes().filter(|route| route.changes_state() && !never_waits(route)) {
        let (below, body) = example(server, route, &finding, held.local_addr().unwrap().port());
        let path = if route.path.starts_with("/realms/") { format!("/realms/acme{below}") } else { below };
        let request = ann.propose(route.method, &path, body).await;
        assert_eq!(new_events_of_ann().await, ["ApprovalRequested"], "{}", name_of(route));
        assert!(request["change_count"].as_u64() > Some(0), "{request}");

        let approved = bob.approve(&request).await;
        assert_eq!(
            (approved.status, &approved.json()["status"]),
            (200, &json!("applied")),
            "{path}: {}",
            approved.text
        );
        let mut written = new_events_of_ann().await;
        written.retain(|kind| !["FileEntryApplied", "PersonalDataExpired"].contains(&kind.as_str()));
        assert_eq!(written, each(&request["changes"], "event"), "{}", name_of(route));
    }
}

#[tokio::test]
async fn withdrawals_dry_runs_and_idle_calls_do_not_wait() {
    let office = Office::of(Server::acme_with(TABLES).await).await;
    let Office { server, ann, .. } = &office;
    server.admin("PUT", "/realms/acme/users/mari/roles/auditor", Value::Null).await.ok();
    server.admin("PUT", &format!("{WEB}/assignments/users/alice"), Value::Null).await.ok();
    let tokens = server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    office.switch_on().await;

    let dry_run = json!({ "file": format!("{ACME}[[users]]\nusername = 'new'"), "dry_run": true });
    assert_eq!(ann.send("POST", "/apply", dry_run).await.ok()["changes"][0]["name"], "new");
    for (method, path, body) in [
        ("POST", "users/leaver/erase", json!({ "dry_run": true })),
        ("POST", "import", json!({ "users": [{ "username": "new" }], "dry_run": true })),
        ("PATCH", "clients/web", json!({ "client_name": "Customer portal" })),
        ("DELETE", "clients/web/assignments/users/alice", Value::Null),
        ("DELETE", "groups/customers/members/alice", Value::Null),
        ("DELETE", "groups/customers", Value::Null),
        ("DELETE", "roles/clerk", Value::Null),
        ("DELETE", "users/mari/roles/auditor", Value::Null),
        ("PUT", "users/mari/hold", because()),
        ("POST", "users/mari/contain", because()),
        ("PATCH", "users/alice", json!({ "disabled": true })),
        ("PATCH", "clients/spa", json!({ "disabled": true })),
        ("DELETE", "clients/batch", Value::Null),
        ("DELETE", "users/leaver", Value::Null),
        ("POST", "keys/rotate", json!({ "emergency": true })),
    ] {
        let reply = ann.send(method, &format!("/realms/acme/{path}"), body).await;
        assert!([200, 204].contains(&reply.status), "{method} {path}: {} {}", reply.status, reply.text);
    }
    assert_eq!(server.client("web").userinfo(&tokens["access_token"]).await.status, 401);
    assert_eq!(server.get("/realms/acme/users/alice").await.ok()["disabled"], true);
    assert_eq!(server.events("type=ApprovalRequested").await, [Value::Null; 0]);
    ann.propose("PATCH", "/realms/acme/users/alice", json!({ "disabled": false })).await;
}

#[tokio::test]
async fn a_faulty_change_gets_its_own_error_at_once() {
    let Office { server, ann, .. } = Office::guarded().await;
    for (method, path, body, status) in [
        ("PATCH", WEB, json!({ "client_nmae": "Portal" }), 400),
        ("PATCH", WEB, json!({ "client_name": "Portal", "revision": 99 }), 409),
        ("PATCH", "/realms/acme/clients/nothing", json!({ "client_name": "Portal" }), 404),
        ("POST", "/realms/acme/users", json!({ "username": "alice" }), 409),
        ("POST", "/realms/acme/users", json!({ "username": "new", "password": "short" }), 400),
        ("POST", "/realms/acme/users/alice/erase", json!({}), 400),
        ("POST", "/tokens", order(&server, "wider", "auditor", None), 403),
    ] {
        ann.send(method, path, body).await.problem(status);
    }
    assert_eq!(server.events("type=ApprovalRequested").await, [Value::Null; 0]);
}
