//! Stores snapshots, sealed to their stream and revision so that whoever can write the database cannot forge one.

use super::{
    Log,
    sql::{Sql, Value},
};
use crate::{
    Error, Stream, UserId,
    key_id::{KeyId, Owner},
};

pub(super) fn delete_of(user: UserId) -> Sql {
    Sql::new("DELETE FROM snapshots WHERE key_id = ?").bind(Owner::User(user).credentials().as_str())
}

/// A snapshot is sealed under its owner's lasting key, and may hold what any of the owner's other keys sealed.
pub(super) fn delete_of_owners(keys: &[KeyId]) -> Sql {
    let lasting = |key: &KeyId| Owner::of(key.user(), key.realm().as_ref()).credentials().to_string();
    Sql::new("DELETE FROM snapshots WHERE key_id IN (SELECT value FROM ?*)")
        .bind(Value::texts(keys.iter().map(lasting)))
}

impl Log {
    /// One from before a correction of the clock holds the wrong times, and must not open.
    fn snapshot_context(&self, stream: &Stream, revision: u64, format: &str) -> Vec<u8> {
        format!("snapshot\n{format}\n{stream}\n{revision}\n{}", self.count_corrections()).into_bytes()
    }

    /// `format` names the encoding of `state`. A snapshot in another format is as good as none.
    pub async fn save_snapshot(
        &self,
        stream: &Stream,
        revision: u64,
        owner: Owner<'_>,
        format: &str,
        state: &[u8],
    ) -> Result<(), Error> {
        let key_id = owner.credentials();
        let Some(Some(cipher)) = self.0.keyring.find_or_make(&[&key_id]).await?.remove(&key_id) else { return Ok(()) };
        let sealed = cipher.seal(&self.snapshot_context(stream, revision, format), state)?;
        let sql = Sql::new(
            "INSERT INTO snapshots (stream, revision, key_id, sealed) VALUES (?, ?, ?, ?) ON CONFLICT (stream) \
             DO UPDATE SET revision = excluded.revision, key_id = excluded.key_id, sealed = excluded.sealed",
        );
        self.0
            .database
            .execute(sql.bind(stream.as_str()).bind(revision).bind(key_id.as_str()).bind(sealed))
            .await
            .map(drop)
    }

    /// The stream's snapshot and its revision, if there is one that opens.
    pub async fn load_snapshot(&self, stream: &Stream, format: &str) -> Result<Option<(u64, Vec<u8>)>, Error> {
        let sql = Sql::new("SELECT revision, key_id, sealed FROM snapshots WHERE stream = ?").bind(stream.as_str());
        let Some(row) = self.0.database.fetch(sql).await?.pop() else { return Ok(None) };
        let (Ok(revision), key_id) = (row.count(0), KeyId::from(row.get::<&str>(1)?)) else { return Ok(None) };
        let Some(Some(cipher)) = self.0.keyring.find(&[&key_id]).await?.remove(&key_id) else { return Ok(None) };
        Ok(cipher.open(&self.snapshot_context(stream, revision, format), row.get(2)?).map(|state| (revision, state)))
    }
}
