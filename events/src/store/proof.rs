//! Roots and proofs from the hashes that are stored beside the events. None of it needs a key.

use std::{collections::HashMap, ops::Range};

use super::{
    Database, Log,
    sql::{Sql, Value},
};
use crate::{
    Digest, Error,
    checkpoint::Checkpoint,
    merkle::{self, Subtree},
};

impl Database {
    /// The root of each range of leaves, in one query.
    pub async fn roots(&self, ranges: &[Range<u64>]) -> Result<Vec<Digest>, Error> {
        let subtrees: Vec<Vec<Subtree>> = ranges.iter().map(merkle::subtrees).collect();
        let positions = Value::counts(subtrees.iter().flatten().map(|subtree| subtree.position));
        let sql = Sql::new("SELECT position, hashes FROM events WHERE position IN (SELECT value FROM ?*)");
        let mut rows = HashMap::new();
        for row in self.fetch(sql.bind(positions)).await? {
            rows.insert(row.count(0)?, row.get::<Vec<u8>>(1)?);
        }
        let stored = |&Subtree { position, level }: &Subtree| {
            let hash = rows.get(&position).and_then(|hashes| hashes.as_chunks().0.get(level));
            hash.copied()
                .map(Digest)
                .ok_or_else(|| Error::Tampered(format!("the hashes of event {position} are missing")))
        };
        subtrees
            .iter()
            .map(|range| Ok(merkle::root_over(&range.iter().map(stored).collect::<Result<Vec<_>, _>>()?)))
            .collect()
    }
}

impl Log {
    /// Checks that the log is an extension of an earlier state of it.
    pub async fn check_extends(&self, earlier: Checkpoint) -> Result<(), Error> {
        let now = self.head().checkpoint();
        let proof = self.0.database.roots(&merkle::consistency_ranges(earlier.size, now.size)).await?;
        match merkle::verify_consistency((earlier.size, earlier.root), (now.size, now.root), &proof) {
            true => Ok(()),
            false => Err(Error::Tampered(format!(
                "its {} events do not extend the {} that were seen before",
                now.size, earlier.size
            ))),
        }
    }
}
