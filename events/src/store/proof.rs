//! Roots and proofs from the hashes that are stored beside the events.

use std::{
    collections::{BTreeSet, HashMap},
    ops::Range,
};

use super::{
    Database, Log,
    sql::{Row, Sql, Value},
};
use crate::{
    Digest, Error,
    checkpoint::Checkpoint,
    merkle::{self, Subtree},
    store::verify::{Anchors, Failure, Verification},
};

/// The stored hashes that make up the roots of some ranges of leaves.
pub(super) struct Wanted(Vec<Vec<Subtree>>);

impl Wanted {
    pub(super) fn new(ranges: &[Range<u64>]) -> Self {
        Self(ranges.iter().map(merkle::subtrees).collect())
    }

    pub(super) fn each(subtrees: &[Subtree]) -> Self {
        Self(subtrees.iter().map(|subtree| vec![*subtree]).collect())
    }

    pub(super) fn select(&self) -> Sql {
        let positions: BTreeSet<u64> = self.0.iter().flatten().map(|subtree| subtree.position).collect();
        Sql::new("SELECT position, hashes FROM events WHERE position IN (SELECT value FROM ?*)")
            .bind(Value::counts(positions))
    }

    pub(super) fn roots(&self, rows: Vec<Row>) -> Result<Vec<Digest>, Error> {
        let columns: HashMap<u64, &[u8]> =
            rows.iter().map(|row| Ok((row.count(0)?, row.get(1)?))).collect::<Result<_, Error>>()?;
        let stored = |&Subtree { position, level }: &Subtree| {
            let hash = columns.get(&position).and_then(|hashes| hashes.as_chunks().0.get(level)).copied();
            hash.map(Digest).ok_or_else(|| Error::Tampered(format!("the hashes of event {position} are missing")))
        };
        let root =
            |range: &Vec<Subtree>| Ok(merkle::root_over(&range.iter().map(stored).collect::<Result<Vec<_>, Error>>()?));
        self.0.iter().map(root).collect()
    }
}

pub(super) fn check_consistency(earlier: Checkpoint, now: Checkpoint, proof: &[Digest]) -> Result<(), Error> {
    match now.extends(earlier, proof) {
        true => Ok(()),
        false => Err(Error::Tampered(format!(
            "its {} events do not extend the {} that were seen before",
            now.size, earlier.size
        ))),
    }
}

impl Database {
    /// The right edge of the tree of the first `size` events, as the stored hashes have it.
    pub(crate) async fn frontier_at(&self, size: u64) -> Result<Option<merkle::Frontier>, Error> {
        let wanted = Wanted::each(&merkle::subtrees(&(0..size)));
        let subtrees = wanted.roots(self.fetch(wanted.select()).await?).ok();
        Ok(subtrees.and_then(|subtrees| merkle::Frontier::new(size, subtrees)))
    }

    /// The root of each range of leaves, in one query.
    pub async fn roots(&self, ranges: &[Range<u64>]) -> Result<Vec<Digest>, Error> {
        let wanted = Wanted::new(ranges);
        wanted.roots(self.fetch(wanted.select()).await?)
    }
}

impl Log {
    /// A verification against this node's own key and the head that it has seen. It also tries each key.
    pub async fn verification(&self) -> Result<Verification, Failure> {
        let anchors = Anchors { key: Some(self.verifier_key().clone()), checkpoint: Some(self.head().checkpoint()) };
        Ok(Verification::begin(&self.0.database, anchors).await?.with_master_key(self.0.keyring.master.clone()))
    }

    /// The state after the first `size` events of `later`, and the proof that `later` extends it.
    pub async fn prove_prefix(&self, size: u64, later: Checkpoint) -> Result<(Checkpoint, Vec<Digest>), Error> {
        let mut ranges = merkle::consistency_ranges(size, later.size);
        ranges.push(0..size);
        let mut proof = self.0.database.roots(&ranges).await?;
        let prefix = Checkpoint { size, root: proof.pop().unwrap_or(later.root) };
        check_consistency(prefix, later, &proof).map(|()| (prefix, proof))
    }

    /// A signed checkpoint of the first `size` events, which the log must have.
    pub async fn checkpoint_at(&self, size: u64) -> Result<String, Error> {
        let (prefix, _) = self.prove_prefix(size, self.head().checkpoint()).await?;
        Ok(self.0.log_key.sign_checkpoint(prefix))
    }

    /// Checks that the log is an extension of an earlier state of it.
    pub async fn check_extends(&self, earlier: Checkpoint) -> Result<(), Error> {
        let now = self.head().checkpoint();
        let proof = self.0.database.roots(&merkle::consistency_ranges(earlier.size, now.size)).await?;
        check_consistency(earlier, now, &proof)
    }
}
