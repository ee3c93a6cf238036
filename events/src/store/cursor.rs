//! How far along the log a reader outside has got. A keyed tag keeps a writer of the database from moving it on.

use super::{Log, RootKey, sql::Sql};
use crate::Error;

/// Every node may use it at once.
pub struct Cursor {
    log: Log,
    name: String,
}

impl Cursor {
    pub fn new(log: &Log, name: String) -> Self {
        Self { log: log.clone(), name }
    }

    /// It is kept where an outbox counts its jobs.
    fn tag(&self, position: u64) -> u64 {
        let hash = self.log.keyed_hash(RootKey::Lookup, &["cursor", &self.name, &position.to_string()]);
        u64::from_be_bytes(hash.0.first_chunk().copied().unwrap_or_default()) >> 1
    }

    /// The last position that the reader has, if it has begun. One that was altered is back at the start.
    pub async fn position(&self) -> Result<Option<u64>, Error> {
        let sql = Sql::new("SELECT position, jobs FROM cursors WHERE effect = ?").bind(self.name.as_str());
        let Some(row) = self.log.database().fetch(sql).await?.pop() else { return Ok(None) };
        if let (Ok(position), Ok(tag)) = (row.count(0), row.count(1))
            && tag == self.tag(position)
        {
            return Ok(Some(position));
        }
        Ok(Some(0))
    }

    /// Gives it its first position, unless another node has.
    pub async fn begin(&self, position: u64) -> Result<(), Error> {
        let sql = Sql::new("INSERT INTO cursors (effect, position, jobs) VALUES (?, ?, ?) ON CONFLICT DO NOTHING");
        self.log
            .database()
            .execute(sql.bind(self.name.as_str()).bind(position).bind(self.tag(position)))
            .await
            .map(drop)
    }

    /// Moves it back to a position, if it is past that.
    pub async fn rewind(&self, to: u64) -> Result<(), Error> {
        self.log.database().execute(self.moved_to(to).push(" AND position > ?").bind(to)).await.map(drop)
    }

    fn moved_to(&self, position: u64) -> Sql {
        let sql = Sql::new("UPDATE cursors SET position = ?, jobs = ? WHERE effect = ?");
        sql.bind(position).bind(self.tag(position)).bind(self.name.as_str())
    }

    /// Does nothing if someone else has moved it from there. They cannot have moved it back from the start.
    pub async fn advance(&self, from: u64, to: u64) -> Result<(), Error> {
        let sql = self.moved_to(to).maybe(" AND position = ?", Some(from).filter(|from| *from > 0));
        self.log.database().execute(sql).await.map(drop)
    }
}
