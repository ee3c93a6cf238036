//! What `annalist doctor` finds. A real proxy and a real mail server are in the interop tests.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use annalist::audit::proof::CheckpointFolder;
use chrono::TimeDelta;
use serde_json::{Value, json};

use crate::harness::{ACME, Mock, Output, Server, Setup, eventually};

const WEBHOOK_SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

struct Report(Value);

impl Report {
    /// Whatever is not ok has advice, and the exit code says whether anything failed.
    fn of(setup: &Setup, flags: &[&str], environment: &[(&str, &str)]) -> Self {
        let mut command = setup.command(&["doctor", "--json"]);
        let output = Output::of(command.args(&setup.flags).args(flags).envs(environment.iter().copied()));
        let report: Value = serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
        let findings = report["findings"].as_array().unwrap();
        assert!(findings.iter().all(|it| it["advice"].is_string() == (it["verdict"] != "ok")), "{report:#}");
        let has_failed = findings.iter().any(|it| it["verdict"] == "failure");
        assert_eq!((output.code, &report["healthy"]), (Some(has_failed.into()), &json!(!has_failed)));
        Self(report)
    }

    #[track_caller]
    fn has(&self, check: &str, verdict: &str, words: &str) -> &Self {
        let fits = |it: &&Value| it["check"] == check && it["verdict"] == verdict;
        let mut fitting = self.0["findings"].as_array().unwrap().iter().filter(fits);
        assert!(fitting.any(|it| it["detail"].as_str().unwrap().contains(words)), "no {words:?} in {:#}", self.0);
        self
    }
}

/// A server that has written its first checkpoint, and the directory of that.
async fn sound(setup: Setup) -> (Server, PathBuf) {
    let folder = setup.dir.path().join("checkpoints");
    let server = setup.flags(&["--checkpoint-dir", folder.to_str().unwrap()]).start().await;
    eventually("a checkpoint", async || CheckpointFolder::at(&folder).newest().unwrap()).await;
    (server, folder)
}

#[tokio::test]
async fn a_sound_server_passes_unless_warnings_count() {
    let (server, folder) = sound(Setup::new(&[ACME])).await;
    let report = Report::of(&server.setup, &[], &[]);
    report.has("keys", "ok", "kept apart").has("proxy", "ok", "own address").has("checkpoints", "ok", "extends it");
    assert_eq!(report.has("mail", "warning", "no mail server").0["healthy"], true);

    let printed = server.cli(&["doctor", "--strict", "--checkpoint-dir", folder.to_str().unwrap()]).failed();
    assert!(printed.contains("-> give --smtp-url"), "{printed}");
}

#[tokio::test]
async fn a_key_with_the_data_an_open_file_and_a_wrong_key_are_failures() {
    let (server, _) = sound(Setup::new(&[ACME])).await;
    let (key, kept) = (server.options.store.master_key.clone().unwrap(), server.setup.data().join("master.key"));
    fs::write(&kept, key.expose()).unwrap();
    fs::set_permissions(&kept, fs::Permissions::from_mode(0o644)).unwrap();
    let report = Report::of(&server.setup, &[], &[]);
    report.has("keys", "failure", "lies with the data").has("keys", "failure", "(mode 644)");
    assert!(!report.0.to_string().contains(key.expose()));

    let wrong = Report::of(&server.setup, &[], &[("ANNALIST_MASTER_KEY", &format!("{}=", "A".repeat(43)))]);
    wrong.has("keys", "failure", "does not open this log").has("checkpoints", "warning", "was not checked");
}

#[test]
fn where_no_server_has_run_it_says_so_and_creates_nothing() {
    let setup = Setup::new(&[]);
    let report = Report::of(&setup, &[], &[]);
    report.has("keys", "failure", "log at").has("proxy", "failure", "no server has run");
    report.has("checkpoints", "failure", "go nowhere");
    assert!(!setup.data().exists());
}

#[tokio::test]
async fn a_public_url_that_leads_elsewhere_is_a_failure() {
    let ((server, _), stranger, twin) = (sound(Setup::new(&[ACME])).await, Mock::start(), Server::acme().await);
    let visit = |url: &str| Report::of(&server.setup, &["--public-url", url], &[]);
    visit(&twin.url).has("proxy", "failure", "not in this log").has("proxy", "warning", "/admin/v1 and /metrics");
    visit(&stranger.url).has("proxy", "failure", "names the issuer null");
    stranger.serve("/realms/acme/.well-known/openid-configuration", 502, "");
    visit(&stranger.url).has("proxy", "failure", "answers 502");
    let untrusted = server.cli(&["doctor", "--public-url", &stranger.url]).failed();
    assert!(untrusted.contains("none is trusted"), "{untrusted}");
}

#[tokio::test]
async fn trusting_every_address_as_a_proxy_is_a_failure() {
    let (server, _) = sound(Setup::new(&[ACME]).flags(&["--trusted-proxy", "0.0.0.0/0"])).await;
    Report::of(&server.setup, &[], &[]).has("proxy", "failure", "anyone can choose");
}

#[tokio::test]
async fn checkpoints_that_are_late_foreign_or_kept_with_the_data_are_failures() {
    let setup = Setup::new(&[ACME]);
    setup.clock.advance(TimeDelta::hours(-1));
    let (server, folder) = sound(setup).await;
    server.admin("POST", "/realms/acme/users", json!({ "username": "kadri" })).await.ok();
    Report::of(&server.setup, &[], &[]).has("checkpoints", "failure", "in no checkpoint");

    let (_other, foreign) = sound(Setup::new(&[])).await;
    let note = CheckpointFolder::at(&foreign).newest().unwrap().unwrap();
    fs::copy(note, folder.join(format!("{:020}.checkpoint", 9999))).unwrap();
    Report::of(&server.setup, &[], &[]).has("checkpoints", "failure", "not a checkpoint of this log");

    let inside = server.cli(&["doctor", "--checkpoint-dir", "data"]).failed();
    assert!(inside.contains("inside the data directory") && inside.contains("no checkpoint has arrived"), "{inside}");
}

#[tokio::test]
async fn the_webhook_gets_a_signed_test_message_and_must_take_it() {
    let (server, mock) = (Server::acme().await, Mock::start());
    let call =
        |url: &str| Report::of(&server.setup, &["--webhook-url", url], &[("ANNALIST_WEBHOOK_SECRET", WEBHOOK_SECRET)]);
    call(&mock.serve("/hook", 204, "")).has("checkpoints", "ok", "took a signed test message");
    let received = mock.received("/hook").remove(0);
    assert!(received.body.contains("doctor.test") && received.headers["webhook-signature"].starts_with("v1,"));
    call(&mock.serve("/hook", 401, "")).has("checkpoints", "failure", "answered 401");
}

#[test]
fn mail_settings_that_cannot_work_are_failures() {
    let (setup, hangs_up) = (Setup::new(&[]), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("smtp://{}", hangs_up.local_addr().unwrap());
    std::thread::spawn(move || drop(hangs_up.accept()));
    Report::of(&setup, &["--smtp-url", &url], &[]).has("mail", "failure", "needs --mail-from");
    let flags = ["--smtp-url", &url, "--smtp-plaintext", "--mail-from", "login@acme.example"];
    Report::of(&setup, &flags, &[]).has("mail", "failure", "cannot be used");
    Report::of(&setup, &["--mail-to", "operator@acme.example"], &[]).has("mail", "failure", "no --smtp-url");
}
