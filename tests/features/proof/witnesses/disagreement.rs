//! A witness that knows another history raises the alarm, and stops nothing.

use std::sync::Arc;

use annalist_events::{Digest, checkpoint::Checkpoint};
use serde_json::json;

use super::{Mode, Witness, Witnessed};
use crate::{
    harness::{Reply, Server, Setup, eventually, http},
    proof::background::{alarm, messages, metric},
};

const DISAGREES: &str = "witness_disagrees{witness=\"one\"}";

#[tokio::test(flavor = "multi_thread")]
async fn the_alarm_outlasts_growth_an_outage_and_a_restart_and_ends_with_a_cosignature() {
    let one = Witness::start("one").await;
    let mut site = Witnessed::by(&[&one], "1").await;
    site.file_with(&["one"]).await;
    let (own, size) = (one.size(), one.size() + 5);
    one.state.lock().known = Some(Checkpoint { size, root: Digest::of(&[b"what another copy showed it"]) });

    let (sent, problem) =
        (alarm(&site.webhook).await, format!("it has cosigned {size} events, and this log has only {own}"));
    assert_eq!(sent["witness"], "one");
    assert_eq!(sent["problem"], format!("the witness one knows another history: {problem}"));
    let event = site.server.bodies_of("WitnessDisagreed").await.remove(0);
    assert_eq!(event["data"], json!({"witness": "one", "size": size, "problem": problem}));
    assert_eq!(metric(&site.server, DISAGREES).await, 1);
    assert_eq!(Reply::of(http().get(format!("{}/health/ready", site.server.url))).await.status, 200);
    site.server.runtime.log.check_may_issue().unwrap();

    while site.server.add_person(&format!("u{}", site.server.runtime.log.head().size())).await <= size {}
    let forked = format!("the {size} events that it has cosigned are not the first {size} of this log");
    assert_eq!(site.status_when(|it| it["problem"] == forked).await["size"], own);
    assert_eq!(site.diagnosis(), ("failure".into(), format!("one knows another history: {forked}")));
    assert!(site.server.get("/realms/acme/report").await.text.contains("KNOWS ANOTHER HISTORY"));
    site.file_with(&[]).await;
    let folder = site.folder.path().to_str().unwrap();
    assert!(
        site.server.cli(&["verify", "--checkpoint", folder, "--witness", &one.key()]).failed().contains("is missing")
    );
    assert_eq!(messages(&site.webhook, "log.verification_failed").len(), 1);

    one.set(Mode::Refusing(503));
    site.server.restart().await;
    let asked = one.count(503);
    eventually("two rounds", async || (one.count(503) > asked + 1).then_some(())).await;
    assert_eq!(site.server.get("/log/status").await.ok()["witnesses"][0]["disagrees"], true);
    assert_eq!(metric(&site.server, DISAGREES).await, 1);

    one.state.lock().known = None;
    one.set(Mode::Honest);
    site.file_with(&["one"]).await;
    site.status_when(|it| it["disagrees"] == false).await;
    assert_eq!(metric(&site.server, DISAGREES).await, 0);
    assert_eq!(site.server.bodies_of("WitnessDisagreed").await.len(), 1);
    assert_eq!(site.server.bodies_of("WitnessAgreed").await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn another_root_of_the_same_size_is_found_while_the_log_stands_still() {
    for mode in [Mode::Honest, Mode::FirstVersion] {
        let one = Witness::start("one").await;
        let site = Witnessed::by(&[&one], "1").await;
        site.file_with(&["one"]).await;
        one.set(mode);
        one.state.lock().known.as_mut().unwrap().root = Digest::of(&[b"another"]);
        assert!(alarm(&site.webhook).await["problem"].as_str().unwrap().contains("are not the first"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_declared_restore_is_named_in_the_alarm_and_does_not_silence_it() {
    let one = Witness::start("one").await;
    let mut site = Witnessed::by(&[&one], "1").await;
    let backup = site.server.setup.dir.path().join("backup").display().to_string();
    let kept = site.server.cli(&["backup", "--out", &backup, "--json"]).json()["events"].as_u64().unwrap();
    site.server.add_person("lost").await;
    site.file_with(&["one"]).await;
    site.server.stop();

    let target = Setup::new(&[]).flags(&["--witness", &one.flag()]);
    target.cli(&["restore", &backup, "--checkpoint", site.folder.path().to_str().unwrap(), "--accept-loss"]).ok();
    let options = target.options(&target.data(), "127.0.0.1:0");
    site.server = Server::launch(Arc::new(target), options).await.unwrap();
    let status = site.status_when(|it| it["disagrees"] == true).await;
    let hint = format!("event {} declares a restore from a backup, which may be why", kept + 1);
    assert!(status["problem"].as_str().unwrap().ends_with(&hint) && status["size"].is_null(), "{status}");
}
