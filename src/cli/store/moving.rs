//! `annalist move`: from SQLite to PostgreSQL.

use annalist_events::{checkpoint::Checkpoint, store::Database};
use anyhow::{Context, ensure};
use serde_json::json;

use super::Shared;
use crate::{
    cli::{
        output,
        proof::{existing_log, unchecked_note},
    },
    storage::{DataDir, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// After a move, destroy the keys of the SQLite log; a node that starts with this data directory does so itself
    #[arg(long)]
    confirm: bool,
    #[command(flatten)]
    shared: Shared,
}

/// It can be run again after a crash at any step. It also returns how many archived bodies could not be checked.
async fn transfer(source: &Database, target: &Database, store: &StoreOptions) -> anyhow::Result<(Checkpoint, u64)> {
    let (head, place) = (source.head().await?, store.location().describe());
    let is_copied = target.holds_log().await?;
    ensure!(!is_copied || target.head().await? == head, "{place} already holds a log, which is never overwritten");
    super::verify(source, head.checkpoint(), store).await.context("the log does not verify, so it is not moved")?;
    // From here on only one of the two may grow.
    store.dir().write(DataDir::MOVED, &place)?;
    store.carry_memory_over()?;
    if !is_copied {
        store.disown_search().await?;
        super::copy(source, target).await?;
    }
    let unchecked = super::verify(target, head.checkpoint(), store).await.context("the copy does not verify")?;
    Ok((head.checkpoint(), unchecked))
}

async fn destroy_source(store: &StoreOptions, json: bool) -> anyhow::Result<()> {
    let (dir, place) = (store.dir(), store.location().describe());
    ensure!(store.has_log_left_behind()?, "no log in {} was moved to {place}; move it first", dir.0.display());
    let target = existing_log(store).await?;
    let destroyed = async {
        super::verify(&target, target.head().await?.checkpoint(), store).await.context("the copy does not verify")?;
        store.destroy_left_behind(&target).await
    };
    let destroyed = destroyed.await;
    target.close().await;
    let had_keys = destroyed?;
    Ok(match json {
        true => output::json(&json!({"destroyed": had_keys})),
        false => output::line(&format!("The old log in {} has no keys left, and can be deleted.", dir.0.display())),
    }?)
}

pub async fn run(Arguments { confirm, shared }: Arguments) -> anyhow::Result<()> {
    let Shared { store, json } = shared;
    ensure!(store.database.is_some(), "give --database, the PostgreSQL database to move to");
    if confirm {
        return destroy_source(&store, json).await;
    }
    let (dir, place) = (store.dir(), store.location().describe());
    let source = existing_log(&store.in_sqlite(&store.data)).await?;
    let moved = async {
        let _lock = dir.lock().context("stop the server first")?;
        if dir.read(DataDir::MOVED)?.is_some_and(|earlier| earlier.expose() != place) {
            dir.check_not_moved()?;
        }
        let target = store.migrated_log().await?;
        let moved = transfer(&source, &target, &store).await;
        target.close().await;
        moved
    };
    let moved = moved.await;
    source.close().await;
    let (Checkpoint { size, root }, unchecked) = moved?;
    if json {
        return Ok(output::json(&json!({"events": size, "root": root, "unchecked": unchecked}))?);
    }
    let lines = [
        format!("Moved {size} events to {place}. Both copies verify, with the root {root}."),
        "Serve it with --database, and with the same master key in ANNALIST_MASTER_KEY, or the same --master-key-uri."
            .to_owned(),
        format!(
            "The first node to start with --data {} destroys the old log's keys, as does --confirm.",
            dir.0.display()
        ),
    ];
    Ok(lines.iter().chain(&unchecked_note(unchecked)).try_for_each(|line| output::line(line))?)
}
