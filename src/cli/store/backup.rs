//! `annalist backup`.

use std::{
    fs::{self, File},
    io,
    path::{self, Path, PathBuf},
};

use annalist_events::{checkpoint::Checkpoint, store::Database};
use anyhow::{Context, ensure};
use serde_json::json;
use tempfile::TempDir;

use super::Shared;
use crate::{
    cli::{
        output,
        proof::{existing_log, unchecked_note},
    },
    storage::{DataDir, StoreOptions},
};

/// What the name of an unfinished backup starts with.
const DRAFT: &str = ".annalist-backup-";

#[derive(clap::Args)]
pub struct Arguments {
    /// The directory to make
    #[arg(long, env = "ANNALIST_OUT", value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    shared: Shared,
}

/// Makes the directory of an unfinished backup, which is locked while its process lives, and removes those of
/// processes that have died. Where the file system has no locks, it removes none.
fn begin_draft(parent: &Path) -> io::Result<(TempDir, File)> {
    // Held until the new draft is locked, so that another backup does not take it for a dead one's.
    let turn = File::open(parent)?;
    let has_turn = turn.lock().is_ok();
    for entry in fs::read_dir(parent)? {
        let (entry, is_abandoned) = (entry?, |path| File::open(path).is_ok_and(|draft| draft.try_lock().is_ok()));
        let is_draft = entry.file_name().to_string_lossy().starts_with(DRAFT) && entry.file_type()?.is_dir();
        if has_turn && is_draft && is_abandoned(entry.path()) {
            fs::remove_dir_all(entry.path())?;
        }
    }
    let draft = DataDir::private_directory_in(parent, DRAFT)?;
    let in_use = File::open(draft.path())?;
    if has_turn {
        in_use.lock()?;
    }
    Ok((draft, in_use))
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

pub async fn run(Arguments { out, shared }: Arguments) -> anyhow::Result<()> {
    let Shared { store, json } = shared;
    ensure!(!out.exists(), "{} is there already, and a backup replaces nothing", out.display());
    store.check_not_moved()?;
    let unwritable = || format!("cannot write {}", out.display());
    let parent = path::absolute(&out)?.parent().with_context(unwritable)?.to_owned();
    let (draft, _in_use) = begin_draft(&parent).with_context(unwritable)?;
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
