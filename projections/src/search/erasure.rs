//! Takes an erased person out of the tables, and then out of the bytes that the database leaves behind.

use std::time::Duration;

use annalist_events::{
    Error, EventKind,
    key_id::Owner,
    store::{
        Transaction,
        sql::{Engine, Sql},
    },
};
use tokio::time::{Instant, sleep};

use super::{Cursor, Entry, Search, Tables, account_names, origins, rebuild};

/// The cursor says how many steps of scrubbing are left, and is committed with their cause, so a crash only delays them.
/// After an erasure the planner's statistics are renewed, and then SQLite's write-ahead log is emptied.
pub(super) const AFTER_ERASURE: u64 = 2;
/// After whole tables were emptied or replaced, SQLite's file is first rewritten, which gives their space back.
pub(super) const REWRITE: u64 = 3;
/// A checkpoint fails at once while another process makes one, and waits five seconds for a reader.
const CHECKPOINT_PATIENCE: Duration = Duration::from_secs(8);
const CHECKPOINT_PAUSE: Duration = Duration::from_millis(20);

/// Returns whether anyone was erased, whose data may linger in the files.
/// A rebuild began with the head at `settled`.
pub(super) async fn record(
    transaction: &mut Transaction,
    tables: Tables,
    page: &[Entry],
    settled: u64,
) -> Result<bool, Error> {
    let mut has_erased = false;
    for entry in page.iter().filter(|entry| entry.kind == EventKind::UserErased) {
        let Some(user) = entry.stream.id() else { continue };
        match tables {
            // A rebuild, running or crashed, has a second copy of the person.
            Tables::Live => drop(rebuild::abandon(transaction).await?),
            // The keys were gone before the rebuild began, and looking would read all of its unindexed logins.
            Tables::Next if entry.position <= settled => continue,
            Tables::Next => {}
        }
        origins::forget(transaction, tables, &Owner::User(user).prefix()).await?;
        account_names::forget(transaction, tables, user).await?;
        has_erased = true;
    }
    Ok(has_erased)
}

impl Search {
    /// Takes the steps that the cursor still owes.
    pub(super) async fn scrub(&self, cursor: &Cursor) -> Result<(), Error> {
        let database = self.database();
        for step in (1..=cursor.scrub).rev() {
            match (database.engine(), step) {
                (Engine::Sqlite, REWRITE) => self.with_scratch_on_disk(database.run_script("VACUUM")).await?,
                // If anyone has run ANALYZE, its samples quote the indexes.
                (Engine::Sqlite, AFTER_ERASURE) => database.run_script("DROP TABLE IF EXISTS sqlite_stat4").await?,
                (Engine::Sqlite, _) => self.empty_write_ahead_log().await?,
                // The planner's statistics quote common values.
                (Engine::Postgres, AFTER_ERASURE) => {
                    database.run_script("ANALYZE origins, account_names, member_names, login_counts").await?
                }
                (Engine::Postgres, _) => {}
            }
            // If another node has moved on, it may have met another erasure, and takes the steps itself.
            let done = Sql::new("UPDATE search_cursor SET scrub = ? WHERE name = 'live' AND position = ?");
            database.execute(done.bind(step - 1).bind(cursor.position)).await?;
        }
        Ok(())
    }

    /// A checkpoint that a reader obstructs reports no error, so the file itself is asked.
    async fn empty_write_ahead_log(&self) -> Result<(), Error> {
        let Some(file) = self.database.file() else { return Ok(()) };
        let path = format!("{}-wal", file.display());
        let began = Instant::now();
        while began.elapsed() < CHECKPOINT_PATIENCE {
            self.database().run_script("PRAGMA wal_checkpoint(TRUNCATE)").await?;
            match tokio::fs::metadata(&path).await {
                Ok(file) if file.len() == 0 => return Ok(()),
                Ok(_) => sleep(CHECKPOINT_PAUSE).await,
                Err(error) => return Err(Error::Open(format!("cannot inspect {path}: {error}"))),
            }
        }
        Err(Error::Open(format!("an erasure cannot finish while another program keeps a read open on {path}")))
    }
}
