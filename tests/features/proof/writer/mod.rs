//! A writer of the database gains nothing. `ANNALIST_TEST_SEED` chooses other edits.

mod scene;
mod variants;

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{
    Error, EventId, Stream,
    store::{Database, Location, Log, Mode, sql::Engine},
};
use annalist_projections::{
    Entity, States, admin::Administrators, client::Client, grant::Grant, realm::Realm, session::Session, user::User,
};
use rand::{SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use self::{
    scene::Scene,
    variants::{TABLES, all_tables, on_sound_store, put_back, texts},
};
use crate::{
    harness::{ALICE, Reply, Server, eventually, http},
    passwords::{acme, attempt, is_let_in},
};

/// How many variants of the other tables are also served by a whole node.
const SERVED: usize = 6;
/// No state is folded from these, so each of their variants is tried at the doors of a running node.
const BESIDE_THE_LOG: [&str; 4] = ["transient", "outbox", "cursors", "names"];

/// Each stream's state as a node would believe it. A stream that it refuses to read is left out.
async fn beliefs(log: &Log, streams: &[String]) -> BTreeMap<String, String> {
    async fn state<E: Entity + std::fmt::Debug>(states: &States, stream: &Stream) -> Result<String, Error> {
        Ok(format!("{:?}", states.of_stream::<E>(stream).await?))
    }
    let (states, mut believed) = (States::new(log), BTreeMap::new());
    for name in streams {
        let stream = &Stream::from(name.as_str());
        let read = match stream.category() {
            "realm" => state::<Realm>(&states, stream).await,
            "client" => state::<Client>(&states, stream).await,
            "user" => state::<User>(&states, stream).await,
            // The others hold one event each, such as a sign-in to the console, and no node folds them.
            "admin" if stream.id::<EventId>().is_none() => state::<Administrators>(&states, stream).await,
            "session" => state::<Session>(&states, stream).await,
            "grant" => state::<Grant>(&states, stream).await,
            _ => continue,
        };
        believed.extend(read.ok().map(|state| (name.clone(), state)));
    }
    believed
}

#[tokio::test]
async fn every_table_of_the_log_has_its_variants() {
    let folder = tempfile::tempdir().unwrap();
    let database = Database::connect(&Location::Sqlite(folder.path().join("log.db")), Mode::Durable).await.unwrap();
    database.migrate_log().await.unwrap();
    let tables = BTreeSet::from_iter(texts(&database, "SELECT name FROM sqlite_master WHERE type = 'table'").await);
    assert_eq!(tables, all_tables().map(String::from).collect());
}

#[tokio::test(flavor = "multi_thread")]
async fn no_row_that_is_edited_removed_or_rolled_back_is_believed() {
    let seed = std::env::var("ANNALIST_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (scene, mut dice) = (Scene::new().await, StdRng::seed_from_u64(seed));
    let (store, clock) = (&scene.server.options.store, &scene.server.setup.clock);
    let database = Database::connect(&store.location(), Mode::Rebuildable).await.unwrap();
    let streams = texts(&database, "SELECT DISTINCT stream FROM events").await;
    let truth = beliefs(&store.open_log(database.clone(), clock.clone()).await.unwrap(), &streams).await;
    let mut scripts = variants::of_events(&database, &mut dice).await;
    for table in TABLES.iter().filter(|table| !BESIDE_THE_LOG.contains(&table.name)) {
        scripts.extend(table.variants(&database).await);
    }

    // An old head is authentic. A node meets the events behind it with its first commit, so a whole one is tried below.
    scripts.retain(|script| !script.contains("old_head"));

    let (mut refused, mut misread) = (BTreeSet::new(), 0);
    for script in &scripts {
        database.run_script(&on_sound_store(script)).await.unwrap();
        let Ok(log) = store.open_log(database.clone(), clock.clone()).await else { continue };
        let believed = beliefs(&log, &streams).await;
        refused.extend(truth.keys().filter(|stream| !believed.contains_key(*stream)));
        for (stream, _) in believed.iter().filter(|(stream, state)| truth[*stream] != **state) {
            // The threat model names these: a token's last events can be hidden until the next verification, an erased
            // person's keys can be put back, which reopens their data and not their account, and a name can be blanked.
            let is_token = stream.starts_with("grant-") || stream.starts_with("session-");
            let is_still_erased = believed[stream].contains("erased: true") && script.contains("old_keys");
            let is_blanked = believed[stream].replace("owner: None", r#"owner: Some("Audit")"#) == truth[stream];
            assert!(is_token || is_still_erased || is_blanked, "seed {seed}: {stream} was misread after {script}");
            let verified = async { log.verification().await?.run().await }.await;
            assert!(verified.is_err(), "seed {seed}: no verification finds {script}");
            misread += 1;
        }
    }
    assert!(refused.len() == truth.len() && misread > 0, "the variants reach every stream");
    database.close().await;

    let sound = scene.serve("SELECT 1").await.unwrap();
    sound.client("batch-jwt").client_credentials().await.ok();
    assert_eq!(scene.gains(&sound).await, [""; 0]);
    drop(sound);
    for script in scripts.choose_multiple(&mut dice, SERVED).chain([&put_back("old", "head")]) {
        if let Some(server) = scene.serve(script).await {
            assert_eq!(scene.gains(&server).await, [""; 0], "seed {seed}: {script}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_row_beside_the_log_opens_a_door() {
    let scene = Scene::new().await;
    let server = scene.serve("SELECT 1").await.unwrap();
    let database = Database::connect(&server.options.store.location(), Mode::Rebuildable).await.unwrap();
    for table in TABLES.iter().filter(|table| BESIDE_THE_LOG.contains(&table.name)) {
        let is_shared = database.engine() == Engine::Postgres;
        let begin = if is_shared { format!("BEGIN; LOCK TABLE {}", table.name) } else { "BEGIN IMMEDIATE".into() };
        for script in table.variants(&database).await {
            database.run_script(&format!("{begin}; {} {script}; COMMIT", put_back("sound", table.name))).await.unwrap();
            assert_eq!(scene.gains_beside_the_log(&server).await, [""; 0], "{script}");
        }
    }
    database.close().await;
    drop(server);

    // What the threat model names: a node that did not see them spent has only the table's word.
    scene.forget("spent");
    let other = scene.serve(&put_back("old", "transient")).await.unwrap();
    assert_eq!(scene.gains(&other).await, ["the throttled address", "the spent assertion", "the console's cookie"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn wrong_guesses_lock_an_account_whatever_is_done_to_their_count() {
    let mut server = acme("passwords.lockout_failures = 4", "").start().await;
    for script in ["DELETE FROM transient", "UPDATE transient SET tally = 0", "UPDATE transient SET expires_at = 1"] {
        attempt(&server, "192.0.2.1", (ALICE.0, "a guess")).await;
        server.stop();
        server.intrude(script).await;
        server.restart().await;
    }
    assert_eq!(server.bodies_of("UserLocked").await.len(), 0);
    attempt(&server, "192.0.2.1", (ALICE.0, "a guess")).await;
    assert_eq!(server.bodies_of("UserLocked").await.len(), 1);
    assert!(!is_let_in(&server, ALICE).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_running_node_makes_a_lost_map_of_names_again() {
    let server = Server::with_people(&[], &["ada"]).await;
    server.intrude("DELETE FROM revisions; DELETE FROM names").await;
    let create = async |name: &str| server.admin("POST", "/realms/acme/users", json!({"username": name})).await.status;
    assert!(create("ada").await >= 400);
    server.advance(5);
    eventually("a free name", async || (create("bob").await < 300).then_some(())).await;
    assert!(create("ada").await >= 400);
}

#[tokio::test(flavor = "multi_thread")]
async fn no_map_of_names_is_made_while_an_account_is_hidden() {
    let server = Server::with_people(&[], &["ada"]).await;
    let hide = "UPDATE events SET revision = 9 WHERE type = 'UserCreated'; DELETE FROM revisions WHERE id > 1000000";
    server.intrude(hide).await;
    let refusal = annalist::storage::names::ensure_map(&server.runtime.log).await.unwrap_err();
    assert!(refusal.to_string().ends_with("the first events of 1 streams are missing"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_role_cannot_be_raised_nor_a_revocation_removed() {
    let scene = Scene::new().await;
    for script in [
        r#"UPDATE events SET body = replace(body, '"role":"analyst"', '"role":"administrator"')"#,
        "DELETE FROM events WHERE type = 'AdminTokenRevoked'",
        "UPDATE events SET stream = 'admin-other' WHERE type = 'AdminTokenRevoked'",
        "DELETE FROM events WHERE type = 'GrantRevoked'",
        "DELETE FROM names",
        "DELETE FROM names; DELETE FROM revisions",
    ] {
        let Some(server) = scene.serve(script).await else { continue };
        assert_eq!(scene.gains(&server).await, [""; 0], "{script}");
        assert_eq!(readiness(&server).await["reason"], "log_not_intact", "{script}");
    }
}

async fn readiness(server: &Server) -> Value {
    Reply::of(http().get(format!("{}/health/ready", server.url))).await.json()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_verification_stops_issuing_until_an_operator_records_a_decision() {
    const EDIT: &str = "UPDATE events SET body = body || ' ' WHERE type = 'TokensIssued'";
    let mut server =
        crate::harness::Setup::new(&[crate::harness::ACME]).flags(&["--verify-interval", "1"]).start().await;
    let batch = server.client("batch");
    batch.client_credentials().await.ok();
    server.intrude(EDIT).await;
    eventually("the failure", async || server.bodies_of("VerificationFailed").await.pop()).await;
    batch.client_credentials().await.refused(503, "temporarily_unavailable");
    assert_eq!(readiness(&server).await["reason"], "log_not_intact");
    Reply::of(http().get(format!("{}/jwks", server.issuer()))).await.ok();
    server.admin("POST", "/realms/acme/users/alice/contain", json!({"reason": "suspect"})).await.ok();

    // Neither a restart nor putting the row back is a decision.
    server.stop();
    let resume = |flags: &[&str]| server.setup.cli(&[&["resume", "--reason", "case 7", "--json"], flags].concat());
    assert!(resume(&[]).failed().contains("does not match its hash"));
    server.intrude("UPDATE events SET body = rtrim(body)").await;
    server.restart().await;
    batch.client_credentials().await.refused(503, "temporarily_unavailable");
    server.stop();
    assert_eq!(server.cli(&["resume", "--reason", "put back", "--json"]).json()["accepted"], json!([]));
    server.restart().await;
    let token = batch.client_credentials().await.ok();

    // A fault that is accepted stops nothing again, and hides no later one.
    server.stop();
    server.intrude(EDIT).await;
    let accepted = server.cli(&["resume", "--reason", "lost", "--accept-faults", "--json"]).json()["accepted"].take();
    assert_eq!(accepted.as_array().unwrap().len(), 2);
    server.restart().await;
    assert_eq!(batch.post("introspect", &[("token", token["access_token"].as_str().unwrap())]).await.status, 503);
    batch.client_credentials().await.ok();
    server.intrude(&format!("{EDIT} AND body NOT LIKE '% '")).await;
    eventually("a stop", async || (readiness(&server).await["reason"] == "log_not_intact").then_some(())).await;
}
