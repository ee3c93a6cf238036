//! A wrong clock switches no check off, destroys nothing, and can be put on record.

use annalist_events::store::sql::Sql;
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{DAY, beside, rows_where, until_there_is};
use crate::harness::{ACME, ALICE, Browser, JURI, Reply, Server, Setup, eventually, http};

const YEAR: TimeDelta = TimeDelta::days(365);
const CORRECT: &[&str] = &["correct-clock", "--reason", "a dead battery", "--confirm", "--json"];
const OFFLINE: &str = "openid offline_access";

fn with_settings(settings: &str) -> Setup {
    Setup::new(&[&ACME.replace("[realm]", &format!("[realm]\n{settings}"))])
}

async fn restart_after_jump(server: &mut Server, by: TimeDelta) {
    server.stop();
    server.setup.clock.jump(by);
    server.restart().await;
}

async fn correct(server: &mut Server) -> Value {
    server.stop();
    let corrected = server.cli(CORRECT).json();
    server.restart().await;
    corrected
}

async fn readiness(server: &Server) -> Value {
    let answer = Reply::of(http().get(format!("{}/health/ready", server.url))).await.json();
    answer.get("reason").unwrap_or(&answer["status"]).clone()
}

async fn metric(server: &Server, name: &str) -> Option<i64> {
    let metrics = Reply::of(http().get(format!("{}/metrics", server.url))).await.text;
    metrics.lines().find_map(|line| line.strip_prefix(&format!("annalist_{name} "))?.parse().ok())
}

async fn must_sign_in(server: &Server, browser: &mut Browser, changes: &[(&str, &str)]) -> bool {
    browser.get(&server.client("web").authorize_url(changes)).await.has("input[name=password]")
}

async fn withdraw_consent(server: &Server, browser: &mut Browser) {
    let url = format!("{}/account", server.issuer());
    let page = browser.get(&url).await;
    let [names, values] = ["name", "value"].map(|part| page.select("#consents input[name]", Some(part)));
    let mut form: Vec<_> = names.into_iter().zip(values).collect();
    form.push(("client".into(), page.select("#consents button", Some("value")).remove(0)));
    browser.send(http().post(&url).form(&form)).await;
    assert_eq!(server.events("type=ConsentWithdrawn").await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_is_behind_the_log_decides_nothing_until_time_catches_up() {
    let server = Server::acme().await;
    let batch = server.client("batch");
    let token = batch.client_credentials().await.ok();

    server.setup.clock.jump(TimeDelta::hours(-1));
    assert_eq!(readiness(&server).await, "clock");
    assert!(batch.client_credentials().await.refused(503, "temporarily_unavailable").contains("clock"));
    assert_eq!(batch.post("introspect", &[("token", token["access_token"].as_str().unwrap())]).await.status, 503);
    assert_eq!(server.browser().get(&server.client("web").authorize_url(&[])).await.status, 503);
    assert!(server.get("/realms").await.problem(503).contains("clock"));

    server.advance(3600);
    assert_eq!(readiness(&server).await, "ready");
    batch.client_credentials().await.ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_correction_every_check_of_time_is_right_again() {
    let mut server = Server::acme().await;
    let (web, mut misdated) = (server.client("web"), server.browser());
    let earlier = web.sign_in(&mut server.browser(), JURI, OFFLINE).await;
    server.stop();
    assert!(server.cli(CORRECT).failed().contains("there is nothing to correct"));
    restart_after_jump(&mut server, YEAR).await;
    web.sign_in(&mut misdated, ALICE, OFFLINE).await;
    withdraw_consent(&server, &mut misdated).await;
    let machine = server.client("batch").client_credentials().await.ok();
    restart_after_jump(&mut server, -YEAR).await;
    assert_eq!(readiness(&server).await, "clock");

    server.stop();
    assert!(server.cli(&CORRECT[..3]).failed().contains("give --confirm"));
    let corrected = correct(&mut server).await;
    assert_eq!(readiness(&server).await, "ready");
    assert_eq!((&corrected["sessions_ended"], &corrected["grants_ended"]), (&json!(1), &json!(2)));
    let event = server.events("type=ClockCorrected").await.remove(0);
    assert_eq!((&event["position"], &event["data"]["first"]), (&corrected["position"], &corrected["first"]));
    assert!(!server.client("batch").is_active(&machine["access_token"]).await);
    assert!(must_sign_in(&server, &mut misdated, &[]).await);
    web.refresh(&earlier["refresh_token"]).await.ok();

    // Consent can be given again, and a refresh leaves the live access token alone.
    let mut browser = server.browser();
    let tokens = web.sign_in(&mut browser, ALICE, OFFLINE).await;
    web.refresh(&tokens["refresh_token"]).await.ok();
    assert!(web.is_active(&tokens["access_token"]).await);

    assert_eq!(server.events("type=LoginSucceeded&until=now").await.len(), 3);
    let since = event["time"].as_str().unwrap();
    assert_eq!(server.events(&format!("type=LoginSucceeded&until={since}")).await.len(), 1);
    let tomorrow = (server.runtime.now() + TimeDelta::days(1)).date_naive();
    assert_eq!(server.get(&format!("/realms/acme/logins?since={tomorrow}")).await.ok()["logins"], json!([]));
    let logins = server.get("/realms/acme/logins").await.ok()["logins"].take();
    assert!(logins.as_array().unwrap().iter().all(|login| login["time"].as_str() < Some(&tomorrow.to_string())));

    server.advance(120);
    assert!(must_sign_in(&server, &mut browser, &[("max_age", "60")]).await);
    assert!(!must_sign_in(&server, &mut browser, &[]).await);
    let login = server.events("type=LoginSucceeded").await.pop().unwrap();
    server.advance(login["data"]["idle_seconds"].as_i64().unwrap() + 1);
    assert!(
        login["data"]["expires_at"].as_str().unwrap().parse::<annalist_events::Time>().unwrap() > server.runtime.now()
    );
    assert!(must_sign_in(&server, &mut browser, &[]).await);
    server.stop();
    server.cli(&["verify"]).ok();
    server.cli(&["rebuild", "--check"]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_correction_cuts_short_the_periods_that_the_wrong_clock_began() {
    let mut server = with_settings("erasure_delay_days = 30\npasswords.lockout_failures = 3").start().await;
    restart_after_jump(&mut server, YEAR).await;
    let (web, batch) = (server.client("web"), server.client("batch"));
    for _ in 0..3 {
        server.browser().authorize(&web.authorize_url(&[]), ("alice", "a guess")).await;
    }
    until_there_is(&server, "type = 'UserLocked'").await;
    server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
    let renewed = server.admin("POST", "/realms/acme/clients/batch/secret", json!({"overlap_seconds": 60})).await.ok();
    let expires_at = server.runtime.now() + TimeDelta::days(1);
    let order = json!({"name": "day", "owner": "Audit", "role": "auditor", "global": true, "expires_at": expires_at});
    let token = server.admin("POST", "/tokens", order).await.ok()["token"].take();
    let log = server.runtime.log.clone();
    log.count_transient("tries", 5, expires_at).await.unwrap();
    log.put_transient("pushed", b"request", expires_at).await.unwrap();
    server.stop();
    server.setup.clock.jump(-YEAR);

    assert_eq!(correct(&mut server).await["other_changes"], 4);
    web.sign_in(&mut server.browser(), ALICE, "openid").await;
    batch.client_credentials().await.refused(401, "invalid_client");
    batch.with_secret(renewed["client_secret"].as_str()).client_credentials().await.ok();
    let me = http().get(format!("{}/admin/v1/me", server.url)).bearer_auth(token.as_str().unwrap());
    Reply::of(me).await.problem(401);
    assert_eq!(server.runtime.log.count_transient("tries", 0, expires_at).await.unwrap(), 0);
    assert_eq!(server.runtime.log.get_transient("pushed").await.unwrap(), None);
    server.advance(31 * DAY);
    until_there_is(&server, "type = 'UserErased'").await;
}

/// Makes one of each thing that would be destroyed a year later.
async fn with_much_to_lose() -> Server {
    let setup = with_settings("erasure_delay_days = 30");
    let archive = beside(&setup, "archive");
    std::fs::create_dir(&archive).unwrap();
    let policy = ["--archive-after-days", "30", "--destroy-after-days", "60", "--retention-interval", "1"];
    let server = setup.flags(&["--archive-dir", &archive]).flags(&policy).start().await;
    server.client("web").sign_in(&mut server.browser(), ALICE, "openid").await;
    server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
    server.admin("POST", "/realms/acme/keys/rotate", json!({})).await.ok();
    server
}

async fn assert_nothing_is_destroyed_for_an_hour(server: &Server) {
    const DESTRUCTIONS: [&str; 4] = ["UserErased", "PersonalDataExpired", "StreamsArchived", "KeyWithdrawn"];
    const SWEPT: &str = "NOT EXISTS (SELECT 1 FROM transient WHERE id LIKE 'once/%')";
    server.client("batch").client_credentials().await.ok();
    eventually("the jump", async || metric(server, "clock_settled").await.filter(|it| *it == 0)).await;
    server.advance(3000);
    let later = server.now() + 1;
    eventually("passes", async || metric(server, "retention_timestamp_seconds").await.filter(|it| *it > later)).await;
    assert_eq!(rows_where(server, &format!("type IN ('{}') OR {SWEPT}", DESTRUCTIONS.join("', '"))).await, 0);

    server.advance(700);
    for kind in DESTRUCTIONS {
        until_there_is(server, &format!("type = '{kind}'")).await;
    }
    until_there_is(server, SWEPT).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn after_a_long_gap_a_node_serves_at_once_and_destroys_nothing_for_an_hour() {
    let mut server = with_much_to_lose().await;
    restart_after_jump(&mut server, YEAR).await;
    // The first run's own events must not hide the gap from the second.
    server.restart().await;
    assert_nothing_is_destroyed_for_an_hour(&server).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_jump_under_a_running_node_counts_as_a_gap() {
    let server = with_much_to_lose().await;
    server.setup.clock.jump(YEAR);
    assert_nothing_is_destroyed_for_an_hour(&server).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn leases_go_by_the_databases_clock_and_a_running_node_stops_at_a_correction() {
    let setup = Setup::new(&[]);
    if setup.database.is_none() {
        return;
    }
    let true_time = setup.clock.now();
    setup.clock.jump(YEAR);
    let mut server = setup.start().await;
    let has_duty = async |server: &Server| server.runtime.log.duties().get("upkeep").copied().filter(|held| *held);
    eventually("the duty", async || has_duty(&server).await).await;
    let misdated = Sql::new("SELECT count(*) FROM transient WHERE id LIKE 'lease/%' AND expires_at > ?");
    assert_eq!(server.runtime.log.database().count(misdated.bind(true_time + YEAR / 2)).await.unwrap(), 0);

    server.setup.clock.jump(-YEAR);
    server.cli(CORRECT).ok();
    assert_eq!(readiness(&server).await, "clock");
    server.stop();
    let next_year = (true_time + YEAR).timestamp_micros();
    server
        .intrude(&format!("DELETE FROM transient; INSERT INTO transient VALUES ('lease/upkeep', {next_year}, 1)"))
        .await;
    server.restart().await;
    assert_eq!(readiness(&server).await, "ready");
    eventually("a lease from next year to be taken over", async || has_duty(&server).await).await;
}
