//! `contain` and `release`.

use annalist_events::Time;
use serde_json::{Value, json};

use super::{OFFLINE, each, order, text, trace_of};
use crate::harness::{ALICE, JURI, Server, claims_of};

fn seconds_of(time: &Value) -> i64 {
    text(time).parse::<Time>().unwrap().timestamp()
}

#[tokio::test]
async fn a_contained_user_loses_everything_and_a_release_revives_nothing() {
    let server = Server::acme().await;
    let (web, mut browser) = (server.client("web"), server.browser());
    server.advance(31 * 86_400);
    let tokens = web.sign_in(&mut browser, ALICE, OFFLINE).await;
    let bystander = web.sign_in(&mut server.browser(), JURI, OFFLINE).await;
    server
        .admin("PATCH", "/realms/acme/users/alice", json!({ "claims": { "email": "x@elsewhere.example" } }))
        .await
        .ok();
    let trace = trace_of(&server, &tokens["access_token"]).await;

    let mut rehearsal = server.admin("POST", "/realms/acme/users/alice/contain", json!({ "dry_run": true })).await.ok();
    assert!(web.is_active(&tokens["access_token"]).await);
    let report = order(&server, "users/alice/contain").await.ok();
    rehearsal["dry_run"] = false.into();
    assert_eq!(rehearsal, report);
    assert_eq!((&report["sessions"], &report["grants"]), (&json!([trace["session_id"]]), &json!([trace["grant_id"]])));
    assert_eq!(each(&report["recently_added"], "type"), ["ConsentGiven", "UserChanged"]);
    assert_eq!(report["jwt_access_tokens_verify_until"], Value::Null);
    let margin =
        seconds_of(&report["id_tokens_verify_until"]) - claims_of(text(&tokens["id_token"]))["exp"].as_i64().unwrap();
    assert!((0..60).contains(&margin), "{margin}");
    assert_eq!(each(&json!(server.events("type=UserContained").await), "data"), [&json!({ "reason": "case 4711" })]);

    assert!(!web.is_active(&tokens["access_token"]).await && web.is_active(&bystander["access_token"]).await);
    assert_eq!(browser.authorize(&web.authorize_url(&[]), ALICE).await.header("location"), None);
    assert_eq!(order(&server, "users/alice/release").await.ok()["was_contained"], true);
    assert_eq!(order(&server, "users/alice/release").await.ok()["was_contained"], false);
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert!(browser.get(&web.authorize_url(&[])).await.has("input[name=password]"));
    assert!(web.is_active(&web.sign_in(&mut browser, ALICE, "openid").await["access_token"]).await);
}

#[tokio::test]
async fn a_contained_client_loses_its_secrets_and_says_how_long_its_jwts_verify() {
    let server = Server::acme().await;
    let batch = server.client("batch-jwt");
    batch.client_credentials().await.ok();
    server.advance(100);
    let jwt = batch.client_credentials().await.ok()["access_token"].take();
    let secrets = server.get("/realms/acme/clients/batch-jwt").await.ok()["secrets"].take();

    let report = order(&server, "clients/batch-jwt/contain").await.ok();
    assert_eq!(report["secrets_withdrawn"], json!(each(&secrets, "id")));
    assert_eq!(seconds_of(&report["jwt_access_tokens_verify_until"]), claims_of(text(&jwt))["exp"]);
    assert_eq!(each(&report["recently_added"], "type"), ["ClientCreated", "ClientSecretSet"]);
    assert_eq!(report["grants"].as_array().unwrap().len(), 2);
    assert!(!server.client("ledger").is_active(&jwt).await);

    let renewed = server.admin("POST", "/realms/acme/clients/batch-jwt/secret", Value::Null).await.ok();
    let with_new_secret = batch.with_secret(renewed["client_secret"].as_str());
    with_new_secret.client_credentials().await.refused(401, "invalid_client");
    server.cli(&["release", "client", "batch-jwt", "--realm", "acme", "--reason", "new secret deployed"]).ok();
    batch.client_credentials().await.refused(401, "invalid_client");
    with_new_secret.client_credentials().await.ok();
}

#[tokio::test]
async fn containing_a_session_ends_its_offline_grants_even_after_it_has_expired() {
    let server = Server::acme().await;
    let web = server.client("web");
    let stolen = web.sign_in(&mut server.browser(), ALICE, OFFLINE).await;
    server.advance(86_400);
    let own = web.sign_in(&mut server.browser(), ALICE, OFFLINE).await;
    let trace = trace_of(&server, &stolen["refresh_token"]).await;
    assert_eq!(trace["active"], true);

    let report = order(&server, &format!("sessions/{}/contain", text(&trace["session_id"]))).await.ok();
    assert_eq!((&report["sessions"], &report["grants"]), (&json!([]), &json!([trace["grant_id"]])));
    web.refresh(&stolen["refresh_token"]).await.refused(400, "invalid_grant");
    web.refresh(&own["refresh_token"]).await.ok();
    let ended = server.events("type=SessionEnded,GrantRevoked").await;
    assert_eq!(ended[0]["data"], json!({ "cause": "contained", "reason": "case 4711" }));
    assert_eq!(ended.len(), 1, "one event ends it all");
}

#[tokio::test]
async fn an_unclear_order_contains_nobody() {
    let server = Server::acme().await;
    for (query, body, cause) in [
        ("", json!({}), "reason: is missing"),
        ("", json!({ "reason": " " }), "must not be empty"),
        ("", json!({ "reason": "x".repeat(1001) }), "1000 characters"),
        ("", json!({ "reason": "x", "dryrun": true }), "did you mean `dry_run`"),
        ("?dry_run=true", json!({ "reason": "x" }), "is not a parameter here"),
    ] {
        let detail = server.admin("POST", &format!("/realms/acme/users/alice/contain{query}"), body).await.problem(400);
        assert!(detail.contains(cause), "{detail}");
    }
    order(&server, "users/nobody/contain").await.problem(404);
    assert_eq!(server.get("/realms/acme/users/alice").await.ok()["contained"], false);
}
