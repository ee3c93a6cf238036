//! Checkpoints that go out on a schedule, and the alarm that background verification raises.

use std::{fs, path::Path, sync::Arc};

use annalist::audit::proof::CheckpointFolder;
use annalist_events::Secret;
use aws_lc_rs::hmac;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use super::REALM;
use crate::harness::{Mock, Reply, Server, Setup, eventually, http};

const WEBHOOK_KEY: [u8; 32] = [7; 32];

pub(super) async fn launch(mock: &Mock, flags: &[&str]) -> Result<Server, String> {
    let setup = Setup::new(&[REALM]).flags(&["--webhook-url", &format!("{}/hook", mock.url)]).flags(flags);
    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.webhook.webhook_secret = Some(Secret::new(format!("whsec_{}", STANDARD.encode(WEBHOOK_KEY))));
    Server::launch(Arc::new(setup), options).await
}

/// The `data` of each message of a type, once its signature is checked.
pub(super) fn messages(mock: &Mock, kind: &str) -> Vec<Value> {
    let open = |call: crate::harness::Received| {
        let signed = format!("{}.{}.{}", call.headers["webhook-id"], call.headers["webhook-timestamp"], call.body);
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &WEBHOOK_KEY), signed.as_bytes());
        assert_eq!(call.headers["webhook-signature"], format!("v1,{}", STANDARD.encode(signature)));
        let mut message: Value = serde_json::from_str(&call.body).unwrap();
        (message["type"] == kind).then(|| message["data"].take())
    };
    mock.received("/hook").into_iter().filter_map(open).collect()
}

pub(super) async fn metric(server: &Server, name: &str) -> u64 {
    let text = Reply::of(http().get(format!("{}/metrics", server.url))).await.text;
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("annalist_{name} ")));
    value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
}

pub(super) async fn alarm(mock: &Mock) -> Value {
    eventually("the alarm", async || messages(mock, "log.verification_failed").pop()).await
}

pub(super) fn file_of(folder: &Path, size: u64) -> std::path::PathBuf {
    folder.join(format!("{size:020}.checkpoint"))
}

#[tokio::test(flavor = "multi_thread")]
async fn checkpoints_reach_the_directory_while_the_webhook_is_down_and_the_webhook_once_it_is_back() {
    let (mock, folder) = (Mock::start(), tempfile::tempdir().unwrap());
    let path = folder.path().to_str().unwrap();
    mock.serve("/hook", 500, "");
    let server = launch(&mock, &["--checkpoint-dir", path, "--checkpoint-interval", "1"]).await.unwrap();
    let size = server.add_person("ada").await;

    let note = eventually("a file", async || fs::read_to_string(file_of(folder.path(), size)).ok()).await;
    assert_eq!(note, server.get("/log/checkpoint").await.text);
    assert_eq!(server.cli(&["verify", "--checkpoint", path, "--json"]).json()["extends"], size);
    eventually("a failure", async || (metric(&server, "checkpoint_failures_total").await > 0).then_some(())).await;

    mock.serve("/hook", 200, "");
    eventually("delivery", async || (metric(&server, "checkpoint_webhook_events").await == size).then_some(())).await;
    let sent = messages(&mock, "log.checkpoint").pop().unwrap();
    assert_eq!((&sent["size"], &sent["checkpoint"]), (&json!(size), &json!(note)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_checkpoint_file_is_never_replaced_and_an_unusable_directory_stops_the_start() {
    let directory = tempfile::tempdir().unwrap();
    let folder = CheckpointFolder::create(directory.path()).unwrap();
    for (size, note) in [(9, "nine\n"), (10, "ten\n"), (9, "nine\n")] {
        folder.keep(size, note).unwrap();
    }
    assert!(folder.keep(10, "other\n").unwrap_err().to_string().contains("contradicts the log"));
    assert_eq!(CheckpointFolder::read(&folder.newest().unwrap().unwrap()).unwrap(), "ten\n");
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 2);

    let not_a_directory = file_of(directory.path(), 9);
    let refusal = launch(&Mock::start(), &["--checkpoint-dir", not_a_directory.to_str().unwrap()]).await.err().unwrap();
    assert!(refusal.starts_with("cannot write to the checkpoint directory"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_edit_under_a_running_server_raises_an_event_a_metric_and_a_webhook() {
    let mock = Mock::start();
    let server = launch(&mock, &["--verify-interval", "1"]).await.unwrap();
    let position = server.add_person("ada").await;
    let verified = eventually("a pass", async || server.bodies_of("LogVerified").await.pop()).await;
    assert!(verified["data"]["size"].as_u64() < verified["position"].as_u64());
    assert_eq!(metric(&server, "verification_failed").await, 0);
    assert!(metric(&server, "verified_timestamp_seconds").await > 0);

    server
        .intrude(&format!("UPDATE events SET body = replace(body, 'bootstrap', 'x') WHERE position = {position}"))
        .await;
    let expected = json!({"first": position, "last": position, "problem": "the event's body does not match its hash"});
    let mut sent = alarm(&mock).await;
    assert_eq!(sent.as_object_mut().unwrap().remove("log").unwrap(), server.runtime.log.verifier_key().origin);
    assert_eq!(sent, expected);
    let event = eventually("the event", async || server.bodies_of("VerificationFailed").await.pop()).await;
    assert_eq!(event["data"], expected);
    assert_eq!(metric(&server, "verification_failed").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_stops_itself_raises_the_alarm_without_waiting_for_a_pass() {
    let mock = Mock::start();
    let server = launch(&mock, &[]).await.unwrap();
    server.intrude("UPDATE head SET time = time + 1").await;
    server.admin("POST", "/realms/acme/users", json!({"username": "ada"})).await.problem(503);
    assert_eq!(alarm(&mock).await["problem"], "this node has stopped serving: the head is not signed by the log's key");
    assert_eq!(metric(&server, "verification_failed").await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_log_that_does_not_fit_the_checkpoints_on_file_raises_the_alarm() {
    let (mock, folder) = (Mock::start(), tempfile::tempdir().unwrap());
    let replaced = Server::with_people(&[], &[]).await;
    fs::write(file_of(folder.path(), 1000), replaced.get("/log/checkpoint").await.text).unwrap();
    let flags = ["--verify-interval", "1", "--checkpoint-dir", folder.path().to_str().unwrap()];
    let _server = launch(&mock, &flags).await.unwrap();
    assert_eq!(
        alarm(&mock).await["problem"],
        "the newest checkpoint on file is bad: it is not signed by this log's key"
    );
}
