//! Old streams move to archive files.

use std::{fs, path::PathBuf};

use annalist::actors;
use annalist_events::{
    Stream,
    attempt::AttemptEvent,
    store::{Append, Expected},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use super::{DAY, beside, in_the_past, rows_where, texts, until_there_is, without_secrets};
use crate::harness::{ALICE, Browser, JURI, Reply, Server, Setup, eventually, http};

const POLICY: &[&str] = &["--archive-after-days", "30"];
const SESSION_ARCHIVED: &str = "type = 'LoginSucceeded' AND body IS NULL";

/// Alice signed in a hundred days ago, and that is archived. Gives her browser and her tokens too.
async fn with_an_archive() -> (Server, Browser, Value) {
    let server = in_the_past(100, POLICY).start().await;
    let (web, mut browser) = (server.client("web"), server.browser().at("203.0.113.7"));
    browser.authorize(&web.authorize_url(&[]), ("nobody", "wrong")).await;
    let tokens = web.sign_in(&mut browser, ALICE, "openid offline_access").await;
    web.userinfo(&tokens["access_token"]).await.ok();
    server.client("batch").client_credentials().await.ok();
    server.advance(100 * DAY);
    until_there_is(&server, SESSION_ARCHIVED).await;
    (server, browser, tokens)
}

fn files(server: &Server) -> Vec<PathBuf> {
    let entries = fs::read_dir(beside(&server.setup, "archive")).unwrap();
    let mut files: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

async fn until_a_pass_fails(server: &Server) {
    let has_failed = async || {
        let metrics = Reply::of(http().get(format!("{}/metrics", server.url))).await.text;
        (!metrics.contains("annalist_retention_failures_total 0")).then_some(())
    };
    eventually("a failed pass", has_failed).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn what_is_archived_is_dead_and_searches_say_that_they_lack_it() {
    let (mut server, mut browser, tokens) = with_an_archive().await;
    let transient = "(stream LIKE 'grant-%' OR stream LIKE 'usage-%' OR stream LIKE 'attempt-%')";
    assert_eq!(rows_where(&server, &format!("{transient} AND body IS NOT NULL")).await, 0);
    assert_eq!(rows_where(&server, "(stream LIKE 'user-%' OR stream LIKE 'system-%') AND body IS NULL").await, 0);
    server.restart().await;

    let web = server.client("web");
    assert!(!web.is_active(&tokens["access_token"]).await);
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert!(browser.get(&web.authorize_url(&[])).await.has("input[name=password]"));
    let stream = server.runtime.log.read_all(0, 1000).await.unwrap().into_iter().find(|row| row.kind == "LoginFailed");
    let mut again =
        actors::alone(server.runtime.own_envelope(), AttemptEvent::AdminAuthenticationFailed {}, server.runtime.now());
    again.stream = stream.unwrap().stream;
    assert!(
        server.runtime.journal.write(again).await.unwrap_err().to_string().contains("not at the expected revision")
    );

    web.sign_in(&mut server.browser(), JURI, "openid").await;
    let logins = server.get("/realms/acme/logins").await.ok();
    assert_eq!(texts(logins["logins"].as_array().unwrap(), "username"), [JURI.0]);
    let span = &logins["archived"];
    assert!(span["from"].is_string() && span["until"].is_string(), "{logins}");
    let summary = server.get("/realms/acme/logins/summary?by=outcome").await.ok();
    assert_eq!((&summary["rows"], &summary["archived"]), (&json!([{"outcome": "success", "count": 1}]), span));
    assert_eq!(server.get("/events?since=120d").await.ok()["archived"], *span);
    assert_eq!(server.get("/events?since=7d").await.ok()["archived"], Value::Null);
    assert_eq!(server.get("/events?until=120d").await.ok()["archived"], Value::Null);
    let kinds = texts(&server.events("except=AuditRead,ServerStarted").await, "type");
    assert!(kinds.iter().any(|kind| kind == "StreamsArchived") && !kinds.iter().any(|kind| kind == "AuditRead"));
    let dormant = server.get("/realms/acme/logins/dormant?since=7d").await.ok();
    assert!(dormant["users"][0]["last_login"].is_string(), "{dormant}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_log_still_verifies_and_a_missing_or_altered_archive_is_noticed() {
    let (mut server, ..) = with_an_archive().await;
    let (folder, archived) = (beside(&server.setup, "archive"), rows_where(&server, "body IS NULL").await);
    let listed = server.get("/log/archives").await.ok()["archives"].as_array().unwrap().clone();
    assert_eq!(listed.iter().map(|file| file["events"].as_u64().unwrap()).sum::<u64>(), archived);
    let page = server.get("/log/archives?limit=1").await.ok();
    assert_eq!(server.get(&format!("/log/archives?after={}", page["next"])).await.ok()["archives"], json!(listed[1..]));

    // Whoever recomputes the root from outside gets every leaf, and proofs hold.
    let checkpoint = server.setup.file("checkpoint", server.get("/log/checkpoint").await.text);
    let mut tree = annalist_events::merkle::Frontier::default();
    for entry in server.get("/log/entries?limit=1000").await.ok()["entries"].as_array().unwrap() {
        tree.push(annalist_events::merkle::leaf_hash(&STANDARD.decode(entry.as_str().unwrap()).unwrap()));
    }
    assert_eq!(tree.root(), server.runtime.log.head().checkpoint().root);
    server.cli(&["checkpoint", "--extends", &checkpoint]).ok();
    server.stop();

    let said = without_secrets(&server.setup, &["verify", "--checkpoint", &checkpoint]).ok();
    assert!(said.contains(&format!("{archived} archived bodies could not be checked")), "{said}");
    let whole = without_secrets(&server.setup, &["verify", "--archive-dir", &folder, "--json"]).json();
    assert_eq!((&whole["archived"], &whole["unchecked"]), (&json!(archived), &json!(0)));

    let file = files(&server).remove(0);
    let sound = fs::read(&file).unwrap();
    fs::write(&file, [&sound[..], b"x"].concat()).unwrap();
    assert!(server.cli(&["verify", "--archive-dir", &folder]).failed().contains("jsonl.gz was altered"));
    fs::remove_file(&file).unwrap();
    assert!(server.cli(&["verify", "--archive-dir", &folder]).failed().contains("jsonl.gz is missing"));
    assert!(server.cli(&["rebuild", "--archive-dir", &folder]).failed().contains("jsonl.gz is missing"));
    let backup = beside(&server.setup, "backup");
    assert!(server.cli(&["backup", "--out", &backup, "--archive-dir", &folder]).failed().contains("gz is missing"));
    let (target, restore) = (Setup::new(&[]), ["restore", &backup, "--no-checkpoint", "--archive-dir", &folder]);
    assert!(target.cli(&restore).failed().contains("jsonl.gz is missing"));
    assert!(target.cli(&restore[..3]).ok().contains(&format!("{archived} archived bodies could not be checked")));
    fs::write(&file, sound).unwrap();

    assert!(server.cli(&["rebuild"]).failed().contains("give --archive-dir"));
    server.cli(&["rebuild", "--check", "--archive-dir", &folder]).ok();
    server.cli(&["rebuild", "--archive-dir", &folder]).ok();
    server.cli(&["rebuild", "--check", "--archive-dir", &folder]).ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn archiving_during_a_verification_is_no_alarm() {
    let server = in_the_past(40, POLICY).start().await;
    server.client("batch").client_credentials().await.ok();
    let mut verification = server.runtime.log.verification().await.unwrap();
    server.advance(40 * DAY);
    until_there_is(&server, "body IS NULL").await;
    while verification.step().await.unwrap() {}
    assert_eq!(verification.archived(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_other_body_can_pass_for_archived() {
    let (mut server, ..) = with_an_archive().await;
    server.client("batch").client_credentials().await.ok();
    server.stop();
    server.intrude("CREATE TABLE sound AS SELECT * FROM events").await;
    let pose = |condition: &str| {
        format!(
            "UPDATE events SET body = NULL, sealed = NULL, archive = (SELECT min(archive) FROM sound), \
             time = substr(body, length(position || '') + 41, 27) WHERE body IS NOT NULL AND {condition}"
        )
    };
    for (tampering, expected) in [
        (pose("type = 'TokensIssued'"), "the event's body is missing, and no event says that it was archived"),
        (pose("type = 'UserCreated'"), "the event's body is missing"),
        (pose("type = 'StreamsArchived' AND revision = 0"), "no event says that it was archived"),
        ("UPDATE events SET type = 'Other' WHERE type = 'LoginFailed'".into(), "a column of an archived event is not"),
        ("UPDATE events SET stream = 'attempt-x' WHERE type = 'LoginFailed'".into(), "a column of an archived event"),
        ("DELETE FROM events WHERE type = 'LoginFailed'".into(), "the event is missing"),
    ] {
        server.intrude(&tampering).await;
        let said = server.cli(&["verify"]).failed();
        assert!(said.contains(expected), "{tampering}: {said}");
        server.intrude("DELETE FROM events; INSERT INTO events SELECT * FROM sound").await;
    }
    server.cli(&["verify"]).ok();

    // Only archived events use the realm's key of that day.
    server
        .intrude("DELETE FROM keys WHERE id = (SELECT min(id) FROM keys WHERE id LIKE 'realm/acme/activity/%')")
        .await;
    let said = server.cli(&["verify", "--archive-dir", &beside(&server.setup, "archive")]).failed();
    assert!(said.contains("the event's key realm/acme/activity/") && said.contains("is missing"), "{said}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_read_only_server_loads_the_archive() {
    let (mut server, _, tokens) = with_an_archive().await;
    server.stop();
    let mut options = server.options.clone();
    (options.read_only, options.apply) = (true, Vec::new());
    let copy = Server::launch(server.setup.clone(), options.clone()).await.unwrap();
    let logins = copy.get("/realms/acme/logins?ip=203.0.113.7").await.ok();
    assert_eq!(texts(logins["logins"].as_array().unwrap(), "username"), ["alice", "nobody"]);
    assert_eq!(logins["archived"], Value::Null);
    assert_eq!(copy.events("type=CodeRedeemed").await.len(), 1);
    let trace = copy.admin("POST", "/realms/acme/trace", json!({"token": tokens["access_token"]})).await.ok();
    assert_eq!((&trace["active"], &trace["client_id"]), (&json!(false), &json!("web")));
    drop(copy);

    fs::remove_file(files(&server).remove(0)).unwrap();
    let refusal = Server::launch(server.setup.clone(), options.clone()).await.err().unwrap();
    assert!(refusal.contains("jsonl.gz is missing"), "{refusal}");
    options.store.archive_dir = None;
    let without = Server::launch(server.setup.clone(), options).await.unwrap();
    let logins = without.get("/realms/acme/logins").await.ok();
    assert_eq!((&logins["logins"], logins["archived"].is_object()), (&json!([]), true));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_live_grant_stays_and_so_does_the_contained_session_that_ended_another() {
    let mut server = in_the_past(10, &["--archive-after-days", "1"]).start().await;
    let web = server.client("web");
    let live = web.sign_in(&mut server.browser(), ALICE, "openid offline_access").await;
    let contained = web.sign_in(&mut server.browser(), JURI, "openid offline_access").await;
    let session = texts(&server.events("type=LoginSucceeded").await, "session_id").remove(1);
    server.admin("POST", &format!("/realms/acme/sessions/{session}/contain"), json!({"reason": "stolen"})).await.ok();
    let mut passing = server.browser();
    web.code(&mut passing, ALICE, &[]).await;
    server.advance(10 * DAY);
    until_there_is(&server, SESSION_ARCHIVED).await;

    assert_eq!(rows_where(&server, SESSION_ARCHIVED).await, 1);
    server.restart().await;
    web.refresh(&live["refresh_token"]).await.ok();
    web.refresh(&contained["refresh_token"]).await.refused(400, "invalid_grant");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_body_goes_before_its_file_is_written_and_a_long_stream_goes_in_one_commit() {
    let mut server = in_the_past(40, POLICY).start().await;
    let (app, folder) = (server.runtime.clone(), beside(&server.setup, "archive"));
    let refusal = || actors::alone(app.own_envelope(), AttemptEvent::AdminAuthenticationFailed {}, app.now());
    let mut long = refusal();
    (long.stream, long.expected) = (Stream::from("attempt-long"), Expected::NoStream);
    long.events.extend((1..2300).flat_map(|_| refusal().events));
    let writes = [long].into_iter().chain((0..1200).map(|_| refusal())).collect();
    app.journal.append(Append { writes, consumes: Vec::new() }).await.unwrap();
    drop(app);

    fs::remove_dir(&folder).unwrap();
    server.advance(40 * DAY);
    until_a_pass_fails(&server).await;
    assert_eq!(rows_where(&server, "body IS NULL").await, 0);

    fs::create_dir(&folder).unwrap();
    let is_done = async || {
        let long = rows_where(&server, "stream = 'attempt-long' AND body IS NULL").await;
        assert!(long == 0 || long == 2300, "{long}");
        (rows_where(&server, "body IS NULL").await == 3500).then_some(())
    };
    eventually("the archive", is_done).await;
    server.stop();
    assert_eq!(files(&server).len(), 5);
    assert_eq!(server.cli(&["verify", "--archive-dir", &folder, "--json"]).json()["archived"], 3500);
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_archived_into_what_a_missing_mount_leaves() {
    let (mut server, ..) = with_an_archive().await;
    server.client("batch").client_credentials().await.ok();
    server.stop();
    let (setup, archived) = (server.setup.clone(), rows_where(&server, "body IS NULL").await);
    let (folder, away) = (beside(&setup, "archive"), beside(&setup, "unmounted"));
    let doctor = || {
        let said = setup.cli(&[&["doctor", "--json", "--archive-dir", &folder], POLICY].concat()).stdout;
        let findings = serde_json::from_str::<Value>(&said).unwrap()["findings"].take();
        let finding = findings.as_array().unwrap().iter().find(|it| it["check"] == "archive").unwrap();
        format!("{} {}", finding["verdict"].as_str().unwrap(), finding["detail"].as_str().unwrap())
    };
    assert!(doctor().starts_with("ok "));

    fs::rename(&folder, &away).unwrap();
    assert!(doctor().starts_with("failure the archive directory"));
    let refusal = Server::launch(setup.clone(), server.options.clone()).await.err().unwrap();
    assert!(refusal.contains("which must exist") && !fs::exists(&folder).unwrap(), "{refusal}");

    fs::create_dir(&folder).unwrap();
    assert!(doctor().starts_with("failure the newest archive"));
    server.restart().await;
    server.advance(100 * DAY);
    until_a_pass_fails(&server).await;
    assert_eq!((rows_where(&server, "body IS NULL").await, files(&server).len()), (archived, 0));

    fs::rename(&away, &folder).unwrap();
    until_there_is(&server, &format!("(SELECT count(*) FROM events WHERE body IS NULL) > {archived}")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_policy_that_cannot_work_stops_the_start() {
    let setup = Setup::new(&[]);
    let file = setup.file("file", "");
    for (flags, advice) in [
        (&["--archive-after-days", "9"][..], "needs --archive-dir"),
        (&["--archive-after-days", "9", "--archive-dir", &file], "cannot write to the archive directory"),
        (&["--archive-after-days", "9", "--destroy-after-days", "8"], "must not be less than"),
    ] {
        let said = setup.cli(&[&["serve", "--listen", "127.0.0.1:0"], flags].concat()).failed();
        assert!(said.contains(advice), "{said}");
    }
}
