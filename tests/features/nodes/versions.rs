//! A node that meets what a newer version wrote.

use annalist::actors;
use annalist_events::{
    Category, Stream,
    change::{Change, Fields, fields_of},
    client::ClientEvent,
    clock,
    merkle::leaf_hash,
    sealing::Cipher,
    store::sql::Sql,
    system::SystemEvent,
};
use aws_lc_rs::signature::Ed25519KeyPair;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;

use super::{REALM, database_of, fetch, sample, second_node};
use crate::harness::{Server, Setup};

/// Does what a newer node would: appends an event, and signs the head with the log's key.
async fn append_as_newer(server: &Server, format: u64, kind: &str) {
    let database = database_of(server).await;
    let master = STANDARD.decode(server.options.store.master_key.as_ref().unwrap().expose()).unwrap();
    let wrapped = database.fetch(Sql::new("SELECT wrapped FROM keys WHERE id = 'log'")).await.unwrap();
    let seed = Cipher::new(&master.try_into().unwrap()).unwrap().open(b"log", wrapped[0].get(0).unwrap()).unwrap();

    let mut head = database.head().await.unwrap();
    let (position, id) = (head.size() + 1, annalist_events::EventId::new(head.time).to_string());
    let stream = format!("{}-{id}", SystemEvent::NAME);
    let members = json!({
        "position": position, "revision": 0, "time": clock::format(head.time), "id": id, "stream": stream,
        "type": kind, "outcome": "success", "actor": "system", "correlation_id": id, "data": {},
    });
    let body = format!(r#"{{"v":{format},{}"#, &members.to_string()[1..]);
    let hashes = head.frontier.push(leaf_hash(body.as_bytes()));
    let (origin, root, micros) = (&head.key.origin, head.frontier.root(), head.time.timestamp_micros());
    let message = format!("annalist head v1\n{origin}\n{position}\n{root}\n{micros}\n");
    let signature = Ed25519KeyPair::from_seed_unchecked(&seed).unwrap().sign(message.as_bytes());

    let insert = Sql::new(
        "INSERT INTO events (position, stream, revision, id, type, body, hashes) VALUES (?, ?, 0, ?, ?, ?, ?)",
    );
    let update = Sql::new("UPDATE head SET size = ?, frontier = ?, signature = ?").bind(position);
    let mut transaction = database.begin().await.unwrap();
    transaction.execute(insert.bind(position).bind(stream).bind(id).bind(kind).bind(body).bind(hashes)).await.unwrap();
    transaction.execute(update.bind(head.frontier.to_bytes()).bind(signature.as_ref().to_vec())).await.unwrap();
    transaction.commit().await.unwrap();
    database.close().await;
}

async fn run(server: &Server, script: &str) {
    let database = database_of(server).await;
    database.run_script(script).await.unwrap();
    database.close().await;
}

async fn assert_outdated(server: &Server) {
    let ready = fetch(server, "/health/ready").await;
    assert_eq!((ready.status, ready.json()), (503, json!({ "status": "unready", "reason": "outdated" })));
    fetch(server, "/realms/acme/jwks").await.refused(503, "temporarily_unavailable");
    assert_eq!(fetch(server, "/health/live").await.status, 200);
    assert_eq!(sample(&fetch(server, "/metrics").await.text, "verification_failed"), Some(0.0), "it is no alarm");
}

async fn refusal_to_start(mut server: Server) -> String {
    server.stop();
    Server::launch(server.setup.clone(), server.options.clone()).await.err().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unknown_event_makes_a_node_unready_and_a_restart_does_not_skip_it() {
    let server = Setup::new(&[REALM]).start().await;
    append_as_newer(&server, 1, "ServerStopped").await;
    fetch(&server, "/health/ready").await.ok();
    let known = server.runtime.log.head().size();

    append_as_newer(&server, 1, "EverythingRevoked").await;
    assert_outdated(&server).await;
    assert_eq!(server.runtime.log.head().size(), known);
    let refusal = refusal_to_start(server).await;
    assert!(refusal.contains("\"EverythingRevoked\", which a newer version wrote"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unknown_setting_makes_a_node_unready() {
    let first = Setup::new(&[&format!(
        "{REALM}[[clients]]\nclient_id = 'job'\nclient_secret = 'a secret'\ngrant_types = ['client_credentials']"
    )])
    .start()
    .await;
    let second = second_node(&first).await;
    let client = first.get("/realms/acme/clients/job").await.ok();
    let change = Change::between(&Fields::new(), &fields_of(&json!({ "only_on_weekdays": true })));
    let changed = ClientEvent::ClientChanged { fields: change.names(), change };
    let stream = Stream::of::<ClientEvent>(client["id"].as_str().unwrap());
    let write = actors::onto(stream, first.runtime.own_envelope(), changed, first.runtime.now());
    first.runtime.journal.write(write).await.unwrap();

    let older = second.as_ref().unwrap_or(&first);
    // Another node's change is read at the next health check. A node's own needs a request.
    if second.is_none() {
        assert_eq!(older.get("/realms/acme/clients/job").await.status, 503);
    }
    assert_outdated(older).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_newer_format_of_an_event_or_of_the_log_makes_a_node_unready() {
    let server = Setup::new(&[REALM]).start().await;
    append_as_newer(&server, 2, "ServerStopped").await;
    assert_outdated(&server).await;
    assert!(refusal_to_start(server).await.contains("an event of format 2, which a newer version wrote"));

    let server = Setup::new(&[REALM]).start().await;
    run(&server, "UPDATE head SET format = 2").await;
    assert_outdated(&server).await;
    assert!(refusal_to_start(server).await.contains("the log has format 2"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_newer_migration_stops_an_older_node_from_starting() {
    let server = Setup::new(&[]).start().await;
    let newer = "INSERT INTO log_migrations SELECT 999, description, installed_on, success, checksum, execution_time \
                 FROM log_migrations WHERE version = 1";
    run(&server, newer).await;
    fetch(&server, "/health/ready").await.ok();
    let refusal = refusal_to_start(server).await;
    assert!(refusal.contains("a newer version has changed the database (migration 999"), "{refusal}");
}
