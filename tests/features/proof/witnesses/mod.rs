//! Witnesses cosign checkpoints, and checks demand that. Time stamps are in `tests/interop/clients`, with OpenSSL.

mod disagreement;
mod witness;

use std::{fs, path::PathBuf, sync::Arc};

use annalist::audit::proof::CheckpointFolder;
use serde_json::{Value, json};
use tempfile::TempDir;

use self::witness::{Mode, Witness};
use super::{
    REALM,
    background::{launch, messages, metric},
};
use crate::harness::{Mock, Reply, Server, Setup, eventually, http};

/// A server with witnesses, a webhook and a checkpoint directory.
struct Witnessed {
    server: Server,
    webhook: Mock,
    folder: TempDir,
}

impl Witnessed {
    async fn by(witnesses: &[&Witness], interval: &str) -> Self {
        let (webhook, folder) = (Mock::start(), tempfile::tempdir().unwrap());
        let values = Vec::from_iter(witnesses.iter().map(|it| it.flag()));
        let mut flags = vec!["--checkpoint-interval", interval, "--checkpoint-dir", folder.path().to_str().unwrap()];
        flags.extend(values.iter().flat_map(|value| ["--witness", value.as_str()]));
        Self { server: launch(&webhook, &flags).await.unwrap(), webhook, folder }
    }

    /// Waits until the newest file has all that is in the log now, and these cosignatures. Gives it, and its text.
    async fn file_with(&self, names: &[&str]) -> (PathBuf, String) {
        let size = self.server.runtime.log.head().size();
        let fitting = async || {
            let path = CheckpointFolder::at(self.folder.path()).newest().unwrap()?;
            let note = fs::read_to_string(&path).unwrap();
            let cosigners = note.lines().skip(5).map(|line| line.split(' ').nth(1).unwrap());
            (size_of(&note) >= size && cosigners.eq(names.iter().copied())).then_some((path, note))
        };
        eventually("a checkpoint with its cosignatures", fitting).await
    }

    /// The first witness's status, once it fits.
    async fn status_when(&self, fits: impl Fn(&Value) -> bool) -> Value {
        let status = async || Some(self.server.get("/log/status").await.ok()["witnesses"][0].take()).filter(&fits);
        eventually("the witness's status", status).await
    }

    /// The doctor's verdict on the first witness, and its words.
    fn diagnosis(&self) -> (String, String) {
        let flags = self.server.setup.flags.iter().map(String::as_str);
        let mut doctor = self.server.setup.command(&Vec::from_iter(["doctor", "--json"].into_iter().chain(flags)));
        let report: Value = serde_json::from_slice(&doctor.output().unwrap().stdout).unwrap();
        let finding = report["findings"].as_array().unwrap().iter().find(|it| it["check"] == "witnesses").unwrap();
        (finding["verdict"].as_str().unwrap().into(), finding["detail"].as_str().unwrap().into())
    }
}

fn size_of(note: &str) -> u64 {
    note.lines().nth(1).unwrap().parse().unwrap()
}

async fn as_auditor_of_one_realm(server: &Server, path: &str) -> Reply {
    let expires_at = server.runtime.now() + chrono::TimeDelta::days(1);
    let name = format!("auditor-{}", server.runtime.log.head().size());
    let order = json!({"name": name, "owner": "Audit", "role": "auditor", "realm": "acme", "expires_at": expires_at});
    let token = server.admin("POST", "/tokens", order).await.ok()["token"].take();
    Reply::of(http().get(format!("{}/admin/v1{path}", server.url)).bearer_auth(token.as_str().unwrap())).await
}

#[tokio::test(flavor = "multi_thread")]
async fn verify_takes_only_the_demanded_witnesses_own_cosignature_of_that_checkpoint() {
    let [one, two, impostor] = [Witness::start("one").await, Witness::start("two").await, Witness::start("one").await];
    let site = Witnessed::by(&[&one, &two], "1").await;
    let (_, earlier) = site.file_with(&["one", "two"]).await;
    site.server.add_person("ada").await;
    let (path, note) = site.file_with(&["one", "two"]).await;
    let has_it = |data: &Value| data["checkpoint"].as_str().unwrap().contains("\u{2014} two ");
    eventually("the webhook", async || messages(&site.webhook, "log.checkpoint").pop().filter(has_it)).await;
    assert!(metric(&site.server, "witness_events{witness=\"two\"}").await >= size_of(&note));
    site.server.add_person("bea").await;

    let (server, key) = (&site.server, one.key());
    let second = server.setup.file("two.key", two.key() + "\n");
    let both = ["verify", "--json", "--checkpoint", path.to_str().unwrap(), "--witness", &key, "--witness", &second];
    let sound = server.cli(&both).json();
    let later = sound["size"].as_u64().unwrap() - size_of(&note);
    let signed = |name| json!({"signer": name, "time": "2033-05-18T03:33:20.000000Z", "size": size_of(&note), "later_events": later});
    assert!(later > 0);
    assert_eq!(sound["attestations"]["cosignatures"], json!([signed("one"), signed("two")]));

    let verify = |note: &str, key: &str| {
        server.cli(&["verify", "--checkpoint", &server.setup.file("kept", note), "--witness", key])
    };
    let said = verify(&note, &key).ok();
    assert!(said.contains(" by one; ") && said.contains("Cosignatures were NOT checked for two;"), "{said}");
    assert!(!said.contains("by two"), "{said}");
    let bare: String = note.split_inclusive('\n').take(5).collect();
    let moved = earlier.split_inclusive('\n').nth(5).unwrap();
    let missing = "The log is NOT proven: the cosignature of one is missing\n";
    let wrong = "The log is NOT proven: the cosignature of one is forged, or of another checkpoint\n";
    assert_eq!(verify(&bare, &key).failed(), missing);
    assert_eq!(verify(&note, &impostor.key()).failed(), missing);
    assert_eq!(verify(&format!("{bare}{moved}"), &key).failed(), wrong);
    assert_eq!(verify(&format!("{note}{moved}"), &key).failed(), wrong);
    assert!(server.cli(&["verify", "--witness", &key]).failed().contains("need --checkpoint or --bundle"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bundle_the_report_and_the_status_say_how_far_a_cosignature_reaches() {
    let one = Witness::start("one").await;
    let site = Witnessed::by(&[&one], "1").await;
    let (server, key) = (&site.server, one.key());
    server.add_person("ada").await;
    site.file_with(&["one"]).await;
    one.set(Mode::Refusing(503));
    let covered = site.status_when(|it| it["failing"] == true).await["size"].as_u64().unwrap();
    server.add_person("bea").await;

    let bundle_of = |user: &str| {
        let warning = server.cli(&["evidence", "--realm", "acme", "--user", user, "--out", user]).stderr;
        (fs::read_to_string(server.setup.dir.path().join(user)).unwrap(), warning)
    };
    let [(early, no_warning), (late, warning)] = ["ada", "bea"].map(bundle_of);
    assert!(no_warning.is_empty() && warning.contains(&format!("after position {covered} are not yet cosigned")));
    let auditor = Setup::new(&[]);
    let check = |text: &str| auditor.cli(&["verify", "--bundle", &auditor.file("bundle", text), "--witness", &key]);
    assert!(check(&early).ok().contains(&format!("cosigned {covered} events at 2033-05-18T03:33:20.000000Z by one")));
    assert!(check(&late).failed().contains(&format!("covers the first {covered} events, and the bundle holds event")));
    assert!(auditor.cli(&["verify", "--bundle", &auditor.file("late", &late)]).ok().contains("NOT checked for one"));
    let (header, rest) = early.split_once('\n').unwrap();
    let mut header: Value = serde_json::from_str(header).unwrap();
    header["attested"][0]["proof"][0] = json!(annalist_events::Digest::of(&[]));
    assert!(check(&format!("{header}\n{rest}")).failed().contains("the bundle is of another history"));

    let status = server.get("/log/status").await.ok();
    assert_eq!(status["witnesses"][0]["later_events"], status["size"].as_u64().unwrap() - covered);
    let report = server.get("/realms/acme/report").await;
    let cells = report.select("table[aria-label='Witnesses and time stamps'] td", None);
    assert_eq!(cells[..4], ["one", "Cosignature", "2033-05-18 03:33:20", &covered.to_string()]);
    assert!(cells[4].parse::<u64>().unwrap() > 0 && cells[5] == "Its last try failed: it answered 503", "{cells:?}");
    let printed = server.setup.file("printed", report.select("pre.attested", None)[0].trim_end().to_owned() + "\n");
    server.cli(&["verify", "--checkpoint", &printed, "--witness", &key]).ok();

    let own = as_auditor_of_one_realm(server, "/log/status").await.ok()["witnesses"][0].take();
    assert!(
        own["failing"] == true && ["size", "later_events", "checkpoint", "problem"].iter().all(|it| own[it].is_null())
    );
    let own = as_auditor_of_one_realm(server, "/realms/acme/report").await;
    assert!(own.text.contains("Its last try failed") && !own.has("pre.attested"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_witness_that_fails_holds_nothing_up_and_gets_a_new_file_when_it_is_back() {
    let [flaky, steady] = [Witness::start("flaky").await, Witness::start("steady").await];
    flaky.set(Mode::Refusing(403));
    let site = Witnessed::by(&[&flaky, &steady], "1").await;
    site.status_when(|it| it["problem"] == "it answered 403, so it does not know this log's key").await;
    let (verdict, detail) = site.diagnosis();
    assert!(verdict == "failure" && detail.starts_with("flaky cannot be used: it answered 403"), "{detail}");
    for (mode, problem) in [
        (Mode::Refusing(422), "it refused a checkpoint that needs no proof"),
        (Mode::Refusing(409), "it answered 409 without a size"),
        (Mode::Refusing(200), "its cosignature is missing"),
        (Mode::Forging, "its cosignature is forged, or of another checkpoint"),
        (Mode::Silent, "there was no complete answer in time"),
    ] {
        flaky.set(mode);
        let status = site.status_when(|it| it["problem"] == problem).await;
        assert_eq!((&status["disagrees"], &status["size"]), (&json!(false), &Value::Null));
    }
    site.server.add_person("ada").await;
    let (missed, without) = site.file_with(&["steady"]).await;
    assert!(metric(&site.server, "witness_failures_total{witness=\"flaky\"}").await >= 6);

    flaky.set(Mode::Honest);
    site.file_with(&["flaky", "steady"]).await;
    assert_eq!(fs::read_to_string(missed).unwrap(), without);
    assert_eq!(site.server.bodies_of("WitnessAgreed").await.len(), 1);
    assert!(site.server.bodies_of("WitnessDisagreed").await.is_empty());
    assert!(messages(&site.webhook, "log.verification_failed").is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_goes_on_from_the_witnesses_size_and_the_doctor_does_not_move_it() {
    let one = Witness::start("one").await;
    let mut site = Witnessed::by(&[&one], "3600").await;
    site.file_with(&["one"]).await;
    let first = one.state.lock().known;
    site.server.restart().await;
    site.file_with(&["one"]).await;
    assert_eq!(one.count(409), 0);

    // The witness has gone back to a backup of its own.
    one.state.lock().known = first;
    site.server.restart().await;
    let (_, note) = site.file_with(&["one"]).await;
    assert_eq!(one.count(409), 1);

    site.server.add_person("ada").await;
    let (verdict, detail) = site.diagnosis();
    assert!(verdict == "ok" && detail.contains(&format!("agrees on the first {} events", size_of(&note))), "{detail}");
    assert_eq!(one.size(), size_of(&note));

    site.server.options.proof.attestation.witness.clear();
    site.server.restart().await;
    assert_eq!(site.server.get("/log/status").await.ok()["witnesses"], json!([]));
}

/// SQLite has one node, so there it shows only that a log which grows meanwhile raises no alarm.
#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_race_to_a_witness_raise_no_alarm() {
    let one = Witness::start("one").await;
    let site = Witnessed::by(&[&one], "1").await;
    let mut others = Vec::new();
    for name in ["second", "third"].into_iter().filter(|_| site.server.setup.database.is_some()) {
        let mut options = site.server.options.clone();
        (options.store.data, options.listen) = (site.server.setup.dir.path().join(name), "127.0.0.1:0".into());
        options.public_url = Some(site.server.url.parse().unwrap());
        others.push(Server::launch(site.server.setup.clone(), options).await.unwrap());
    }
    let (nodes, wanted) =
        (Vec::from_iter(others.iter().chain([&site.server])), one.count(200) + 3 * (others.len() + 1));
    for (number, node) in nodes.iter().cycle().enumerate().take_while(|_| one.count(200) < wanted) {
        node.add_person(&format!("u{number}")).await;
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    site.server.runtime.log.catch_up().await.unwrap();
    let (path, _) = site.file_with(&["one"]).await;
    site.server.cli(&["verify", "--checkpoint", path.to_str().unwrap(), "--witness", &one.key()]).ok();
    assert!(site.server.bodies_of("WitnessDisagreed").await.is_empty());
    assert_eq!(one.count(409) > 0, !others.is_empty());
    for node in nodes {
        assert_eq!(metric(node, "checkpoint_failures_total").await, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flag_that_cannot_work_is_refused_with_its_cause() {
    let (one, setup) = (Witness::start("one").await, Setup::new(&[REALM]));
    let (key, no_pem) = (one.key(), setup.file("ca.pem", "nothing"));
    let log_key = Server::with_people(&[], &[]).await.runtime.log.verifier_key().to_string();
    for (flags, cause) in [
        (&["--witness", &key][..], "a space and its URL"),
        (&["--witness", &format!("{key} ftp://127.0.0.1")], "must be an https URL"),
        (&["--witness", &format!("x{key} http://127.0.0.1")], "id does not match its key"),
        (&["--witness", &format!("{log_key} http://127.0.0.1")], "not an Ed25519 cosignature key"),
        (&["--timestamp-url", "http://127.0.0.1"], "--timestamp-ca"),
        (&["--timestamp-url", "http://127.0.0.1", "--timestamp-ca", &no_pem], "one or more certificates in PEM"),
    ] {
        let refusal = setup.cli(&[&["doctor"], flags].concat());
        assert!(refusal.code == Some(2) && refusal.stderr.contains(cause), "{refusal:?}");
    }
    let setup = setup.flags(&["--witness", &one.flag(), "--witness", &one.flag()]);
    let options = setup.options(&setup.data(), "127.0.0.1:0");
    assert_eq!(Server::launch(Arc::new(setup), options).await.err().unwrap(), "--witness names one twice");
}
