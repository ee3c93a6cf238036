//! Periodic work: summaries of refusals, sweeping and key rotation.

use std::net::{IpAddr, Ipv4Addr};

use annalist::runtime::Budget;
use annalist_events::store::sql::{Engine, Sql};
use serde_json::Value;

use super::{REALM, database_of, fetch, sample, second_node};
use crate::harness::{Server, Setup, eventually};

const DAY: i64 = 24 * 3600;

/// Makes the database refuse a kind of statement, and gives the script that undoes that.
async fn forbid(server: &Server, operation: &str, table: &str) -> String {
    let database = database_of(server).await;
    let (head, drop) = (format!("CREATE TRIGGER stop BEFORE {operation} ON {table}"), "DROP TRIGGER stop");
    let (script, undo) = match database.engine() {
        Engine::Sqlite => (format!("{head} BEGIN SELECT RAISE(ABORT, 'no'); END"), drop.to_owned()),
        Engine::Postgres => {
            let function = "CREATE FUNCTION no() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END'";
            (format!("{function}; {head} FOR EACH ROW EXECUTE FUNCTION no()"), format!("{drop} ON {table}"))
        }
    };
    database.run_script(&script).await.unwrap();
    database.close().await;
    undo
}

async fn until_failed(server: &Server, chore: &str) {
    let name = format!("chore_failures_total{{chore=\"{chore}\"}}");
    eventually(&name, async || sample(&fetch(server, "/metrics").await.text, &name)).await;
}

fn refuse(server: &Server, address: u32) {
    let ip = IpAddr::V4(Ipv4Addr::from_bits(0x0a00_0000 + address));
    server.runtime.refusals.count(&Budget::new(None, ip, "admin_token"));
}

async fn signing_key(server: &Server) -> Value {
    fetch(server, "/realms/acme/jwks").await.ok()["keys"][0]["kid"].take()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_table_of_refusals_is_written_out() {
    let server = Setup::new(&[]).start().await;
    // Without the projector, which would only make this slow.
    server.runtime.projector.stop();
    (0..50_010).for_each(|address| refuse(&server, address));
    server.runtime.refusals.summarise().await.unwrap();

    // The last ten addresses share one summary, which makes one more than an append may hold.
    let count = Sql::new("SELECT count(*) FROM events WHERE type = 'RequestsRefused'");
    let written = async || server.runtime.log.database().count(count.clone()).await.unwrap();
    eventually("every summary", async || (written().await == 50_001).then_some(())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn counts_that_cannot_be_written_are_kept_and_other_chores_go_on() {
    let server = Setup::new(&[]).start().await;
    let (log, undo) = (&server.runtime.log, forbid(&server, "INSERT", "events").await);
    log.put_transient("short-lived", b"", server.runtime.now()).await.unwrap();
    let expired = Sql::new("SELECT count(*) FROM transient WHERE id LIKE 'value/%' AND expires_at <= ?");
    let expired = expired.bind(server.runtime.now());
    refuse(&server, 1);
    server.advance(61);
    until_failed(&server, "refusals").await;
    eventually("a sweep", async || (log.database().count(expired.clone()).await.unwrap() == 0).then_some(())).await;

    log.database().run_script(&undo).await.unwrap();
    refuse(&server, 1);
    server.advance(61);
    let summary = eventually("the summary", async || server.events("type=RequestsRefused").await.pop()).await;
    assert_eq!(summary["data"]["counts"]["admin_token"], 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_rotate_once_among_the_nodes_though_the_sweep_fails() {
    let one = Setup::new(&[REALM]).start().await;
    let second = second_node(&one).await;
    let two = second.as_ref().unwrap_or(&one);
    let (old, at_start) = (signing_key(two).await, one.events("type=KeyActivated").await.len());
    forbid(&one, "DELETE", "transient").await;
    one.runtime.log.put_transient("short-lived", b"", one.runtime.now()).await.unwrap();

    one.advance(92 * DAY);
    eventually("a new key", async || (signing_key(two).await != old).then_some(())).await;
    assert_eq!(signing_key(&one).await, signing_key(two).await);
    assert_eq!(one.events("type=KeyActivated").await.len(), 2 * at_start);
    tokio::select! {
        () = until_failed(&one, "sweep") => {}
        () = until_failed(two, "sweep") => {}
    }
}
