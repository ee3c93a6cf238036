//! The signed head: the one row that says how long the log is, and under which positions are given out.

use crate::{
    Error, Time,
    body::FORMAT,
    checkpoint::{Checkpoint, LogKey, VerifierKey},
    clock,
    merkle::Frontier,
    store::sql::{Row, Sql},
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Head {
    pub key: VerifierKey,
    pub frontier: Frontier,
    /// The time of the last event. No later event is older, but for a correction of the clock.
    pub time: Time,
    signature: Vec<u8>,
}

impl Head {
    pub(crate) const SELECT: &str = "SELECT format, origin, public_key, size, time, frontier, signature FROM head";

    pub(crate) fn signed(key: &LogKey, frontier: Frontier, time: Time) -> Self {
        let mut head = Self { key: key.verifier.clone(), frontier, time, signature: Vec::new() };
        head.signature = key.sign(&head.message());
        head
    }

    /// A head is signed before its commit, which may yet fail, so this text must never pass for a checkpoint.
    fn message(&self) -> String {
        let (Checkpoint { size, root }, micros) = (self.checkpoint(), self.time.timestamp_micros());
        format!("annalist head v1\n{}\n{size}\n{root}\n{micros}\n", self.key.origin)
    }

    pub fn size(&self) -> u64 {
        self.frontier.size()
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { size: self.size(), root: self.frontier.root() }
    }

    pub fn check(&self, key: &VerifierKey) -> Result<(), Error> {
        match self.key == *key && key.verifies(&self.message(), &self.signature) {
            true => Ok(()),
            false => Err(Error::Tampered("the head is not signed by the log's key".into())),
        }
    }

    pub(crate) fn select() -> Sql {
        Sql::new(Self::SELECT)
    }

    pub(crate) fn from_rows(rows: Vec<Row>) -> Result<Self, Error> {
        let row = rows.first().ok_or_else(|| Error::Tampered("the head row is missing".into()))?;
        let format = row.count(0)?;
        if format != FORMAT {
            return Err(Error::Format(format!("the log has format {format}, and this version knows format {FORMAT}")));
        }
        let frontier = Frontier::from_bytes(row.count(3)?, &row.get::<Vec<u8>>(5)?)
            .ok_or_else(|| Error::Tampered("the head's frontier does not fit its size".into()))?;
        let key = VerifierKey { origin: row.get(1)?, public_key: row.get(2)? };
        Ok(Self { key, frontier, time: clock::from_micros(row.get(4)?), signature: row.get(6)? })
    }

    /// Affects no row if another node was first.
    pub(crate) fn insert(&self) -> Sql {
        let sql = Sql::new(
            "INSERT INTO head (size, time, frontier, signature, format, origin, public_key, one) \
             VALUES (?, ?, ?, ?, ?, ?, ?, 1) ON CONFLICT DO NOTHING",
        );
        self.bind(sql).bind(FORMAT).bind(self.key.origin.as_str()).bind(self.key.public_key.clone())
    }

    pub(crate) fn update(&self) -> Sql {
        self.bind(Sql::new("UPDATE head SET size = ?, time = ?, frontier = ?, signature = ?"))
    }

    /// Gives a row, unless the stored head is not `before`.
    pub(crate) fn replace(&self, before: &Self) -> Sql {
        let sql = self.update().push(" WHERE size = ? AND time = ? AND frontier = ? AND signature = ?");
        before.bind(sql).push(" AND format = ? RETURNING 1").bind(FORMAT)
    }

    fn bind(&self, sql: Sql) -> Sql {
        sql.bind(self.size()).bind(self.time).bind(self.frontier.to_bytes()).bind(self.signature.clone())
    }
}
