//! A writer of the database gains nothing. `ANNALIST_TEST_SEED` chooses other edits.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{
    Error, Stream,
    store::{
        Database, Log, Mode,
        sql::{Engine, Sql},
    },
};
use annalist_projections::{
    Entity, States, admin::Administrators, client::Client, grant::Grant, realm::Realm, session::Session, user::User,
};
use chrono::TimeDelta;
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use crate::harness::{ALICE, JURI, Reply, Server, eventually, http};

/// Each table, with its key and the column that an edit changes.
const TABLES: [(&str, &str, &str); 5] = [
    ("keys", "id", "wrapped"),
    ("names", "hash", "stream"),
    ("snapshots", "stream", "sealed"),
    ("transient", "id", "sealed"),
    ("revisions", "id", "node"),
];
/// How many variants are also served by a whole node.
const SERVED: usize = 6;
const OFFLINE: &str = "openid offline_access";

fn all_tables() -> impl Iterator<Item = &'static str> {
    ["events", "head"].into_iter().chain(TABLES.map(|(table, ..)| table))
}

fn copy_as(prefix: &str) -> String {
    all_tables().map(|table| format!("CREATE TABLE {prefix}_{table} AS SELECT * FROM {table};")).collect()
}

fn put_back(prefix: &str, table: &str) -> String {
    format!("DELETE FROM {table}; INSERT INTO {table} SELECT * FROM {prefix}_{table};")
}

fn on_sound_store(script: &str) -> String {
    format!("BEGIN; {} {script}; COMMIT", all_tables().map(|table| put_back("sound", table)).collect::<String>())
}

/// A stopped store in which one right of each kind was given and then withdrawn. `old_*` are its tables in between.
struct Scene {
    server: Server,
    analyst: String,
    revoked: String,
    refresh_token: Value,
}

impl Scene {
    async fn new() -> Self {
        let mut server = Server::acme().await;
        let (web, mut browser) = (server.client("web"), server.browser());
        let token = async |name: &str, role: &str| {
            let expires_at = server.runtime.now() + TimeDelta::days(1);
            let order = json!({"name": name, "owner": "Audit", "role": role, "global": true, "expires_at": expires_at});
            server.admin("POST", "/tokens", order).await.ok()["token"].as_str().unwrap().to_owned()
        };
        let (analyst, revoked) = (token("reader", "analyst").await, token("former", "administrator").await);
        let refresh_token = web.sign_in(&mut browser, JURI, OFFLINE).await["refresh_token"].take();
        let snapshot = async || {
            let (states, stream) = (&server.runtime.states, Realm::stream(&"acme".into()));
            states.save_snapshot(&stream, &states.of_stream::<Realm>(&stream).await.unwrap().unwrap()).await.unwrap();
        };
        snapshot().await;
        server.intrude(&copy_as("old")).await;

        web.revoke(&refresh_token).await.ok();
        server.admin("DELETE", "/tokens/former", Value::Null).await.ok();
        server.admin("POST", "/realms/acme/users/alice/contain", json!({"reason": "theft"})).await.ok();
        server.admin("POST", "/realms/acme/users/jüri/erase", json!({"reason": "request"})).await.ok();
        server.admin("DELETE", "/realms/acme/clients/batch", Value::Null).await.ok();
        server.admin("PATCH", "/realms/acme", json!({"client_registration": "closed"})).await.ok();
        snapshot().await;
        server.stop();
        server.options.apply.clear();
        server.intrude(&copy_as("sound")).await;
        Self { server, analyst, revoked, refresh_token }
    }

    /// What gets through, of all that was withdrawn or never given.
    async fn gains(&self, server: &Server) -> Vec<&'static str> {
        let admin = |path: &str| format!("{}/admin/v1{path}", server.url);
        let create = http().post(admin("/realms/acme/users")).json(&json!({"username": "mallory"}));
        let register = json!({"redirect_uris": ["https://a.example/back"]});
        let web = server.client("web");
        let enters =
            async |login| server.browser().authorize(&web.authorize_url(&[]), login).await.header("location").is_some();
        let works = |reply: Reply| reply.status < 300;
        let tried = [
            ("the analyst's token", works(Reply::of(create.bearer_auth(&self.analyst)).await)),
            ("the revoked token", works(Reply::of(http().get(admin("/me")).bearer_auth(&self.revoked)).await)),
            ("the contained person", enters(ALICE).await),
            ("the erased person", enters(JURI).await),
            ("the refresh token", works(web.refresh(&self.refresh_token).await)),
            ("the removed client", works(server.client("batch").client_credentials().await)),
            (
                "registration",
                works(Reply::of(http().post(format!("{}/register", server.issuer())).json(&register)).await),
            ),
        ];
        tried.into_iter().filter_map(|(what, worked)| worked.then_some(what)).collect()
    }

    /// `None` if it does not start.
    async fn serve(&self, script: &str) -> Option<Server> {
        for entry in std::fs::read_dir(self.server.setup.data()).unwrap().map(Result::unwrap) {
            if entry.file_name().to_string_lossy().starts_with("head") {
                std::fs::remove_file(entry.path()).unwrap();
            }
        }
        self.server.intrude(&on_sound_store(script)).await;
        self.server.options.store.disown_search().await.unwrap();
        Server::launch(self.server.setup.clone(), self.server.options.clone()).await.ok()
    }
}

async fn texts(database: &Database, query: &str) -> Vec<String> {
    database.fetch(Sql::new(query)).await.unwrap().iter().map(|row| row.get(0).unwrap()).collect()
}

/// Every row edited, removed and rolled back in turn.
async fn variants(database: &Database, dice: &mut StdRng) -> Vec<String> {
    let mut scripts = Vec::new();
    for (position, body) in (1..).zip(texts(database, "SELECT body FROM events ORDER BY position").await) {
        let row = format!("WHERE position = {position}");
        let letters: Vec<usize> = body.match_indices(|it: char| it.is_ascii_alphanumeric()).map(|it| it.0).collect();
        let (at, mut edited) = (*letters.choose(dice).unwrap(), body.clone());
        edited.replace_range(at..=at, if &body[at..=at] == "1" { "2" } else { "1" });
        let old_rows = [put_back("old", "revisions") + &put_back("old", "snapshots"), "DELETE FROM revisions;".into()];
        let old_rows = old_rows.choose(dice).unwrap();
        let tail = format!("WHERE position >= {position} AND stream = (SELECT stream FROM sound_events {row})");
        let as_archived = "body = NULL, sealed = NULL, archive = 1, time = '2020-01-01T00:00:00Z'";
        let elsewhere = "stream = 'grant-' || position, revision = 0";
        let hidings = [
            format!("DELETE FROM events {tail}"),
            format!("UPDATE events SET {elsewhere} {tail}"),
            format!("UPDATE events SET {elsewhere}, {as_archived} {tail}"),
        ];
        scripts.extend([
            format!("UPDATE events SET body = '{}' {row}", edited.replace('\'', "''")),
            format!("DELETE FROM events {row}"),
            format!("{} {}", if dice.random() { old_rows } else { "" }, hidings.choose(dice).unwrap()),
        ]);
    }
    let zeros = if database.engine() == Engine::Sqlite { "zeroblob(60)" } else { "decode(repeat('00', 60), 'hex')" };
    for (table, key, column) in TABLES {
        let select = |from: &str| format!("SELECT CAST({key} AS TEXT) FROM {from}");
        let changed = format!("{} EXCEPT SELECT * FROM {table}", format_args!("SELECT * FROM old_{table}"));
        for id in texts(database, &select(table)).await {
            let row = format!("WHERE CAST({key} AS TEXT) = '{id}'");
            let other = if table == "names" { "(SELECT max(stream) FROM sound_names)" } else { zeros };
            scripts
                .extend([format!("DELETE FROM {table} {row}"), format!("UPDATE {table} SET {column} = {other} {row}")]);
        }
        for id in texts(database, &select(&format!("({changed}) AS changed"))).await {
            let row = format!("WHERE CAST({key} AS TEXT) = '{id}'");
            scripts.push(format!("DELETE FROM {table} {row}; INSERT INTO {table} SELECT * FROM old_{table} {row}"));
        }
        scripts.push(put_back("old", table));
    }
    scripts
}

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
            "admin" => state::<Administrators>(&states, stream).await,
            "session" => state::<Session>(&states, stream).await,
            "grant" => state::<Grant>(&states, stream).await,
            _ => continue,
        };
        believed.extend(read.ok().map(|state| (name.clone(), state)));
    }
    believed
}

#[tokio::test(flavor = "multi_thread")]
async fn no_row_that_is_edited_removed_or_rolled_back_is_believed() {
    let seed = std::env::var("ANNALIST_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (scene, mut dice) = (Scene::new().await, StdRng::seed_from_u64(seed));
    let (store, clock) = (&scene.server.options.store, &scene.server.setup.clock);
    let database = Database::connect(&store.location(), Mode::Rebuildable).await.unwrap();
    let streams = texts(&database, "SELECT DISTINCT stream FROM events").await;
    let truth = beliefs(&store.open_log(database.clone(), clock.clone()).await.unwrap(), &streams).await;
    let scripts = variants(&database, &mut dice).await;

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
async fn a_role_cannot_be_raised_nor_a_revocation_removed() {
    let scene = Scene::new().await;
    for script in [
        r#"UPDATE events SET body = replace(body, '"role":"analyst"', '"role":"administrator"')"#,
        "DELETE FROM events WHERE type = 'AdminTokenRevoked'",
        "UPDATE events SET stream = 'admin-other' WHERE type = 'AdminTokenRevoked'",
        "DELETE FROM events WHERE type = 'GrantRevoked'",
        "DELETE FROM names",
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
