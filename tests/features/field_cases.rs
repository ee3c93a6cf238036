//! Inputs that have broken other identity servers.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;

use crate::harness::{ALICE, JURI, Reply, Server, claims_of, http};

const FORM: &str = "application/x-www-form-urlencoded";
const BATCH: &str = "batch:batch-secret-0123456789abcdefghijklmnopq";

async fn token(server: &Server, basic: &str, content_type: &str, body: impl Into<reqwest::Body>) -> Reply {
    let request = http().post(format!("{}/token", server.issuer())).header("content-type", content_type);
    Reply::of(request.header("authorization", format!("bAsIc {}", STANDARD.encode(basic))).body(body)).await
}

#[tokio::test]
async fn basic_credentials_count_encoded_or_not() {
    let server = Server::acme().await;
    for (id, secret, spellings) in [
        ("odd", "a+b/c:d= e", ["odd:a%2Bb%2Fc%3Ad%3D+e", "odd:a+b/c:d= e"]),
        ("a+b", "100%sure%zz%41", ["a%2Bb:100%25sure%25zz%2541", "a+b:100%sure%zz%41"]),
    ] {
        server
            .add_client(json!({ "client_id": id, "client_secret": secret, "grant_types": ["client_credentials"] }))
            .await;
        for basic in spellings {
            token(&server, basic, FORM, "grant_type=client_credentials").await.ok();
        }
    }
    token(&server, "odd:a b/c:d= e", FORM, "grant_type=client_credentials").await.refused(401, "invalid_client");
}

#[tokio::test]
async fn the_token_endpoint_takes_any_fair_spelling_and_names_each_fault() {
    let server = Server::acme().await;
    let grant = |rest: &str| format!("grant_type=client_credentials&{rest}");
    for rest in ["scope=", "client_secret=", "client_id=batch", "colour=blue", "resource=ledger&resource=ledger"] {
        let answer = token(&server, BATCH, &format!("{FORM};charset=UTF-8"), grant(rest)).await.ok();
        assert_eq!(answer["scope"], "ledger.read ledger.write", "{rest}");
    }
    for (content_type, body, status, advice) in [
        (FORM, grant("scope=ledger.read&scope=ledger.read"), 400, "scope must be sent only once"),
        (FORM, grant("client_secret=batch-secret-0123456789abcdefghijklmnopq"), 400, "only one of"),
        (FORM, grant("client_id=web"), 400, "client_id"),
        (FORM, grant("scope=%ff"), 400, "UTF-8"),
        (FORM, grant(&"x=&".repeat(200)), 400, "100 parameters"),
        (FORM, grant(&"x".repeat(66_000)), 413, "64 KiB"),
        (FORM, String::new(), 400, "grant_type is missing"),
        ("application/json", json!({ "grant_type": "client_credentials" }).to_string(), 400, FORM),
        ("multipart/form-data; boundary=x", "--x--".into(), 400, FORM),
    ] {
        let description = token(&server, BATCH, content_type, body).await.refused(status, "invalid_request");
        assert!(description.contains(advice), "{description}");
    }
    let nested = format!("{}{}", "{\"a\":".repeat(5000), "}".repeat(5000));
    let request = http().post(format!("{}/register", server.issuer())).header("content-type", "application/json");
    Reply::of(request.body(nested)).await.refused(400, "invalid_client_metadata");
}

#[tokio::test]
async fn values_come_back_unchanged_and_a_registered_query_is_kept() {
    let server = Server::acme().await;
    let client =
        server.add_client(json!({ "client_id": "app", "redirect_uris": ["https://app.example/cb?page=login"] })).await;
    let (state, mut browser) = ("a+b #c&d=é\"<>", server.browser());
    for mode in ["query", "fragment", "form_post"] {
        for (scope, outcome) in [("openid", "code"), ("nonsense", "error")] {
            let url = client.authorize_url(&[("state", state), ("response_mode", mode), ("scope", scope)]);
            let reply = browser.authorize(&url, ALICE).await;
            assert!(reply.callback()["state"] == state && reply.callback().contains_key(outcome), "{mode} {outcome}");
            let target =
                reply.header("location").map_or_else(|| reply.select("form", Some("action")).concat(), str::to_owned);
            let separator = if mode == "query" {
                "&"
            } else if mode == "fragment" {
                "#"
            } else {
                ""
            };
            assert!(target.starts_with(&format!("https://app.example/cb?page=login{separator}")), "{target}");
        }
    }
}

#[tokio::test]
async fn repeats_are_refused_and_empty_values_are_absent() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    let with = |extra: &str| format!("{}&{extra}", web.authorize_url(&[("nonce", "")]));
    assert_eq!(browser.get(&with("scope=openid")).await.callback()["error"], "invalid_request");
    for repeated in ["client_id=web", "redirect_uri=https://portal.example/callback"] {
        assert!(browser.get(&with(repeated)).await.error_page("invalid_request").contains("only once"));
    }
    let code = &browser.authorize(&with("nonce=&prompt=&max_age=&unknown=1"), ALICE).await.callback()["code"];
    let tokens = web.redeem(code).await.ok();
    assert_eq!(claims_of(tokens["id_token"].as_str().unwrap()).get("nonce"), None);
    let header = format!("bearer {}", tokens["access_token"].as_str().unwrap());
    Reply::of(http().get(format!("{}/userinfo", server.issuer())).header("authorization", header)).await.ok();
}

#[tokio::test]
async fn only_the_port_of_a_native_loopback_uri_may_vary() {
    let server = Server::acme().await;
    let settings = |id, kind| json!({ "client_id": id, "application_type": kind, "token_endpoint_auth_method": "none", "redirect_uris": ["http://127.0.0.1/cb"] });
    let (mut native, web) =
        (server.add_client(settings("native", "native")).await, server.add_client(settings("site", "web")).await);
    native.redirect_uri = "http://127.0.0.1:53124/cb".into();
    native.sign_in(&mut server.browser(), ALICE, "openid").await;
    for (client, uri) in [
        (&web, "http://127.0.0.1:53124/cb"),
        (&native, "http://127.0.0.1:53124/cb/"),
        (&native, "http://localhost:53124/cb"),
        (&native, "http://127.0.0.1:53124/cb?x=1"),
        (&native, "http://127.0.0.1:53124@app.example/cb"),
        (&native, "https://127.0.0.1:53124/cb"),
    ] {
        server.browser().get(&client.authorize_url(&[("redirect_uri", uri)])).await.error_page("invalid_request");
    }
}

#[tokio::test]
async fn a_lost_answer_may_be_retried_within_the_grace_period() {
    let mut server = Server::acme().await;
    server.admin("PATCH", "/realms/acme/clients/web", json!({ "refresh_grace_seconds": 120 })).await.ok();
    let (web, mut browser) = (server.client("web"), server.browser());
    let first = web.sign_in(&mut browser, ALICE, "openid").await;
    server.advance(10);
    web.code(&mut browser, ALICE, &[("prompt", "login")]).await;

    let lost = web.refresh(&first["refresh_token"]).await.ok();
    server.restart().await;
    let retried = web.refresh(&first["refresh_token"]).await.ok();
    assert_eq!(retried["refresh_token"], lost["refresh_token"]);
    let [then, now] =
        [&first, &retried].map(|tokens| claims_of(tokens["id_token"].as_str().unwrap())["auth_time"].clone());
    assert_eq!(then, now);

    server.advance(121);
    web.refresh(&first["refresh_token"]).await.refused(400, "invalid_grant");
    web.refresh(&retried["refresh_token"]).await.refused(400, "invalid_grant");
}

#[tokio::test]
async fn names_ignore_case_and_passwords_ignore_only_composition() {
    let server = Server::acme().await;
    let is_let_in =
        async |login| server.browser().authorize(&server.client("web").authorize_url(&[]), login).await.status == 303;
    for username in ["ALICE", "alice ", "Alice@ACME.example "] {
        assert!(is_let_in((username, ALICE.1)).await, "{username}");
        server.admin("POST", "/realms/acme/users", json!({ "username": username })).await.problem(409);
    }
    assert!(is_let_in(("JU\u{308}RI", JURI.1)).await);
    server
        .admin("POST", "/realms/acme/users", json!({ "username": "nina", "password": "A ma\u{f1}ana by the harbour" }))
        .await
        .ok();
    assert!(is_let_in(("nina", "A man\u{303}ana by the harbour")).await);
    assert!(!is_let_in(("nina", "\u{ff21} ma\u{f1}ana by the harbour")).await);
}

#[tokio::test]
async fn an_edit_names_its_fields_and_shows_before_and_after() {
    let server = Server::acme().await;
    server
        .admin(
            "PATCH",
            "/realms/acme/users/alice",
            json!({ "claims": { "name": "Alice Kask", "policy_number": null } }),
        )
        .await
        .ok();
    let event = &server.events("type=UserChanged&realm=acme&user=alice").await[0];
    assert_eq!(
        (&event["actor"], &event["data"]["fields"]),
        (&json!("admin:bootstrap"), &json!(["claims.name", "claims.policy_number"]))
    );
    let [before, after] = ["before", "after"].map(|side| &event["data"]["change"][side]);
    assert_eq!(before, &json!({ "claims.name": "Alice Tamm", "claims.policy_number": "P-1001" }));
    assert_eq!(after, &json!({ "claims.name": "Alice Kask", "claims.policy_number": null }));
}
