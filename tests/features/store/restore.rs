//! `annalist restore`: on record, checked against the outside, and with nothing brought back to life.

use std::{fs, path::Path, sync::Arc};

use annalist_events::Secret;
use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{DAY, beside, rows_where, serve, until_there_is};
use crate::harness::{ACME, ALICE, JURI, Mock, Output, Reply, Server, Setup, eventually, http};

pub(super) const EACH_SECOND: &[&str] = &["--checkpoint-interval", "1", "--verify-interval", "1"];
pub const LOSE_ALL: &str = "DELETE FROM events; DELETE FROM head; DELETE FROM keys; DELETE FROM names; \
                        DELETE FROM snapshots; DELETE FROM transient; DELETE FROM cursors; DELETE FROM outbox; \
                        DELETE FROM revisions";

/// Gives the checkpoint directory too.
async fn watched() -> (Server, String) {
    let setup = Setup::new(&[ACME]);
    let folder = beside(&setup, "checkpoints");
    (setup.flags(&["--checkpoint-dir", &folder]).flags(EACH_SECOND).start().await, folder)
}

pub(super) fn back_up(server: &Server, name: &str) -> (String, u64) {
    let out = beside(&server.setup, name);
    let size = server.cli(&["backup", "--out", &out, "--json"]).json()["events"].as_u64().unwrap();
    (out, size)
}

async fn until_checkpointed(server: &Server, folder: &str) {
    let size = server.runtime.log.head().size();
    let is_there = async || {
        let verified = server.cli(&["verify", "--checkpoint", folder, "--json"]).stdout;
        serde_json::from_str::<Value>(&verified).ok()?["extends"].as_u64().filter(|extends| *extends >= size)
    };
    eventually("a checkpoint", is_there).await;
}

async fn add_user(server: &Server, name: &str) {
    server.admin("POST", "/realms/acme/users", json!({"username": name})).await.ok();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restore_is_declared_ends_all_access_and_repeats_erasures() {
    let (mut server, folder) = watched().await;
    let (web, batch, mut browser) = (server.client("web"), server.client("batch"), server.browser());
    let tokens = web.sign_in(&mut browser, ALICE, "openid offline_access").await;
    let machine = batch.client_credentials().await.ok();
    let juri = server.get("/realms/acme/users/jüri").await.ok()["id"].clone();
    let (backup, size) = back_up(&server, "backup");
    server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
    add_user(&server, "lost").await;
    until_checkpointed(&server, &folder).await;
    let old = server.setup.file("old", fs::read(newest(&folder)).unwrap());
    server.stop();

    let restore = |flags: &[&str]| server.cli(&[&["restore", &backup], flags].concat());
    assert!(restore(&["--checkpoint", &folder]).failed().contains("already holds a log"));
    server.intrude(LOSE_ALL).await;
    assert!(restore(&[]).failed().contains("give either --checkpoint"));
    assert!(restore(&["--checkpoint", &folder]).failed().contains("give --accept-loss"));
    assert_eq!(rows_where(&server, "1 = 1").await, 0);
    let done = restore(&["--checkpoint", &folder, "--checkpoint", &old, "--accept-loss", "--json"]).json();
    assert_eq!((&done["sessions_ended"], &done["grants_ended"]), (&json!(1), &json!(2)));
    assert_eq!(done["erased_again"], json!([juri]));

    // The node's remembered head and the checkpoint directory both know the lost events.
    server.restart().await;
    let event = server.events("type=LogRestored").await.remove(0);
    assert_eq!((&event["position"], &event["data"]["abandoned"]), (&json!(size + 1), &done["abandoned"]));
    until_there_is(&server, &format!("type = 'LogVerified' AND position > {size}")).await;
    assert!(!web.is_active(&tokens["access_token"]).await && !batch.is_active(&machine["access_token"]).await);
    web.refresh(&tokens["refresh_token"]).await.refused(400, "invalid_grant");
    assert!(browser.get(&web.authorize_url(&[])).await.has("input[name=password]"));
    assert!(server.browser().authorize(&web.authorize_url(&[]), JURI).await.has("input[name=password]"));
    server.get("/realms/acme/users/lost").await.problem(404);
    assert_eq!(server.events("type=UserCreated").await.len(), 2, "the search tables are of this history");
    web.sign_in(&mut server.browser(), ALICE, "openid").await;
    until_checkpointed(&server, &folder).await;
    assert_eq!(rows_where(&server, "type = 'VerificationFailed'").await, 0);
    server.stop();

    assert!(server.cli(&["verify"]).ok().contains(&format!("from a backup of {size} events; it had reached")));
    assert!(server.cli(&["verify", "--checkpoint", &old]).failed().contains("declares a restore that gave this"));
    server.cli(&["rebuild", "--check"]).ok();
}

fn newest(folder: &str) -> std::path::PathBuf {
    annalist::audit::proof::CheckpointFolder::at(Path::new(folder)).newest().unwrap().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_declared_fork_is_accepted() {
    let (mut server, folder) = watched().await;
    let (backup, _) = back_up(&server, "backup");
    add_user(&server, "first").await;
    let stale = server.setup.file("stale", server.get("/log/checkpoint").await.text);
    add_user(&server, "second").await;
    until_checkpointed(&server, &folder).await;
    server.stop();
    let last = newest(&folder);

    // Restored on another machine, by someone who names a checkpoint that is not the last.
    let elsewhere = Arc::new(Setup::new(&[]).flags(&["--checkpoint-dir", &folder]).flags(EACH_SECOND));
    elsewhere.cli(&["restore", &backup, "--checkpoint", &stale, "--accept-loss"]).ok();
    let mut other = serve(&elsewhere).await.unwrap();
    until_there_is(&other, "type = 'VerificationFailed'").await;
    other.stop();
    assert_eq!(newest(&folder), last, "no new checkpoint hides the one that was not declared");

    // A node that has seen more than was declared does not start.
    let memory = |setup: &Setup| {
        let mut names = fs::read_dir(setup.data()).unwrap().map(|entry| entry.unwrap().path());
        names.find(|path| path.file_name().unwrap().to_str().unwrap().starts_with("head")).unwrap()
    };
    fs::copy(memory(&server.setup), memory(&elsewhere)).unwrap();
    assert!(serve(&elsewhere).await.err().unwrap().contains("no `annalist restore` has declared that"));

    // Nor does it help to write its head into the event.
    let [declared, seen] = [fs::read_to_string(stale), fs::read_to_string(memory(&elsewhere))].map(|note| {
        let lines: Vec<String> = note.unwrap().lines().map(str::to_owned).collect();
        format!(r#""size":{},"root":"{}""#, lines[1], lines[2])
    });
    other.intrude(&format!("UPDATE events SET body = replace(body, '{declared}', '{seen}')")).await;
    assert!(serve(&elsewhere).await.err().unwrap().contains("is not in the signed tree"));
}

/// The backup has outgrown the directory's newest checkpoint, and contradicts it.
async fn assert_fork_is_declared(backup: &str, folder: &str) {
    let contradicted = fs::read_to_string(newest(folder)).unwrap();
    let target = Arc::new(Setup::new(&[]).flags(&["--checkpoint-dir", folder]).flags(EACH_SECOND));
    let restore = |flag: &str| target.cli(&["restore", backup, "--checkpoint", folder, flag, "--json"]);
    assert!(restore("--accept-loss").failed().contains("give --accept-fork"));
    let done = restore("--accept-fork").json();
    assert_eq!(done["abandoned"][0]["root"].as_str(), contradicted.lines().nth(2));

    let server = serve(&target).await.unwrap();
    until_there_is(&server, &format!("type = 'LogVerified' AND position > {}", done["backup"]["size"])).await;
    until_checkpointed(&server, folder).await;
    assert_eq!(rows_where(&server, "type = 'VerificationFailed'").await, 0);
    assert!(server.cli(&["verify"]).ok().contains("another history of"));
}

async fn grow_past(server: &Server, size: u64) {
    while server.runtime.log.head().size() <= size {
        add_user(server, &format!("user{}", server.runtime.log.head().size())).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failover_that_lost_commits_can_be_declared_after_the_log_has_grown() {
    let (mut primary, folder) = watched().await;
    let (standby, _) = back_up(&primary, "standby");
    add_user(&primary, "lost").await;
    until_checkpointed(&primary, &folder).await;
    primary.stop();

    let setup = Arc::new(Setup::new(&[]));
    let mut options = setup.options(Path::new(&standby), "127.0.0.1:0");
    options.store.database = None;
    let mut promoted = Server::launch(setup, options).await.unwrap();
    grow_past(&promoted, primary.runtime.log.head().size()).await;
    promoted.stop();
    assert_fork_is_declared(&standby, &folder).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_right_backup_can_be_restored_after_a_wrong_one() {
    let (mut server, folder) = watched().await;
    let (wrong, size) = back_up(&server, "wrong");
    grow_past(&server, size + 20).await;
    until_checkpointed(&server, &folder).await;
    server.stop();
    let (right, _) = back_up(&server, "right");

    let mistaken = Arc::new(Setup::new(&[]).flags(&["--checkpoint-dir", &folder]));
    mistaken.cli(&["restore", &wrong, "--checkpoint", &folder, "--accept-loss"]).ok();
    let mut served = serve(&mistaken).await.unwrap();
    let is_its_own = async || newest(&folder).file_name()?.to_str()?.starts_with('r').then_some(());
    eventually("a checkpoint of the wrong history", is_its_own).await;
    served.stop();
    assert_fork_is_declared(&right, &folder).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_that_is_altered_foreign_or_of_another_history_is_refused() {
    let mut server = Setup::new(&["[realm]\nname = \"acme\"\n"]).start().await;
    let (early, _) = back_up(&server, "early");
    add_user(&server, "ada").await;
    add_user(&server, "bob").await;
    server.stop();
    let (late, _) = back_up(&server, "late");
    let branch = Arc::new(Setup::new(&[]));
    branch.cli(&["restore", &early, "--no-checkpoint"]).ok();
    let other_history = branch.file("other", serve(&branch).await.unwrap().get("/log/checkpoint").await.text);
    let foreign = branch.file("foreign", Setup::new(&[]).start().await.get("/log/checkpoint").await.text);

    let target = Setup::new(&[]);
    let refusal = |flags: &[&str]| target.cli(&[&["restore", &late, "--accept-loss"], flags].concat()).failed();
    assert!(refusal(&["--checkpoint", &other_history]).contains("the backup contradicts"));
    assert!(refusal(&["--checkpoint", &foreign]).contains("it is not signed by this log's key"));
    let forged = target.file("forged", "019ca9b5-3c10-7747-8c1e-5b0a6a3f9d21 AAAA\n");
    assert!(refusal(&["--no-checkpoint", "--erasures", &forged]).contains("is no notice of erasure from this log"));
    let mut wrong_key = target.command(&["restore", &late, "--no-checkpoint"]);
    let said = Output::of(wrong_key.env("ANNALIST_MASTER_KEY", "A".repeat(43) + "=")).failed();
    assert!(said.contains("does not open this log"), "{said}");
    assert!(target.cli(&["restore", "nowhere", "--no-checkpoint"]).failed().contains("there is no log in nowhere"));

    server.options.store = server.options.store.in_sqlite(Path::new(&late));
    server.intrude("UPDATE events SET type = 'Other' WHERE position = 2").await;
    assert!(refusal(&["--no-checkpoint"]).contains("the backup is not intact: position 2"));
    target.cli(&["restore", &early, "--no-checkpoint"]).ok();
    assert!(!target.data().join("restoring").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_webhook_gets_each_notice_of_erasure_and_a_restore_takes_it() {
    let mock = Mock::start();
    mock.serve("/hook", 200, "");
    let setup = Setup::new(&[ACME]).flags(&["--webhook-url", &format!("{}/hook", mock.url)]).flags(EACH_SECOND);
    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.webhook.webhook_secret = Some(Secret::new("A".repeat(43) + "="));
    let server = Server::launch(Arc::new(setup), options).await.unwrap();
    server.admin("PUT", "/realms/acme/users/alice/hold", json!({"reason": "case 7"})).await.ok();
    let (backup, _) = back_up(&server, "backup");
    server.admin("DELETE", "/realms/acme/users/alice/hold", Value::Null).await.ok();
    let receipt = server.admin("POST", "/realms/acme/users/alice/erase", json!({"reason": "request"})).await.ok();

    let sent = || {
        let data = |call: crate::harness::Received| serde_json::from_str::<Value>(&call.body).unwrap()["data"].take();
        mock.received("/hook").into_iter().map(data).skip_while(|data| !data["erased"][0].is_string()).collect()
    };
    let calls: Vec<Value> =
        eventually("two checkpoints", async || Some(sent()).filter(|it: &Vec<_>| it.len() > 1)).await;
    assert_eq!(calls[1]["erased"], json!([]));

    let target = Arc::new(Setup::new(&[]));
    let notices = target.file("notices", calls[0]["erased"][0].as_str().unwrap());
    let checkpoint = target.file("checkpoint", calls[1]["checkpoint"].as_str().unwrap());
    let flags = ["restore", &backup, "--checkpoint", &checkpoint, "--erasures", &notices, "--accept-loss", "--json"];
    assert_eq!(target.cli(&flags).json()["erased_again"], json!([receipt["user_id"]]));
    serve(&target).await.unwrap().get("/realms/acme/users/alice").await.problem(404);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_notice_for_someone_whom_the_backup_lacks_is_listed() {
    let (mut server, folder) = watched().await;
    let erase = async |name: &str| {
        let path = format!("/realms/acme/users/{name}/erase");
        server.admin("POST", &path, json!({"reason": "request"})).await.ok()["user_id"].take()
    };
    erase("jüri").await;
    let (backup, _) = back_up(&server, "backup");
    add_user(&server, "late").await;
    let late = erase("late").await;
    let notice = Path::new(&folder).join("erased").join(late.as_str().unwrap());
    eventually("the notice", async || notice.exists().then_some(())).await;
    server.stop();

    let restore = ["restore", &backup, "--checkpoint", &folder, "--accept-loss", "--json"];
    let done = Setup::new(&[]).cli(&restore).json();
    assert_eq!((&done["erased_again"], &done["unmatched_erasures"]), (&json!([]), &json!([late])));
    let said = Setup::new(&[]).cli(&restore[..5]).ok();
    assert!(said.contains(late.as_str().unwrap()) && said.contains("out of realm files and imports"), "{said}");
}

/// Asks for a mail to reset Alice's password, and gives a link that is none of those known.
async fn reset_link(server: &Server, known: &[&str]) -> String {
    let mut browser = server.browser();
    let page = browser.get(&server.client("web").authorize_url(&[])).await;
    let page = browser.submit(&page, &[("self_service", "reset")]).await;
    browser.submit(&page, &[("username", "alice")]).await;
    let find = async || {
        let paths = fs::read_dir(server.setup.data().join("mail")).ok()?.flatten().map(|entry| entry.path());
        let mails = paths.filter(|path| path.extension().is_some_and(|it| it == "eml"));
        let mut links = mails.filter_map(|path| {
            Some(fs::read_to_string(path).ok()?.lines().find(|line| line.contains("token="))?.to_owned())
        });
        links.find(|link| !known.contains(&link.as_str()))
    };
    let link = eventually("the mail", find).await;
    // Or a backup could hold the job, and the mail would be sent again.
    until_there_is(server, "NOT EXISTS (SELECT 1 FROM outbox)").await;
    link
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_that_was_spent_after_the_backup_stays_dead() {
    let mut server = Server::acme().await;
    let (link, mut browser) = (reset_link(&server, &[]).await, server.browser());
    let (backup, _) = back_up(&server, "backup");
    let new = [("new_password", "lantern over quiet fjord"), ("confirm_password", "lantern over quiet fjord")];
    let page = browser.get(&link).await;
    assert!(browser.submit(&page, &new).await.has("#reset_password"));
    server.stop();
    server.intrude(LOSE_ALL).await;
    server.cli(&["restore", &backup, "--no-checkpoint", "--accept-loss"]).ok();

    server.restart().await;
    assert!(browser.submit(&page, &new).await.has("#dead"));
    let page = browser.get(&reset_link(&server, &[&link]).await).await;
    assert!(browser.submit(&page, &new).await.has("#reset_password"));
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_destroyed_on_a_schedule_for_a_day_so_that_holds_can_be_repeated() {
    let setup = Setup::new(&[&ACME.replace("[realm]", "[realm]\nerasure_delay_days = 30")]);
    setup.clock.advance(TimeDelta::days(-100));
    let server = setup.start().await;
    server.admin("POST", "/realms/acme/users/alice/erase", json!({"reason": "request"})).await.ok();
    let (backup, _) = back_up(&server, "backup");

    let target = Arc::new(Setup::new(&[]).flags(&["--destroy-after-days", "30", "--retention-interval", "1"]));
    assert!(target.cli(&["restore", &backup, "--no-checkpoint"]).ok().contains("wait 24 hours"));
    let restored = serve(&target).await.unwrap();
    restored.events("type=ErasureScheduled").await;
    let later = restored.now() + 2;
    let has_passed = async || {
        let metrics = Reply::of(http().get(format!("{}/metrics", restored.url))).await.text;
        let last = metrics.lines().find_map(|line| line.strip_prefix("annalist_retention_timestamp_seconds "))?;
        (last.parse::<i64>().ok()? > later).then_some(())
    };
    eventually("some passes", has_passed).await;
    assert_eq!(rows_where(&restored, "type IN ('UserErased', 'PersonalDataExpired')").await, 0);

    restored.advance(DAY);
    until_there_is(&restored, "type = 'UserErased'").await;
    until_there_is(&restored, "type = 'PersonalDataExpired'").await;
}
