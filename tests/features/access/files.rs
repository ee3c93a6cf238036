//! A realm file does not undo what administrators have withdrawn.

use serde_json::{Value, json};

use super::{call, each, is_let_in, patch, read, send};
use crate::{
    federation::partner::Partner,
    harness::{ACME, ALICE, JURI, Server, Setup},
};

fn with_web(settings: &str) -> String {
    ACME.replace("client_id = \"web\"", &format!("client_id = \"web\"\n{settings}"))
}

async fn drift(server: &Server, file: &str) -> Vec<String> {
    let report = server.apply(file).await.ok();
    assert_eq!(report["changes"], json!([]));
    let line = |it: &Value| ["kind", "name", "detail"].map(|field| it[field].as_str().unwrap()).join(" ");
    report["drift"].as_array().unwrap().iter().map(line).collect()
}

#[tokio::test]
async fn a_definition_that_was_removed_is_drift_and_does_not_come_back() {
    let file = format!("{ACME}\n[[groups]]\nname = 'customers'\n{}", Partner::table("https://partner.example", ""));
    let mut server = Setup::new(&[&file]).start().await;
    let paths = ["providers/partner", "apis/ledger", "groups/customers"];
    for path in paths {
        send(&server, "DELETE", path).await.ok();
    }
    server.restart().await;
    for path in paths {
        send(&server, "GET", path).await.problem(404);
    }
    let drift = drift(&server, &file).await.join("\n");
    for said in ["provider partner was removed", "api ledger was removed", "group customers was removed"] {
        assert!(drift.contains(said), "{drift}");
    }
    assert_eq!(read(&server, "users/alice").await["groups"], json!([]));
}

#[tokio::test]
async fn an_assignment_stays_with_the_account_that_its_name_first_meant() {
    let mut server = Server::acme().await;
    let bob = ("bob", "a long walk beside the river");
    let create = json!({ "username": bob.0, "password": bob.1 });
    call(&server, "POST", "users", create.clone()).await.ok();
    let file = with_web("assigned_users = ['bob']");
    server.setup.file("realm-0.toml", &file);
    server.restart().await;
    assert!(is_let_in(&server, bob).await);

    send(&server, "DELETE", "users/bob").await.ok();
    call(&server, "POST", "users", create).await.ok();
    server.restart().await;
    assert_eq!(drift(&server, &file).await, ["client web assigns a user who was removed"]);
    server.apply(&with_web("assigned_users = ['bob', 'alice']")).await.ok();
    assert_eq!([is_let_in(&server, bob).await, is_let_in(&server, ALICE).await], [false, true]);
    assert!(server.apply(&with_web("assigned_users = ['bob', 'alise']")).await.problem(400).contains("alise"));
}

#[tokio::test]
async fn lists_merge_by_element() {
    let server = Server::acme().await;
    send(&server, "DELETE", "groups/customers/members/alice").await.ok();
    send(&server, "PUT", "groups/keepers/members/alice").await.ok();
    patch(&server, "clients/batch", json!({ "scope": "ledger.read" })).await;
    let file = ACME
        .replace("[\"customers\"]", "['customers', 'tellers']")
        .replace("\"ledger.read ledger.write\"", "'ledger.read ledger.write ledger'");
    server.apply(&file).await.ok();
    assert_eq!(read(&server, "users/alice").await["groups"], json!(["keepers", "tellers"]));
    assert_eq!(read(&server, "clients/batch").await["scope"], "ledger.read ledger");
}

#[tokio::test]
async fn taking_the_last_assignment_out_of_a_file_opens_nothing() {
    let server = Setup::new(&[&with_web("assigned_groups = ['customers']")]).start().await;
    assert_eq!(drift(&server, &with_web("assigned_groups = ['customers']")).await, [""; 0]);
    server.apply(ACME).await.ok();
    assert!(!is_let_in(&server, JURI).await);
    assert_eq!(drift(&server, ACME).await, ["client web differs from the file in access"]);
    server.apply(&with_web("access = 'everyone'")).await.ok();
    assert!(is_let_in(&server, JURI).await);
}

#[tokio::test]
async fn a_file_follows_a_group_that_was_renamed_and_prunes_it_whole() {
    let table = |name: &str| format!("\n[[groups]]\nname = '{name}'\nrequire_second_factor = true\n");
    let mut server = Setup::new(&[&format!("{ACME}{}", table("customers"))]).start().await;
    patch(&server, "groups/customers", json!({ "name": "clients" })).await;
    server.restart().await;
    let prune = async |file: String| server.admin("POST", "/apply", json!({ "file": file, "prune": true })).await.ok();

    prune(ACME.replace("customers", "clients") + &table("clients")).await;
    let groups = read(&server, "groups").await["groups"].take();
    assert_eq!((each(&groups, "name"), &groups[0]["require_second_factor"]), (vec!["clients"], &json!(true)));
    assert_eq!(read(&server, "users/alice").await["groups"], json!(["clients"]));

    prune(ACME.replace("[\"customers\"]", "[]")).await;
    assert_eq!(read(&server, "groups").await["groups"], json!([]));
}
