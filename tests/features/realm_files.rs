//! Realm files and `apply`.

use serde_json::json;

use crate::harness::{ACME, Output, Server};

#[tokio::test]
async fn applying_the_same_file_again_writes_nothing() {
    let server = Server::acme().await;
    let size = server.runtime.log.head().size();
    let report = server.apply(ACME).await.ok();
    assert_eq!((&report["changes"], &report["drift"]), (&json!([]), &json!([])));
    assert_eq!(server.runtime.log.head().size(), size);
}

#[tokio::test]
async fn a_mistake_names_its_line_and_a_fix_and_changes_nothing() {
    let server = Server::acme().await;
    let (size, edited) = (server.runtime.log.head().size(), ACME.replace("Acme Insurance", "Renamed"));
    for (right, wrong, advice) in [
        ("post_logout_redirect_uris", "post_logout_redirect_uri", "did you mean `post_logout_redirect_uris`?"),
        ("\"client_credentials\"", "\"client_credential\"", "did you mean `client_credentials`?"),
        ("ledger.read ledger.write\"", "ledger.read ledger.wirte\"", "did you mean `ledger.write`?"),
        ("[[users]]", "[[user]]", "did you mean `users`?"),
        ("policy_number = \"P", "policy_numbr = \"P", "did you mean `policy_number`?"),
        ("access_token_ttl = 600", "access_token_ttl = \"10m\"", "a whole number"),
        ("https://portal.example/callback", "http://portal.example/callback", "must use https"),
        ("client_id = \"spa\"", "client_id = \"web\" ", "already used at line"),
        ("juri@acme.example", "Alice@acme.example", "another account's"),
        ("\"web-secret-0123456789abcdefghijklmnopqrs\"", "\"${NOT_SET_ANYWHERE}\"", "NOT_SET_ANYWHERE is not set"),
        ("north wall\"", "north wall", "not valid TOML"),
    ] {
        let file = edited.replacen(right, wrong, 1);
        let line = edited[..edited.find(right).unwrap()].lines().count()
            + usize::from(edited[..edited.find(right).unwrap()].ends_with('\n'));
        let detail = server.apply(&file).await.problem(400);
        assert!(
            detail.starts_with(&format!("line {line}: ")) && detail.contains(advice),
            "{wrong}: line {line}: {detail}"
        );
        assert!(!detail.contains("plum tree"), "{detail}");
    }
    assert_eq!(server.runtime.log.head().size(), size);
}

#[tokio::test]
async fn a_restart_undoes_nothing() {
    let mut server = Server::acme().await;
    let new = ("alice", "a wholly different passphrase");
    server
        .admin("PATCH", "/realms/acme/users/alice", json!({ "password": new.1, "claims": { "name": "Alice Kask" } }))
        .await
        .ok();
    server.admin("PATCH", "/realms/acme/clients/batch", json!({ "client_secret": null })).await.ok();
    server.admin("PATCH", "/realms/acme/clients/batch-jwt", json!({ "disabled": true })).await.ok();
    server.admin("DELETE", "/realms/acme/users/jüri", json!(null)).await.ok();
    server.restart().await;

    let report = server.apply(&ACME.replace("P-1001", "P-2002")).await.ok();
    assert_eq!(
        (report["changes"].as_array().unwrap().len(), report["drift"].as_array().unwrap().len()),
        (1, 4),
        "{report}"
    );
    let web = server.client("web");
    let claims = web
        .userinfo(&web.sign_in(&mut server.browser(), new, "openid profile policy").await["access_token"])
        .await
        .ok();
    assert_eq!([&claims["name"], &claims["policy_number"]], ["Alice Kask", "P-2002"]);
    server.get("/realms/acme/users/jüri").await.problem(404);
    for id in ["batch", "batch-jwt"] {
        server.client(id).client_credentials().await.refused(401, "invalid_client");
    }
}

#[tokio::test]
async fn the_command_shows_differences_reads_the_environment_and_removes_only_when_told() {
    let server = Server::acme().await;
    let (kept, _) = ACME.rsplit_once("[[users]]").unwrap();
    let edited =
        kept.replace("Customer portal", "Portal").replacen("batch-secret-0123456789abcdefghijklmnopq", "${BATCH}", 1);
    let path = server.setup.file("edited.toml", format!("\u{feff}{}", edited.replace('\n', "\r\n")));
    let apply = |flags: &[&str]| {
        Output::of(server.setup.command(&["apply", &path]).args(flags).env("BATCH", "a-new-secret")).ok()
    };

    let shown = apply(&["--dry-run", "--prune"]);
    for line in ["~ client web", "client_name: \"Customer portal\" -> \"Portal\"", "client_secret: ", "- user jüri"] {
        assert!(shown.contains(line) && !shown.contains("a-new-secret"), "{shown}");
    }
    server.client("batch").client_credentials().await.ok();

    assert!(apply(&[]).contains("! user jüri is no longer in the file"));
    server.client("batch").client_credentials().await.refused(401, "invalid_client");
    server.client("batch").with_secret(Some("a-new-secret")).client_credentials().await.ok();
    server.get("/realms/acme/users/jüri").await.ok();
    apply(&["--prune"]);
    server.get("/realms/acme/users/jüri").await.problem(404);
}
