//! Proves that rows are in the signed tree, many at once, before anything is decided on them.

use std::collections::{BTreeSet, HashMap};

use quick_cache::sync::Cache;

use super::{Database, Log, Stored, proof::Wanted};
use crate::{
    Digest, Error,
    checkpoint::VerifierKey,
    head::Head,
    merkle::{self, Subtree},
};

const CACHED_HASHES: usize = 16_384;
/// Smaller subtrees are seldom met twice.
const LOWEST_CACHED_LEVEL: usize = 4;

/// Hashes that are known to be in this node's log. A proof ends at the first that it meets.
pub(super) struct Proven(Cache<Subtree, Digest>);

impl Default for Proven {
    fn default() -> Self {
        Self(Cache::new(CACHED_HASHES))
    }
}

impl Proven {
    pub(super) fn add_leaf(&self, position: u64, hash: Digest) {
        self.0.insert(Subtree { position, level: 0 }, hash);
    }
}

fn not_in_tree(rows: &[Stored], subtree: Subtree) -> Error {
    let covered = subtree.position - (1 << subtree.level) + 1..=subtree.position;
    let suspects: Vec<u64> = rows.iter().map(|row| row.position).filter(|at| covered.contains(at)).collect();
    Error::Tampered(match suspects[..] {
        [first, .., last] => format!("one of the events from {first} to {last} is not in the signed tree"),
        _ => format!("event {} is not in the signed tree", suspects.first().unwrap_or(&subtree.position)),
    })
}

/// The way up from some leaves to hashes that are trusted.
#[derive(Default)]
struct Climb {
    /// The subtrees to compute, lowest first, each from its two halves.
    joins: Vec<Subtree>,
    /// The halves that must be read.
    siblings: Vec<Subtree>,
    ends: Vec<(Subtree, Digest)>,
}

impl Climb {
    fn from(mut level: BTreeSet<Subtree>, trusted: impl Fn(&Subtree) -> Option<Digest>) -> Self {
        let mut climb = Self::default();
        while !level.is_empty() {
            let mut parents = BTreeSet::new();
            for subtree in &level {
                if let Some(hash) = trusted(subtree) {
                    climb.ends.push((*subtree, hash));
                    continue;
                }
                parents.insert(subtree.parent());
                climb.siblings.extend(subtree.parent().halves().into_iter().filter(|half| !level.contains(half)));
            }
            climb.joins.extend(&parents);
            level = parents;
        }
        climb
    }
}

impl Database {
    /// One query at most. Gives the hashes that it has proved on its way.
    async fn prove_under(
        &self,
        head: &Head,
        rows: &[Stored],
        proven: impl Fn(&Subtree) -> Option<Digest>,
    ) -> Result<HashMap<Subtree, Digest>, Error> {
        let mut hashes = HashMap::new();
        for row in rows {
            let is_within = (1..=head.size()).contains(&row.position);
            if !is_within || hashes.insert(Subtree { position: row.position, level: 0 }, row.leaf()?).is_some() {
                return Err(row.tampered("is not in the signed tree"));
            }
        }
        let peaks = merkle::subtrees(&(0..head.size()));
        let signed = |subtree: &Subtree| Some(head.frontier.subtrees()[peaks.iter().position(|it| it == subtree)?]);
        let climb = Climb::from(hashes.keys().copied().collect(), |it| signed(it).or_else(|| proven(it)));
        if !climb.siblings.is_empty() {
            let wanted = Wanted::each(&climb.siblings);
            hashes.extend(climb.siblings.iter().copied().zip(wanted.roots(self.fetch(wanted.select()).await?)?));
        }
        for subtree in climb.joins {
            hashes.insert(subtree, merkle::root_over(&subtree.halves().map(|half| hashes[&half])));
        }
        match climb.ends.into_iter().find(|(subtree, trusted)| hashes[subtree] != *trusted) {
            Some((subtree, _)) => Err(not_in_tree(rows, subtree)),
            None => Ok(hashes),
        }
    }

    /// Checks that the rows' bodies are in the tree whose head is stored now, and that this key has signed it.
    pub(crate) async fn prove(&self, rows: &[Stored], key: &VerifierKey) -> Result<(), Error> {
        rows.iter().try_for_each(|row| row.text().map(drop))?;
        let head = self.head().await?;
        head.check(key)?;
        self.prove_under(&head, rows, |_| None).await.map(drop)
    }
}

impl Log {
    /// Passes on rows that are in this node's log. Of an archived row without its body, only the hash is proved.
    pub(super) async fn proven(&self, rows: Vec<Stored>) -> Result<Vec<Stored>, Error> {
        if !rows.is_empty() {
            let (cache, head) = (&self.0.proven.0, self.readable_head());
            for (subtree, hash) in self.0.database.prove_under(&head, &rows, |it| cache.get(it)).await? {
                if subtree.level >= LOWEST_CACHED_LEVEL {
                    cache.insert(subtree, hash);
                }
            }
        }
        Ok(self.redate(rows))
    }
}
