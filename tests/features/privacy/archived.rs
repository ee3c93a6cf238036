//! What is archived is missing from a receipt and from an export, and both say so.

use serde_json::{Value, json};

use crate::harness::{ACME, ALICE, Setup, eventually};

#[tokio::test(flavor = "multi_thread")]
async fn a_receipt_and_an_export_say_that_grants_are_archived() {
    let setup = Setup::new(&[ACME]);
    let archive = setup.dir.path().join("archive").display().to_string();
    std::fs::create_dir(&archive).unwrap();
    let policy = ["--archive-dir", &archive, "--archive-after-days", "1", "--retention-interval", "1"];
    let server = setup.flags(&policy).start().await;
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid email").await;
    server.advance(60 * 86_400);
    let is_archived = async || server.events("type=CodeIssued").await.is_empty().then_some(());
    eventually("the grant is archived", is_archived).await;

    let export = server.get("/realms/acme/users/alice/export").await.ok();
    assert!(export["clients"] == json!([]) && export["archived"]["from"].is_string(), "{export}");
    let said = server.cli(&["erase", "alice", "--realm", "acme", "--reason", "request"]).ok();
    assert!(said.contains("are archived") && !said.contains("No client received"), "{said}");

    server.advance(86_400);
    server.admin("POST", "/realms/acme/users", json!({ "username": "newcomer" })).await.ok();
    assert_eq!(server.get("/realms/acme/users/newcomer/export").await.ok()["archived"], Value::Null);
}
