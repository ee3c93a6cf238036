//! What rebuilding needs to compare and mend the `names` and `snapshots` tables, even while other nodes write.

use std::collections::HashMap;

use super::{
    Log,
    sql::{Row, Sql, Value},
};
use crate::{Category, Error, Stream, head::Head};

/// What a stream says about one name, as of its last revision.
pub struct Holding<'a> {
    pub hash: &'a str,
    pub stream: &'a Stream,
    pub revision: Option<u64>,
    pub holds: bool,
}

/// How the `names` table compares with a `Holding`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NameRow {
    Agrees,
    Differs,
    /// The stream holds the name, but the table gives it to this one.
    Taken(Stream),
    /// The stream has moved on, so nothing can be said.
    Moved,
}

fn name_and_owner(row: &Row) -> Result<(String, Stream), Error> {
    Ok((row.get(0)?, row.get::<&str>(1)?.into()))
}

fn select_last(stream: &Stream) -> Sql {
    Sql::new("SELECT revision FROM events WHERE stream = ? ORDER BY revision DESC LIMIT 1").bind(stream.as_str())
}

fn revision_in(rows: Vec<Row>) -> Result<Option<u64>, Error> {
    rows.first().map(|row| row.count(0)).transpose()
}

impl Log {
    pub async fn last_revision(&self, stream: &Stream) -> Result<Option<u64>, Error> {
        revision_in(self.0.database.fetch(select_last(stream)).await?)
    }

    /// Up to `limit` rows of the `names` table, in the order of their hashes.
    pub async fn names(&self, after: Option<&str>, limit: u64) -> Result<Vec<(String, Stream)>, Error> {
        let sql = Sql::new("SELECT hash, stream FROM names").maybe(" WHERE hash > ?", after);
        self.0
            .database
            .fetch(sql.push(" ORDER BY hash LIMIT ?").bind(limit))
            .await?
            .iter()
            .map(name_and_owner)
            .collect()
    }

    pub async fn count_names(&self) -> Result<u64, Error> {
        self.0.database.count(Sql::new("SELECT count(*) FROM names")).await
    }

    pub async fn owners(&self, hashes: impl Iterator<Item = &str>) -> Result<HashMap<String, Stream>, Error> {
        self.0.database.fetch(select_owners(hashes)).await?.iter().map(name_and_owner).collect()
    }

    /// Compares one name under the head lock. With `mend`, a row that `Differs` is put right.
    pub async fn compare_name(&self, holding: Holding<'_>, mend: bool) -> Result<NameRow, Error> {
        let Holding { hash, stream, revision, holds } = holding;
        let mut transaction = self.0.database.begin().await?;
        transaction.fetch(Head::select().for_update()).await?;
        if revision_in(transaction.fetch(select_last(stream)).await?)? != revision {
            return Ok(NameRow::Moved);
        }
        let row = transaction.fetch(select_owners([hash])).await?.first().map(name_and_owner).transpose()?;
        let statement = match row.map(|(_, owner)| owner) {
            Some(owner) if holds && owner != *stream => return Ok(NameRow::Taken(owner)),
            Some(owner) if !holds && owner == *stream => "DELETE FROM names WHERE hash = ? AND stream = ?",
            None if holds => "INSERT INTO names (hash, stream) VALUES (?, ?)",
            _ => return Ok(NameRow::Agrees),
        };
        if mend {
            transaction.execute(Sql::new(statement).bind(hash).bind(stream.as_str())).await?;
            transaction.commit().await?;
        }
        Ok(NameRow::Differs)
    }

    /// Up to `limit` streams that have a snapshot, in the order of their names.
    pub async fn snapshotted(&self, after: Option<&Stream>, limit: u64) -> Result<Vec<Stream>, Error> {
        self.page_of_streams(Sql::new("SELECT stream FROM snapshots WHERE 1 = 1"), after, limit).await
    }

    /// Up to `limit` streams that have come as far as a revision, in the order of their names.
    pub async fn reaching(&self, revision: u64, after: Option<&Stream>, limit: u64) -> Result<Vec<Stream>, Error> {
        self.page_of_streams(Sql::new("SELECT stream FROM events WHERE revision = ?").bind(revision), after, limit)
            .await
    }

    /// The same streams as `streams` gives, but in the order in which they began. Rows that are near each other share
    /// their pages and their proofs.
    pub async fn streams_by_age<C: Category>(&self, after: Option<&Stream>, limit: u64) -> Result<Vec<Stream>, Error> {
        let start = after.cloned().unwrap_or_else(|| Stream::of::<C>(""));
        let sql = Sql::new(
            "SELECT stream FROM (SELECT stream, position FROM events WHERE stream > ? AND stream < ? AND revision = 0 \
             ORDER BY stream LIMIT ?) AS named ORDER BY position",
        );
        let rows = self.0.database.fetch(sql.bind(start.as_str()).bind(format!("{}.", C::NAME)).bind(limit)).await?;
        rows.iter().map(|row| row.get::<&str>(0).map(Stream::from)).collect()
    }

    pub async fn drop_snapshots(&self) -> Result<(), Error> {
        self.0.database.execute(Sql::new("DELETE FROM snapshots")).await.map(drop)
    }
}

fn select_owners<'a>(hashes: impl IntoIterator<Item = &'a str>) -> Sql {
    Sql::new("SELECT hash, stream FROM names WHERE hash IN (SELECT value FROM ?*)").bind(Value::texts(hashes))
}
