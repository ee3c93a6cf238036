//! Every route, with every role, held in the realm, in another realm and globally.

use annalist::http::admin::routes;
use serde_json::{Value, json};

use super::{Admin, each, two_realms};
use crate::harness::Server;

const TABLE: &str = include_str!("routes.txt");
const ROLES: [(char, &str); 6] = [
    ('U', "auditor"),
    ('N', "analyst"),
    ('P', "pseudonymised_analyst"),
    ('R', "responder"),
    ('H', "helpdesk"),
    ('A', "administrator"),
];

fn is_allowed(method: &str, path: &str, letter: char, realm: Option<&str>) -> bool {
    let mut rows = TABLE.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let row = rows.find(|row| row[2..] == [method, path]).unwrap_or_else(|| panic!("routes.txt lacks {method} {path}"));
    row[1].contains(letter) && matches!((row[0], realm), (_, None) | ("any", _) | ("realm", Some("acme")))
}

/// The names mean nothing and the body is wrong, so a call that is let in changes nothing.
fn filled(path: &str) -> String {
    let segments = path.split('/').map(|segment| match segment {
        "{realm}" => "acme",
        _ if segment.starts_with('{') => "nothing",
        word => word,
    });
    segments.collect::<Vec<_>>().join("/")
}

#[tokio::test]
async fn each_route_admits_the_roles_of_the_table_and_records_each_refusal() {
    let (server, mut callers) = (two_realms().await, Vec::new());
    for realm in [Some("acme"), Some("other"), None] {
        for (letter, role) in ROLES {
            callers.push((letter, realm, Admin::of(&server, role, realm).await));
        }
    }
    let (mut wrong, mut refusals) = (Vec::new(), 0);
    for (letter, realm, admin) in &callers {
        for route in routes() {
            let body = if route.method == "GET" { Value::Null } else { json!([]) };
            let status = admin.send(route.method, &filled(route.path), body).await.status;
            let is_right = match is_allowed(route.method, route.path, *letter, *realm) {
                true => matches!(status, 200 | 204 | 400 | 404),
                false => status == 403,
            };
            wrong.extend(
                (!is_right).then(|| format!("{letter} in {realm:?}: {} {} {status}", route.method, route.path)),
            );
            refusals += usize::from(status == 403);
        }
    }
    assert_eq!(wrong, [""; 0]);
    let export = callers.last().unwrap().2.get("/events/export?type=AdminRequestRefused").await;
    assert_eq!(export.text.lines().count(), refusals);
}

#[tokio::test]
async fn no_route_answers_without_a_genuine_token() {
    let server = Server::acme().await;
    let stranger = Admin::with(&server, &json!("annalist_admin_made-up"));
    for route in routes() {
        stranger.call(route.method, &filled(route.path)).await.problem(401);
    }
}

#[tokio::test]
async fn a_role_reaches_no_other_realm_by_query_body_or_file() {
    let server = two_realms().await;
    let admin = Admin::of(&server, "administrator", Some("other")).await;
    Admin::of(&server, "auditor", Some("acme")).await;
    assert_eq!(each(&admin.get("/realms").await.ok()["realms"], "name"), ["other"]);
    assert_eq!(each(&admin.get("/tokens").await.ok()["tokens"], "name"), ["administrator-other"]);
    let events = admin.get("/events?limit=1000").await.ok();
    assert!(each(&events["events"], "realm").iter().all(|realm| *realm == "other"), "{events}");

    let alice = server.get("/realms/acme/users/alice").await.ok()["id"].as_str().unwrap().to_owned();
    admin.get(&format!("/realms/other/users/{alice}")).await.problem(404);
    admin.get(&format!("/events?user={alice}")).await.problem(404);
    let stolen_url = format!("{}/realms/acme/token", server.url);
    for (method, path, body) in [
        ("GET", "/events?realm=acme", Value::Null),
        ("GET", "/events/export?realm=acme", Value::Null),
        ("GET", "/realms/no-such-realm", Value::Null),
        ("DELETE", "/tokens/auditor-acme", Value::Null),
        ("POST", "/tokens", super::order(&server, "wider", "auditor", Some("acme"))),
        ("POST", "/tokens", super::order(&server, "wider", "auditor", None)),
        ("PUT", "/realms/other/users/olga/roles/auditor?in=acme", Value::Null),
        ("PUT", "/realms/other/users/olga/roles/auditor?global=true", Value::Null),
        ("POST", "/apply", json!({ "file": "[realm]\nname = 'acme'", "dry_run": true })),
        ("POST", "/apply", json!({ "file": "[realm]\nname = 'third'" })),
        ("POST", "/apply", json!({ "file": format!("[realm]\nname = 'other'\nurl = '{stolen_url}'") })),
        ("PATCH", "/realms/other", json!({ "url": stolen_url })),
    ] {
        assert_eq!(admin.send(method, path, body.clone()).await.status, 403, "{method} {path} {body}");
    }
    admin.send("POST", "/apply", json!({ "file": "[realm]\nname = 'other'\ndisplay_name = 'Other'" })).await.ok();
}

#[tokio::test]
async fn the_document_lists_every_route_with_the_fields_of_its_types() {
    let server = Server::acme().await;
    let paths = server.get("/openapi.json").await.ok()["paths"].take();
    for route in routes() {
        assert_eq!(paths[route.path][route.method.to_lowercase()]["summary"], route.summary);
    }
    let fields =
        |path: &str| &paths[path]["post"]["requestBody"]["content"]["application/json"]["schema"]["properties"];
    assert_eq!(fields("/realms/{realm}/clients")["redirect_uris"]["type"], "array");
    assert_eq!(fields("/realms/{realm}/users")["username"]["type"], "string");
    assert_eq!(paths["/log/key"]["get"]["x-roles"], json!(["administrator", "auditor", "responder"]));
}
