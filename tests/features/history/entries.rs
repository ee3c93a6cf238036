//! A successful login is one entry into an application. A right credential that opens nothing is a step.

use serde_json::{Value, json};

use super::each;
use crate::{
    factors::Phone,
    harness::{ALICE, JURI, Server, Setup},
};

/// Each row's outcome, method and client, oldest first.
async fn rows(server: &Server, query: &str) -> Vec<String> {
    let logins = server.get(&format!("/realms/acme/logins?{query}")).await.ok()["logins"].take();
    let row = |login: &Value| ["outcome", "method", "client_id"].map(|it| login[it].as_str().unwrap_or("-")).join(" ");
    logins.as_array().unwrap().iter().rev().map(row).collect()
}

async fn assert_a_rebuild_agrees(server: &Server) {
    assert_eq!(server.runtime.search.check(|_| {}).await.unwrap(), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_entry_is_one_row_and_single_sign_on_is_one_too() {
    let server = Server::acme().await;
    let (web, spa, mut browser) = (server.client("web"), server.client("spa"), server.browser());
    browser.authorize(&web.authorize_url(&[]), ALICE).await;
    assert_eq!(rows(&server, "").await, ["success password web"]);
    for _ in 0..2 {
        let tokens = spa.sign_in(&mut browser, ALICE, "openid offline_access").await;
        spa.refresh(&tokens["refresh_token"]).await.ok();
    }
    server.client("batch").client_credentials().await.ok();
    assert_eq!(rows(&server, "").await, ["success password web", "success sso spa", "success sso spa"]);

    let entries = server.get("/realms/acme/logins?client=spa&method=sso&username=alice").await.ok()["logins"].take();
    assert_eq!(
        [each(&entries, "username"), each(&entries, "amr")],
        [json!(["alice", "alice"]), json!([["pwd"], ["pwd"]])]
    );
    let counts = server.get("/realms/acme/logins/summary?by=method,outcome").await.ok();
    assert_eq!(each(&counts["rows"], "count"), json!([2, 1]));
    assert_a_rebuild_agrees(&server).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_history_that_0_1_0_wrote_has_the_corrected_rows() {
    let log = include_bytes!("../../fixtures/0.1.0-logins.db");
    let server = Setup::new(&[]).with_log(log, "2027-01-01T04:59:30Z").start().await;
    let entries = ["success password web", "success sso spa", "success sso spa"];
    assert_eq!(rows(&server, "outcome=success").await, entries);
    assert_eq!(rows(&server, "user=jüri").await, ["step password web"]);
    assert_eq!(rows(&server, "outcome=failure&username=alice@acme.example").await, ["failure password web"]);
    assert_a_rebuild_agrees(&server).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sign_in_is_a_step_until_the_person_is_let_in() {
    let server = Server::acme().await;
    let url = server.client("web").authorize_url(&[("prompt", "consent")]);
    let (mut hers, mut his) = (server.browser(), server.browser());
    let (page, other) = (hers.get(&url).await, his.get(&url).await);
    let (consent, other) = (hers.log_in(&page, ALICE).await, his.log_in(&other, JURI).await);
    assert_eq!(rows(&server, "outcome=step").await, ["step password web"; 2]);
    assert_eq!(rows(&server, "outcome=success").await, [""; 0]);

    hers.finish(consent, ALICE).await.callback();
    his.submit(&other, &[("decision", "deny")]).await;
    assert_eq!(rows(&server, "").await, ["step password web", "success password web"]);
    let counts = server.get("/realms/acme/logins/summary?by=outcome&since=2020-01-01").await.ok();
    assert_eq!(counts["rows"], json!([{"outcome": "step", "count": 1}, {"outcome": "success", "count": 1}]));
    let dormant = server.get("/realms/acme/logins/dormant?since=1d").await.ok();
    assert_eq!(each(&dormant["users"], "username"), json!([JURI.0]));
    assert_a_rebuild_agrees(&server).await;
}

#[tokio::test]
async fn a_second_factor_that_stops_an_intruder_leaves_no_success() {
    let server = Server::acme().await;
    let (phone, url) = (Phone::of_alice(&server).await, server.client("web").authorize_url(&[]));
    server.advance(7200);
    let mut intruder = server.browser();
    let page = intruder.authorize(&url, ALICE).await;
    intruder.submit(&page, &[("otp", "000000")]).await;
    assert_eq!(rows(&server, "since=1h").await, ["step password web", "failure totp web"]);

    server.advance(7200);
    let mut browser = server.browser();
    let page = browser.authorize(&url, ALICE).await;
    let page = browser.submit(&page, &[("otp", &phone.next_code(&server))]).await;
    browser.finish(page, ALICE).await.callback();
    assert_eq!(rows(&server, "since=1h").await, ["step password web", "success totp web"]);
    let by_strength = server.get("/realms/acme/logins/summary?since=1h&outcome=success&by=mfa").await.ok();
    assert_eq!(by_strength["rows"], json!([{"mfa": true, "count": 1}]));

    let ocsf = server.get("/realms/acme/logins/export?since=1h&format=ocsf").await.text;
    let ocsf: Value = ocsf.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect();
    assert_eq!([each(&ocsf, "activity_id"), each(&ocsf, "is_mfa")], [json!([1, 6]), json!([true, null])]);
}

#[tokio::test]
async fn ocsf_has_the_schemas_own_activities_and_names_the_person() {
    let server = Server::acme_with("[realm.detection]\nbrute_force_failures = 1").await;
    let web = server.client("web");
    let tokens = web.sign_in(&mut server.browser(), ALICE, "openid").await;
    web.userinfo(&tokens["access_token"]).await.ok();
    Phone::of_alice(&server).await;
    server.browser().authorize(&web.authorize_url(&[]), ("alice", "a guess")).await;
    crate::factors::happen_to_alice(
        &server,
        annalist_events::user::UserEvent::UserLocked { until: server.runtime.now() },
    )
    .await;
    for action in ["unlock", "temporary-password"] {
        server.admin("POST", &format!("/realms/acme/users/alice/{action}"), Value::Null).await;
    }
    server.admin("POST", "/realms/acme/users/alice/reset-factors", json!({"reason": "lost"})).await;
    let id = server.get("/realms/acme/findings").await.ok()["findings"][0]["user_id"].take();

    let text = server.get("/events/export?format=ocsf&user=alice").await.text;
    let records: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let last = |kind: &str| records.iter().rfind(|it| it["metadata"]["event_code"] == kind).expect(kind);
    for (kind, type_uid) in [
        ("LoginStepPassed", 300206),
        ("PasswordSet", 300104),
        ("UserLocked", 300109),
        ("TotpAdded", 300110),
        ("FactorsReset", 300111),
        ("UserUnlocked", 300112),
    ] {
        assert_eq!([&last(kind)["type_uid"], &last(kind)["status_id"]], [type_uid, 1], "{kind}");
    }
    assert_eq!(last("LoginSucceeded")["is_mfa"], true);
    assert_eq!([&last("TokenUsed")["user"]["uid"], &last("FindingRaised")["evidences"][0]["user"]["uid"]], [&id, &id]);
}
