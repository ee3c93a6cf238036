//! Roles, the roles that they include, and groups with parents.

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{call, each, is_let_in, patch, read, send};
use crate::harness::{ACME, ALICE, JURI, Server};

const ROLES: &str = r#"
[[roles]]
name = "reader"

[[roles]]
name = "editor"
includes = ["reader"]

[[roles]]
name = "owner"
client = "web"
includes = ["editor"]

[[groups]]
name = "staff"
roles = ["reader"]

[[groups]]
name = "tellers"
parents = ["staff"]
"#;

/// Only readers may enter the client `web`.
async fn start() -> Server {
    let server = Server::acme_with(ROLES).await;
    send(&server, "PUT", "clients/web/assignments/roles/reader").await.ok();
    server
}

async fn roles_of(server: &Server, user: &str) -> Value {
    read(server, &format!("users/{user}")).await["effective_roles"].take()
}

async fn tokens_of(server: &Server, login: (&str, &str)) -> Value {
    server.client("web").sign_in(&mut server.browser(), login, "openid offline_access ledger.read").await
}

async fn is_live(server: &Server, tokens: &Value) -> bool {
    server.client("web").is_active(&tokens["refresh_token"]).await
}

#[tokio::test]
async fn a_role_comes_directly_through_another_or_through_a_parent_group() {
    let mut server = start().await;
    assert!(!is_let_in(&server, ALICE).await);
    send(&server, "PUT", "roles/web%2Fowner/holders/alice").await.ok();
    send(&server, "PUT", "groups/tellers/members/jüri").await.ok();
    server.restart().await;
    assert_eq!(read(&server, "users/alice").await["roles"], json!(["web/owner"]));
    assert_eq!(roles_of(&server, "alice").await, json!(["editor", "reader", "web/owner"]));
    assert_eq!(roles_of(&server, "jüri").await, json!(["reader"]));
    assert!(is_let_in(&server, ALICE).await && is_let_in(&server, JURI).await);
    assert_eq!(each(&read(&server, "roles").await["roles"], "id"), ["editor", "reader", "web/owner"]);

    patch(&server, "clients/web", json!({"scope": "openid groups"})).await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), JURI, "openid groups").await;
    assert_eq!(web.userinfo(&tokens["access_token"]).await.ok()["groups"], json!(["tellers", "staff"]));
    assert_eq!(read(&server, "groups/staff/members").await["users"], json!([]));
}

#[tokio::test]
async fn cutting_any_link_ends_the_grants_that_rested_on_it_for_good() {
    let server = start().await;
    patch(&server, "groups/staff", json!({"roles": ["editor"]})).await;
    send(&server, "PUT", "groups/tellers/members/alice").await.ok();
    for (path, field, link) in [
        ("users/alice", "groups", "tellers"),
        ("groups/tellers", "parents", "staff"),
        ("groups/staff", "roles", "editor"),
        ("roles/editor", "includes", "reader"),
        ("clients/web", "assigned_roles", "reader"),
    ] {
        let tokens = tokens_of(&server, ALICE).await;
        assert!(is_live(&server, &tokens).await, "{field}");
        patch(&server, path, json!({ field: [] })).await;
        assert!(!is_let_in(&server, ALICE).await, "{field}");
        patch(&server, path, json!({ field: [link] })).await;
        assert!(!is_live(&server, &tokens).await, "{field}");
    }
}

#[tokio::test]
async fn a_grant_outlasts_a_move_from_one_role_to_another() {
    let server = start().await;
    patch(&server, "users/alice", json!({"roles": ["reader"]})).await;
    let tokens = tokens_of(&server, ALICE).await;
    patch(&server, "users/alice", json!({"roles": ["editor"]})).await;
    send(&server, "PUT", "groups/tellers/members/alice").await.ok();
    send(&server, "DELETE", "roles/editor").await.ok();
    assert!(is_live(&server, &tokens).await);
    send(&server, "DELETE", "groups/staff").await.ok();
    assert!(!is_live(&server, &tokens).await);
    call(&server, "POST", "groups", json!({"name": "staff", "roles": ["reader"]})).await.ok();
    assert_eq!(read(&server, "groups/tellers").await["parents"], json!([]));
    assert!(!is_let_in(&server, ALICE).await);
}

#[tokio::test]
async fn a_role_that_runs_out_takes_its_grants_along() {
    let server = start().await;
    let until = |seconds| json!({"expires_at": server.runtime.now() + TimeDelta::seconds(seconds)});
    call(&server, "PUT", "roles/editor/holders/alice", until(-1)).await.problem(400);
    call(&server, "PUT", "roles/editor/holders/alice", until(600)).await.ok();
    let (tokens, form) = (tokens_of(&server, ALICE).await, read(&server, "users/alice").await);
    assert!(form["roles_expire_at"]["editor"].is_string());
    patch(&server, "users/alice", json!({"roles": ["editor"]})).await;
    assert!(is_live(&server, &tokens).await);

    server.advance(601);
    assert_eq!(roles_of(&server, "alice").await, json!([]));
    call(&server, "PATCH", "users/alice", form).await.problem(409);
    send(&server, "PUT", "roles/editor/holders/alice").await.ok();
    assert!(is_let_in(&server, ALICE).await && !is_live(&server, &tokens).await);
}

#[tokio::test]
async fn a_role_that_is_made_anew_gives_nothing_back_and_opens_nothing() {
    let server = start().await;
    send(&server, "PUT", "roles/reader/holders/alice").await.ok();
    send(&server, "PUT", "apis/ledger/assignments/roles/reader").await.ok();
    patch(&server, "scopes/policy", json!({"assigned_roles": ["reader"]})).await;
    patch(&server, "clients/batch", json!({"roles": ["reader"], "token_roles": ["reader"]})).await;
    server.admin("PATCH", "/realms/acme", json!({"default_roles": ["reader"]})).await.ok();
    let tokens = tokens_of(&server, ALICE).await;

    send(&server, "DELETE", "roles/reader").await.ok();
    call(&server, "POST", "roles", json!({"name": "reader"})).await.ok();
    for (path, field) in [
        ("users/alice", "roles"),
        ("roles/editor", "includes"),
        ("groups/staff", "roles"),
        ("clients/web", "assigned_roles"),
        ("clients/batch", "roles"),
        ("clients/batch", "token_roles"),
        ("apis/ledger", "assigned_roles"),
        ("scopes/policy", "assigned_roles"),
    ] {
        assert_eq!(read(&server, path).await[field], json!([]), "{path}");
    }
    assert_eq!(server.get("/realms/acme").await.ok()["default_roles"], json!([]));
    for path in ["clients/web", "apis/ledger"] {
        assert_eq!(read(&server, path).await["access"], "assigned", "{path}");
    }
    send(&server, "PUT", "clients/web/assignments/roles/reader").await.ok();
    patch(&server, "users/alice", json!({"claims": {"nickname": "Al"}})).await;
    assert!(!is_let_in(&server, ALICE).await);
    send(&server, "PUT", "roles/reader/holders/alice").await.ok();
    assert!(is_let_in(&server, ALICE).await && !is_live(&server, &tokens).await);
}

#[tokio::test]
async fn a_clients_roles_go_with_it() {
    let server = start().await;
    send(&server, "PUT", "roles/web%2Fowner/holders/alice").await.ok();
    send(&server, "DELETE", "clients/web").await.ok();
    let owner = json!({"name": "owner", "client": "web"});
    assert!(call(&server, "POST", "roles", owner.clone()).await.problem(400).contains("web"));
    server.add_client(json!({"client_id": "web", "redirect_uris": ["https://other.example/"]})).await;
    assert_eq!(call(&server, "POST", "roles", owner).await.ok()["id"], "web/owner");
    assert_eq!(roles_of(&server, "alice").await, json!([]));
}

#[tokio::test]
async fn a_role_can_be_what_an_api_or_a_scope_asks_for() {
    let server = Server::acme_with(ROLES).await;
    send(&server, "PUT", "apis/ledger/assignments/roles/reader").await.ok();
    patch(&server, "scopes/policy", json!({"assigned_roles": ["editor"]})).await;
    let (web, ledger) = (server.client("web"), server.client("ledger"));
    let sign_in = async || web.sign_in(&mut server.browser(), ALICE, "openid policy ledger.read").await;
    assert_eq!(sign_in().await["scope"], "openid");
    patch(&server, "users/alice", json!({"roles": ["editor"]})).await;
    let token = sign_in().await["access_token"].take();
    assert_eq!(web.userinfo(&token).await.ok()["policy_number"], "P-1001");
    patch(&server, "users/alice", json!({"roles": ["reader"]})).await;
    assert!(ledger.is_active(&token).await && web.userinfo(&token).await.ok()["policy_number"].is_null());
    send(&server, "DELETE", "roles/reader/holders/alice").await.ok();
    assert!(!ledger.is_active(&token).await);

    patch(&server, "clients/batch", json!({"scope": "policy ledger.read"})).await;
    let batch = server.client("batch");
    assert_eq!(batch.client_credentials().await.ok()["scope"], "ledger.read");
    patch(&server, "clients/batch", json!({"roles": ["web/owner"]})).await;
    assert_eq!(batch.client_credentials().await.ok()["scope"], "policy ledger.read");
}

#[tokio::test]
async fn a_parents_second_factor_binds_its_children_and_a_circle_does_no_harm() {
    let server = start().await;
    send(&server, "PUT", "groups/tellers/members/alice").await.ok();
    patch(&server, "groups/staff", json!({"parents": ["tellers", "vault"]})).await;
    patch(&server, "roles/reader", json!({"includes": ["editor"]})).await;
    assert_eq!(roles_of(&server, "alice").await, json!(["editor", "reader"]));
    let tokens = tokens_of(&server, ALICE).await;
    patch(&server, "groups/vault", json!({"require_second_factor": true})).await;
    assert_eq!(read(&server, "users/alice/diagnosis").await["second_factor_required"], true);
    patch(&server, "groups/staff", json!({"parents": []})).await;
    assert!(is_let_in(&server, ALICE).await && !is_live(&server, &tokens).await);
}

#[tokio::test]
async fn a_slip_is_refused_with_its_field() {
    let server = start().await;
    for (path, field) in [
        ("users/alice", "roles"),
        ("groups/staff", "roles"),
        ("roles/editor", "includes"),
        ("clients/web", "assigned_roles"),
        ("clients/web", "roles"),
        ("clients/web", "token_roles"),
        ("apis/ledger", "assigned_roles"),
        ("scopes/policy", "assigned_roles"),
    ] {
        let refusal = call(&server, "PATCH", path, json!({ field: ["raeder"] })).await;
        let is_helped = refusal.problem(400).contains("did you mean `reader`");
        assert!(is_helped && refusal.json()["field"] == field, "{}", refusal.text);
    }
    for path in ["roles/raeder/holders/alice", "clients/web/assignments/roles/raeder"] {
        send(&server, "PUT", path).await.problem(404);
    }
    call(&server, "POST", "roles", json!({"name": "reader"})).await.problem(409);
    call(&server, "POST", "roles", json!({"name": ""})).await.problem(400);
    call(&server, "PATCH", "roles/reader", json!({"name": "viewer"})).await.problem(400);
    call(&server, "PATCH", "roles/reader", json!({"client": "web"})).await.problem(400);
    call(&server, "PATCH", "groups/staff", json!({"parents": ["staff"]})).await.problem(400);
}

#[tokio::test]
async fn a_form_that_names_a_parent_by_its_old_name_is_stale() {
    let server = start().await;
    let form = read(&server, "groups/tellers").await;
    patch(&server, "groups/staff", json!({"name": "crew"})).await;
    call(&server, "PATCH", "groups/tellers", form).await.problem(409);
    assert_eq!(read(&server, "groups/tellers").await["parents"], json!(["crew"]));
}

#[tokio::test]
async fn new_accounts_get_the_default_roles_and_earlier_ones_do_not() {
    let server = start().await;
    server.admin("PATCH", "/realms/acme", json!({"default_roles": ["reader"]})).await.ok();
    let mari = call(&server, "POST", "users", json!({"username": "mari", "roles": ["editor"]})).await.ok();
    assert_eq!(mari["roles"], json!(["editor", "reader"]));
    assert_eq!(roles_of(&server, "alice").await, json!([]));
}

#[tokio::test]
async fn the_review_and_a_diff_say_how_a_role_was_come_by() {
    let server = start().await;
    let start = server.runtime.log.head().size();
    call(&server, "POST", "roles", json!({"name": "locum", "includes": ["reader"]})).await.ok();
    let until = json!({"expires_at": server.runtime.now() + TimeDelta::days(1)});
    call(&server, "PUT", "roles/locum/holders/alice", until).await.ok();
    send(&server, "PUT", "groups/tellers/members/jüri").await.ok();
    patch(&server, "clients/batch", json!({"roles": ["editor"]})).await;
    let then = server.runtime.log.head().size();
    send(&server, "DELETE", "roles/reader").await.ok();

    let review = read(&server, &format!("access-review?at={then}")).await;
    let rows = review["rows"].as_array().unwrap();
    for (subject, target, via, has_end) in [
        ("alice", "locum", json!("user"), true),
        ("alice", "reader", json!("role:locum"), true),
        ("alice", "web", json!("role:reader"), true),
        ("jüri", "staff", json!("group:tellers"), false),
        ("jüri", "reader", json!("group:tellers"), false),
        ("jüri", "web", json!("role:reader"), false),
        ("batch", "editor", Value::Null, false),
    ] {
        let is_it =
            |row: &&Value| (row["subject"] == subject || row["subject_id"] == subject) && row["target"] == target;
        let row = rows.iter().find(is_it).unwrap_or_else(|| panic!("{subject} {target}: {review}"));
        assert_eq!((&row["via"], row["expires_at"].is_string()), (&via, has_end), "{row}");
        assert_eq!(row["granted_by"], "admin:bootstrap", "{row}");
    }
    assert!(!read(&server, "access-review").await.to_string().contains("reader"));

    let changes = read(&server, &format!("users/alice/diff?from={start}")).await["changes"].take();
    let held = changes.as_array().unwrap().iter().find(|it| it["field"] == "effective_roles").unwrap();
    assert_eq!((&held["after"], &held["by"]["type"]), (&json!(["locum"]), &json!("DefinitionRemoved")));
    let realm = server.get(&format!("/realms/acme?at={then}")).await.ok();
    assert_eq!(each(&realm["roles"], "id"), ["editor", "locum", "reader", "web/owner"]);
}

#[tokio::test]
async fn a_file_gives_roles_and_does_not_undo_what_was_withdrawn() {
    let file = format!("{ACME}\n{ROLES}")
        .replace("client_id = \"web\"", "client_id = \"web\"\nassigned_roles = ['reader']")
        .replace("username = \"alice\"", "username = \"alice\"\nroles = ['web/owner']")
        .replace("username = \"jüri\"", "username = \"jüri\"\nroles = ['reader']");
    let mut server = crate::harness::Setup::new(&[&file]).start().await;
    assert!(is_let_in(&server, ALICE).await && is_let_in(&server, JURI).await);
    let again = server.apply(&file).await.ok();
    assert_eq!([&again["changes"], &again["drift"]], [&json!([]); 2]);
    let refusal = server.apply(&file.replace("['web/owner']", "['owner']")).await.problem(400);
    assert!(refusal.starts_with("line ") && refusal.contains("roles"), "{refusal}");

    send(&server, "DELETE", "roles/web%2Fowner/holders/alice").await.ok();
    server.restart().await;
    assert!(!is_let_in(&server, ALICE).await && is_let_in(&server, JURI).await);
    send(&server, "DELETE", "roles/reader").await.ok();
    server.restart().await;
    assert!(each(&server.apply(&file).await.ok()["drift"], "name").contains(&"reader"));
    call(&server, "POST", "roles", json!({"name": "reader"})).await.ok();
    server.restart().await;
    assert_eq!(roles_of(&server, "jüri").await, json!([]));
    assert_eq!(read(&server, "groups/staff").await["roles"], json!([]));
    assert!(!is_let_in(&server, JURI).await);
}

#[tokio::test]
async fn pruning_a_role_takes_it_from_all_and_leaves_its_client_closed() {
    let server = start().await;
    send(&server, "PUT", "roles/editor/holders/alice").await.ok();
    let tokens = tokens_of(&server, ALICE).await;
    server.admin("POST", "/apply", json!({"file": ACME, "prune": true})).await.ok();
    assert_eq!(read(&server, "roles").await["roles"], json!([]));
    assert!(!is_let_in(&server, ALICE).await && !is_live(&server, &tokens).await);
    server.apply(&format!("{ACME}\n{ROLES}")).await.ok();
    assert_eq!(read(&server, "roles/editor").await["includes"], json!(["reader"]));
    assert_eq!(roles_of(&server, "alice").await, json!([]));
}
