//! `annalist backup`.

use std::{
    fs::{self, File},
    path::{self, PathBuf},
};

use annalist_events::{checkpoint::Checkpoint, store::Database};
use anyhow::{Context, ensure};
use serde_json::json;

use crate::{
    cli::{
        output,
        proof::{existing_log, unchecked_note},
    },
    storage::{DataDir, StoreOptions},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The directory to make
    #[arg(long, env = "ANNALIST_OUT", value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    store: StoreOptions,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Returns what was copied, and whether it verifies.
async fn write(source: &Database, draft: &StoreOptions) -> anyhow::Result<(Checkpoint, anyhow::Result<u64>)> {
    let target = draft.migrated_log().await?;
    let written = async {
        let state = super::copy(source, &target).await?;
        anyhow::Ok((state, super::verify(&target, state, draft).await))
    };
    let written = written.await;
    target.close().await;
    let written = written?;
    // Without a write-ahead log it is one file, which can be read from a medium that cannot be written.
    let alone = draft.migrated_log().await?;
    let folded = alone.run_script("PRAGMA journal_mode = DELETE").await;
    alone.close().await;
    Ok(folded.map(|()| written)?)
}

pub async fn run(Arguments { out, store, json }: Arguments) -> anyhow::Result<()> {
    ensure!(!out.exists(), "{} is there already, and a backup replaces nothing", out.display());
    store.check_not_moved()?;
    let unwritable = || format!("cannot write {}", out.display());
    let parent = path::absolute(&out)?.parent().with_context(unwritable)?.to_owned();
    let draft = DataDir::private_directory_in(&parent).with_context(unwritable)?;
    let source = existing_log(&store).await?;
    let written = write(&source, &store.in_sqlite(draft.path())).await;
    source.close().await;
    let (Checkpoint { size, root }, verified) = written?;
    let publish = || {
        File::open(draft.path())?.sync_all()?;
        fs::rename(draft.path(), &out)?;
        File::open(&parent)?.sync_all()
    };
    publish().with_context(unwritable)?;
    // The copy of a log that was tampered with is evidence, so it is kept.
    let unchecked =
        verified.with_context(|| format!("the log was copied to {}, but it does not verify", out.display()))?;
    Ok(match json {
        true => output::json(&json!({"events": size, "root": root, "unchecked": unchecked})),
        false => [format!("Backed up and verified {size} events, with the root {root}.")]
            .into_iter()
            .chain(unchecked_note(unchecked))
            .try_for_each(|line| output::line(&line)),
    }?)
}
