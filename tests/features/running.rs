//! Starting a node, and what it keeps from strangers and from its own log lines.

use std::{fs, os::unix::fs::PermissionsExt, process::Stdio};

use annalist_events::Secret;
use serde_json::json;

use crate::harness::{ACME, ADMIN_TOKEN, ALICE, Browser, Client, Reply, Server, Setup, eventually, http};

#[tokio::test]
async fn unsafe_or_mistaken_flags_stop_the_start_and_say_why() {
    let setup = Setup::new(&[]);
    let bad = setup.file("bad.toml", "[realm]\nname = \"a\"\nsesion_ttl = 5");
    for (flags, advice) in [
        (&["--listen", "0.0.0.0:0"][..], "plain HTTP is for loopback"),
        (&["--listen", "127.0.0.1:0", "--demo", "--public-url", "https://id.example"], "loopback only"),
        (&["--listen", "127.0.0.1:0", "--apply", &bad], "bad.toml: line 3: realm `a`: sesion_ttl"),
    ] {
        let printed = setup.cli(&[&["serve"], flags].concat()).failed();
        assert!(printed.contains(advice), "{printed}");
    }
}

#[tokio::test]
async fn a_wrong_master_key_is_refused() {
    let mut server = Server::acme().await;
    server.stop();
    let mut options = server.options.clone();
    options.store.master_key = Some(Secret::new("A".repeat(43) + "="));
    assert!(Server::launch(server.setup.clone(), options).await.err().unwrap().contains("master key"));
}

#[tokio::test]
async fn no_secret_reaches_a_log_line_or_the_disk_in_clear() {
    let setup = Setup::new(&[]);
    let (file, lines) = (setup.file("acme.toml", ACME), setup.dir.path().join("lines"));
    let mut serve = setup.command(&["serve", "--listen", "127.0.0.1:0", "--apply", &file]);
    serve.env("ANNALIST_LOG", "trace").env_remove("ANNALIST_ADMIN_TOKEN").stdout(Stdio::null());
    let mut child = serve.stderr(fs::File::create(&lines).unwrap()).spawn().unwrap();
    let url = eventually("the server's URL", async || fs::read_to_string(setup.data().join("url")).ok()).await;

    let (web, mut browser) = (Client::of_acme(&format!("{}/realms/acme", url.trim()), "web"), Browser::default());
    browser.authorize(&web.authorize_url(&[]), (ALICE.0, "a mistyped password")).await;
    let code = web.code(&mut browser, ALICE, &[]).await;
    let tokens = web.redeem(&code).await.json();
    web.userinfo(&tokens["access_token"]).await;
    web.with_secret(Some("a mistyped secret")).refresh(&tokens["refresh_token"]).await;
    child.kill().and_then(|()| child.wait()).unwrap();

    let [access, refresh] = ["access_token", "refresh_token"].map(|name| tokens[name].as_str().unwrap());
    let secrets = [
        ALICE.1,
        "mistyped",
        "web-secret-0",
        "$argon2",
        &code,
        access,
        refresh,
        &browser.cookies["annalist_acme_session"],
    ];
    let lines = fs::read_to_string(lines).unwrap();
    assert!(
        lines.contains("answered")
            && !lines.contains(fs::read_to_string(setup.data().join("admin.token")).unwrap().trim())
    );
    for entry in fs::read_dir(setup.data()).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_file()) {
        assert_eq!(entry.metadata().unwrap().permissions().mode() & 0o077, 0, "{entry:?}");
        let content = String::from_utf8_lossy(&fs::read(entry.path()).unwrap()).into_owned();
        secrets
            .iter()
            .for_each(|secret| assert!(!content.contains(secret) && !lines.contains(secret), "{secret} in {entry:?}"));
    }
}

#[tokio::test]
async fn a_stranger_cannot_fill_the_log() {
    let mut server = Setup::new(&[&ACME.replace("[realm]", "[realm]\nfailures_per_address = 3")]).start().await;
    let batch = server.client("batch");
    let mut statuses = Vec::new();
    for host in 1..=8 {
        statuses
            .push(batch.with_secret(Some("guess")).at(&format!("2001:db8::{host}")).client_credentials().await.status);
    }
    assert_eq!(statuses, [401, 401, 401, 429, 429, 429, 429, 429]);
    assert!(batch.at("2001:db8::9").client_credentials().await.header("retry-after").is_some());
    server.client("batch-jwt").at("2001:db8::9").client_credentials().await.ok();
    batch.at("2001:db8:1::1").client_credentials().await.ok();

    server.restart().await;
    assert_eq!(server.events("type=ClientAuthenticationFailed").await.len(), 3);
    let summaries = server.events("type=RequestsRefused").await;
    assert_eq!((summaries.len(), &summaries[0]["ip"]), (1, &json!("2001:db8::")));
    assert_eq!(summaries[0]["data"]["counts"], json!({ "client_credential": 6 }));
}

#[tokio::test]
async fn forwarded_addresses_count_only_from_a_trusted_proxy() {
    let mut setup = Setup::new(&[ACME]);
    setup.flags.truncate(2);
    let server = setup.start().await;
    server.client("batch").at("203.0.113.9").client_credentials().await.ok();
    assert_eq!(server.events("type=TokensIssued").await[0]["ip"], "127.0.0.1");
}

#[tokio::test]
async fn health_is_open_and_the_admin_api_is_not() {
    let server = Server::acme().await;
    let get = |path: &str| http().get(format!("{}{path}", server.url));
    assert_eq!(Reply::of(get("/health/ready")).await.ok()["status"], "ready");
    assert!(Reply::of(get("/metrics")).await.text.contains("annalist_log_events "));
    Reply::of(get("/admin/v1/events")).await.problem(401);
    Reply::of(get("/admin/v1/events").bearer_auth(&ADMIN_TOKEN[1..])).await.problem(401);
    assert_eq!(server.events("type=AdminAuthenticationFailed").await.len(), 1);
}

#[tokio::test]
async fn an_idle_connection_is_closed_after_the_time_that_the_flag_says() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let server = Setup::new(&[]).flags(&["--keep-alive", "1"]).start().await;
    let mut connection = tokio::net::TcpStream::connect(&server.options.listen).await.unwrap();
    connection.write_all(b"GET /health/live HTTP/1.1\r\nHost: localhost\r\n\r\n").await.unwrap();
    let mut answer = String::new();
    let closed = tokio::time::timeout(std::time::Duration::from_secs(60), connection.read_to_string(&mut answer)).await;
    assert!(closed.is_ok() && answer.starts_with("HTTP/1.1 200"), "{answer}");
}
