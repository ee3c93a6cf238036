//! Retention, backup and restore, moving, and the master key.
//!
//! These tests run on several threads. Otherwise a connection that one borrowed from the server could not go back
//! while it waits for a command or for the server to stop.

mod archiving;
mod backup;
mod clock;
mod expiry;
mod fixture;
mod master_key;
mod moving;
mod recording;
mod restore;
mod withdrawals;

use std::sync::Arc;

use annalist_events::store::{Database, Mode, sql::Sql};
use chrono::TimeDelta;
use serde_json::Value;

pub use self::restore::LOSE_ALL;
use crate::harness::{ACME, Output, Server, Setup, eventually};

const DAY: i64 = 86_400;

/// A path beside the data directory.
fn beside(setup: &Setup, name: &str) -> String {
    setup.dir.path().join(name).display().to_string()
}

/// The example realm, on a clock that is some days behind, with an archive directory and a pass each second.
fn in_the_past(days: i64, policy: &[&str]) -> Setup {
    let setup = Setup::new(&[ACME]);
    setup.clock.advance(TimeDelta::days(-days));
    let archive = beside(&setup, "archive");
    std::fs::create_dir(&archive).unwrap();
    setup.flags(&["--archive-dir", &archive, "--retention-interval", "1"]).flags(policy)
}

/// Starts a server on a store that is already there, without the realm files.
async fn serve(setup: &Arc<Setup>) -> Result<Server, String> {
    let mut options = setup.options(&setup.data(), "127.0.0.1:0");
    options.apply.clear();
    Server::launch(setup.clone(), options).await
}

/// A command with no secret in its environment.
fn without_secrets(setup: &Setup, arguments: &[&str]) -> Output {
    Output::of(setup.command(arguments).env_remove("ANNALIST_MASTER_KEY").env_remove("ANNALIST_ADMIN_TOKEN"))
}

/// How many rows of the log meet a condition. It leaves no event.
async fn rows_where(server: &Server, condition: &str) -> u64 {
    let database = Database::connect(&server.options.store.location(), Mode::ReadOnly).await.unwrap();
    let count = database.count(Sql::new("SELECT count(*) FROM events WHERE ").push(condition)).await.unwrap();
    database.close().await;
    count
}

async fn until_there_is(server: &Server, condition: &str) {
    eventually(condition, async || (rows_where(server, condition).await > 0).then_some(())).await;
}

fn texts(items: &[Value], field: &str) -> Vec<String> {
    items.iter().map(|item| item[field].as_str().unwrap_or("none").to_owned()).collect()
}
