//! Dry runs, and running a file again.

use serde_json::{Value, json};

use super::{bcrypt_hash, import, user};
use crate::harness::Server;

fn counts(report: &Value) -> [u64; 2] {
    ["created", "present"].map(|name| report[name].as_u64().unwrap())
}

#[tokio::test]
async fn a_dry_run_writes_nothing() {
    let server = Server::acme().await;
    assert_eq!(counts(&import(&server, "username\nnew\nAlice\n", &["--dry-run", "--json"]).json()), [1, 1]);
    server.get("/realms/acme/users/new").await.problem(404);
}

#[tokio::test]
async fn a_second_run_finishes_what_the_first_began() {
    let server = Server::acme().await;
    let table = |users: usize| (0..users).fold("username,sub\n".to_owned(), |text, n| format!("{text}u{n},s{n}\n"));
    assert_eq!(counts(&import(&server, table(700), &["--json"]).json()), [700, 0]);
    assert_eq!(counts(&import(&server, table(1200), &["--json"]).json()), [500, 700]);
    assert_eq!(user(&server, "u1199").await["sub"], "s1199");

    // The file's 500 new rows lay in two batches, and were written in the order of their ids.
    let created = server.events("type=UserCreated&order=newest").await;
    assert!(created[..500].iter().rev().is_sorted_by_key(|event| event["user_id"].as_str().unwrap()));
}

#[tokio::test]
async fn a_second_run_changes_nobody_and_brings_nobody_back() {
    let server = Server::acme().await;
    let rows = ["changed", "renamed", "removed", "erased"].map(|name| format!("{name},{}\n", bcrypt_hash()));
    let table = format!("username,password_hash\n{}", rows.concat());
    import(&server, &table, &[]).ok();
    server.admin("PATCH", "/realms/acme/users/changed", json!({ "disabled": true, "password": null })).await.ok();
    server.admin("PATCH", "/realms/acme/users/renamed", json!({ "username": "new-name" })).await.ok();
    server.admin("DELETE", "/realms/acme/users/removed", Value::Null).await.ok();
    server.admin("POST", "/realms/acme/users/erased/erase", json!({ "reason": "asked for it" })).await.ok();
    let passwords = server.events("type=PasswordSet").await.len();

    let report = import(&server, &table, &["--json"]).json();
    assert_eq!((counts(&report), &report["departed"]), ([0, 1], &json!([3, 4, 5])));
    assert_eq!(server.events("type=PasswordSet").await.len(), passwords);
    assert_eq!(user(&server, "changed").await["disabled"], true);
    server.get("/realms/acme/users/erased").await.problem(404);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_erased_persons_sub_is_never_given_to_another() {
    let mut server = Server::acme().await;
    import(&server, "username,sub\nmari,sub-4711", &[]).ok();
    server.admin("POST", "/realms/acme/users/mari/erase", json!({ "reason": "request" })).await.ok();
    assert!(!json!(server.events("").await).to_string().contains("sub-4711"));
    for is_rebuilt in [false, true] {
        if is_rebuilt {
            server.stop();
            server.cli(&["rebuild", "--check"]).ok();
            server.intrude("DELETE FROM names").await;
            server.cli(&["rebuild"]).ok();
            server.restart().await;
        }
        assert!(import(&server, "username,sub\neve,sub-4711", &[]).failed().contains("sub: belongs to another"));
        server.admin("POST", "/realms/acme/users", json!({ "username": "eve", "sub": "sub-4711" })).await.problem(409);
        let file = format!("{}\n[[users]]\nusername = 'eve'\nsub = 'sub-4711'", crate::harness::ACME);
        assert!(server.apply(&file).await.problem(400).contains("erased person"));
    }
    import(&server, "username,sub\nmari,sub-4712", &[]).ok();
}

#[tokio::test]
async fn a_row_that_differs_is_reported_and_changes_its_account_only_on_request() {
    let server = Server::acme().await;
    let table = |rows: &str| format!("username,family_name,disabled\n{rows}");
    import(&server, table("left,Saar,\nwed,Tamm,\nblocked,Mägi,\n"), &[]).ok();
    server.admin("PATCH", "/realms/acme/users/blocked", json!({ "disabled": true })).await.ok();
    let later = table("left,Saar,yes\nwed,Rebane,\nblocked,Ma\u{308}gi,no\n");
    let states = async || {
        let [left, wed, blocked] =
            [user(&server, "left").await, user(&server, "wed").await, user(&server, "blocked").await];
        json!([left["disabled"], wed["claims"]["family_name"], blocked["disabled"]])
    };

    let printed = import(&server, &later, &[]).failed();
    for words in
        ["line 2: differs from the account in disabled", "line 3: differs from the account in family_name", "2 differ"]
    {
        assert!(printed.contains(words), "{printed}");
    }
    import(&server, &later, &["--update", "--dry-run"]).ok();
    assert_eq!(states().await, json!([false, "Tamm", true]));

    assert_eq!(import(&server, &later, &["--update", "--json"]).json()["updated"], 2);
    assert_eq!(states().await, json!([true, "Rebane", true]));
    assert_eq!(import(&server, &later, &[]).ok(), "Realm acme: 0 created, 3 already there.\n");
}
