//! What realm files and the API accept for accounts, and what they refuse.

use serde_json::json;

use crate::harness::{ACME, Server};

const TABLES: &str = r#"
[[groups]]
name = "tellers"

[[organizations]]
code = "10001"
name = "North Brokers"

[[clients]]
client_id = "till"
client_secret = "till-secret-0123456789abcdefghijklmnopqr"
redirect_uris = ["https://till.example/callback"]
assigned_users = ["newcomer"]
organizations = ["10001"]

[[users]]
username = "newcomer"
password = "handed out by support 1"
temporary_password = true
organizations = ["10001"]
expires_at = 2099-01-01T00:00:00Z
"#;

#[tokio::test]
async fn a_file_defines_groups_and_organizations_and_assigns_by_id() {
    let server = Server::acme_with(TABLES).await;
    let user = server.get("/realms/acme/users/newcomer").await.ok();
    assert_eq!((&user["temporary_password"], &user["organizations"]), (&json!(true), &json!(["10001"])));
    assert_eq!(server.get("/realms/acme/clients/till").await.ok()["assigned_users"], json!([user["id"]]));

    let again = server.apply(&format!("{ACME}{TABLES}")).await.ok();
    assert_eq!((&again["changes"], &again["drift"]), (&json!([]), &json!([])));
    assert!(!json!(server.events("type=ClientCreated").await).to_string().contains("newcomer"));
}

#[tokio::test]
async fn a_mistake_in_a_file_names_its_line_and_cause() {
    let server = Server::acme().await;
    for (from, to, cause) in [
        ("handed out by support 1", "short", "password: must have 12 characters"),
        ("password = \"handed out by support 1\"", "", "temporary_password: needs a password"),
        ("[\"newcomer\"]", "[\"newcomber\"]", "there is no user with the id or username `newcomber`"),
        ("code = \"10001\"", "code = \"10002\"", "there is no organization with the code `10001`"),
        ("organizations = [\"10001\"]", "required_claims = [\"emial\"]", "did you mean `email`?"),
        ("name = \"tellers\"", "name = \" \"", "name: must not be empty"),
    ] {
        let detail = server.apply(&format!("{ACME}{}", TABLES.replacen(from, to, 1))).await.problem(400);
        assert!(detail.starts_with("line ") && detail.contains(cause), "{detail}");
    }
    server.get("/realms/acme/users/newcomer").await.problem(404);
}

#[tokio::test]
async fn an_account_is_checked_field_by_field() {
    let server = Server::acme().await;
    let alice = server.get("/realms/acme/users/alice").await.ok();
    for (field, value) in [
        ("sub", alice["id"].clone()),
        ("sub", json!("õ")),
        ("scopes", json!(["ledger.reed"])),
        ("organizations", json!(["nowhere"])),
        ("expires_at", json!("tomorrow")),
        ("password", json!("short")),
        ("temporary_password", json!(true)),
    ] {
        let reply = server.admin("POST", "/realms/acme/users", json!({ "username": "bob", field: value })).await;
        assert_eq!((reply.status, reply.json()["field"].as_str()), (400, Some(field)), "{}", reply.text);
    }
    let refusal = server.admin("PATCH", "/realms/acme/users/alice", json!({ "sub": "other" })).await.problem(400);
    assert!(refusal.contains("cannot be changed"), "{refusal}");
}

#[tokio::test]
async fn a_new_address_is_unverified_unless_the_patch_says_otherwise() {
    let server = Server::acme().await;
    for (claims, verified) in [
        (json!({ "name": "Alice T" }), true),
        (json!({ "email": "a@acme.example" }), false),
        (json!({ "email": "b@acme.example", "email_verified": true }), true),
    ] {
        let user = server.admin("PATCH", "/realms/acme/users/alice", json!({ "claims": claims })).await.ok();
        assert_eq!(user["claims"]["email_verified"], verified);
    }
}
