//! Takes an erased person out of the tables, and then out of the bytes that the database leaves behind.

use std::time::Duration;

use annalist_events::{
    Actor, Error, UserId,
    archive::ARCHIVED,
    store::{
        Transaction,
        sql::{Engine, Sql},
    },
};
use tokio::time::{Instant, sleep};

use super::{
    Cursor, Entry, Search, Tables,
    counts::{self, Counts},
    rebuild,
};

/// First the database is rewritten, then its write-ahead log is emptied. The cursor says how many steps are left, and
/// is committed with the erasure, so a crash in between only delays them.
pub(super) const ALL_STEPS: u64 = 2;
/// A checkpoint fails at once while another process makes one, and waits five seconds for a reader.
const CHECKPOINT_PATIENCE: Duration = Duration::from_secs(8);
const CHECKPOINT_PAUSE: Duration = Duration::from_millis(20);

/// Returns whether anything was removed that may linger in the files. A rebuild began with the head at `settled`.
pub(super) async fn record(
    transaction: &mut Transaction,
    tables: Tables,
    page: &[Entry],
    settled: u64,
) -> Result<bool, Error> {
    let mut removed = false;
    for entry in page.iter().filter(|entry| entry.kind == "UserErased") {
        let Some(user) = entry.stream.id() else { continue };
        match tables {
            // A rebuild, running or crashed, has a second copy of the person. Archived rows may linger in the files.
            Tables::Live => {
                removed |= rebuild::abandon(transaction).await?
                    | forget(transaction, tables, &sealed_for(tables, user, &Sql::default())).await?
                    | has_archived(transaction).await?;
            }
            // The keys were gone before the rebuild began, and looking would read all of its unindexed tables.
            Tables::Next if entry.position <= settled => {}
            Tables::Next => removed |= forget(transaction, tables, &sealed_for(tables, user, &Sql::default())).await?,
        }
    }
    Ok(removed)
}

async fn has_archived(transaction: &mut Transaction) -> Result<bool, Error> {
    let sql = Sql::new("SELECT 1 FROM event_index WHERE type = ? LIMIT 1").bind(ARCHIVED);
    Ok(!transaction.fetch(sql).await?.is_empty())
}

/// Selects the positions whose origin is sealed under a person's keys, and that meet a further condition.
pub(super) fn sealed_for(tables: Tables, user: UserId, and: &Sql) -> Sql {
    let select = format!("SELECT position FROM {tables}event_index WHERE ");
    let own = Sql::new(&select).push("user_id = ? AND third_party IS NULL").bind(user.to_string());
    let for_others = Sql::new(&select).push("third_party = ?").bind(Actor::User(user).to_string());
    own.append(and.clone()).push(" UNION ALL ").append(for_others).append(and.clone())
}

/// Clears exactly what was sealed at the selected positions, which is what a rebuild could no longer open.
pub(super) async fn forget(transaction: &mut Transaction, tables: Tables, positions: &Sql) -> Result<bool, Error> {
    let of_theirs =
        |statement: String| Sql::new(statement).push(" AND position IN (").append(positions.clone()).push(")");
    let mut counts = Counts::default();
    for (counted, logins) in counts::of_logins(transaction, tables, "country || '' IS NOT NULL", positions).await? {
        counts.add(counted.without_country(), logins);
        counts.add(counted, -logins);
    }
    counts.write(transaction, tables).await?;

    let logins = format!(
        "UPDATE {tables}logins SET username = NULL, name_key = NULL, ip = NULL, address = NULL, country = NULL, \
         user_agent = NULL WHERE coalesce(name_key, ip) IS NOT NULL"
    );
    let events = format!("UPDATE {tables}event_index SET address = NULL WHERE length(address) > 0");
    Ok(transaction.execute(of_theirs(logins)).await? + transaction.execute(of_theirs(events)).await? > 0)
}

impl Search {
    /// Takes the steps that the cursor still owes.
    pub(super) async fn scrub(&self, cursor: &Cursor) -> Result<(), Error> {
        for step in (1..=cursor.scrub).rev() {
            match (self.database.engine(), step) {
                // `secure_delete` misses the copies that are left when SQLite moves rows between pages. And if anyone
                // has run ANALYZE, its samples quote the indexes.
                (Engine::Sqlite, ALL_STEPS) => {
                    let rewrite = self.database.run_script("DROP TABLE IF EXISTS sqlite_stat4; VACUUM");
                    self.with_scratch_on_disk(rewrite).await?;
                }
                (Engine::Sqlite, _) => self.empty_write_ahead_log().await?,
                // The planner's statistics quote common values.
                (Engine::Postgres, ALL_STEPS) => {
                    self.database.run_script("ANALYZE event_index, logins, login_counts").await?;
                }
                (Engine::Postgres, _) => {}
            }
            // If another node has moved on, it may have met another erasure, and takes the steps itself.
            let done = Sql::new("UPDATE search_cursor SET scrub = ? WHERE name = 'live' AND position = ?");
            self.database.execute(done.bind(step - 1).bind(cursor.position)).await?;
        }
        Ok(())
    }

    /// A checkpoint that a reader obstructs reports no error, so the file itself is asked.
    async fn empty_write_ahead_log(&self) -> Result<(), Error> {
        let files = self.database.fetch(Sql::new("SELECT file FROM pragma_database_list WHERE name = 'main'")).await?;
        let file = files.first().ok_or_else(|| Error::Open("the search tables have no file".into()))?;
        let path = format!("{}-wal", file.get::<&str>(0)?);
        let began = Instant::now();
        while began.elapsed() < CHECKPOINT_PATIENCE {
            self.database.run_script("PRAGMA wal_checkpoint(TRUNCATE)").await?;
            match tokio::fs::metadata(&path).await {
                Ok(file) if file.len() == 0 => return Ok(()),
                Ok(_) => sleep(CHECKPOINT_PAUSE).await,
                Err(error) => return Err(Error::Open(format!("cannot inspect {path}: {error}"))),
            }
        }
        Err(Error::Open(format!("an erasure cannot finish while another program keeps a read open on {path}")))
    }
}
