//! A Merkle map from keys to numbers, in rows. It has a fixed shape, so a key's whole path is read in one query.
//!
//! Node 1 is the root, and node `n` has the children `16n` to `16n + 15`. An inner node is its children's hashes. A
//! bucket, at the fifth level, is its entries in order. A node that was never written is empty, and has zeros for a hash.

use std::collections::{BTreeMap, BTreeSet};

use crate::Digest;

pub(super) const ROOT: u64 = 1;
const FANOUT: u64 = 16;
const FIRST_BUCKET: u64 = 1 << 16;
const HASH_BYTES: usize = 32;
const KEY_BYTES: usize = 16;
const ENTRY_BYTES: usize = KEY_BYTES + 8;

pub(super) const EMPTY: Digest = Digest([0; HASH_BYTES]);

pub(super) type Key = [u8; KEY_BYTES];

fn bucket_of(key: &Key) -> u64 {
    FIRST_BUCKET + u64::from(u16::from_be_bytes([key[0], key[1]]))
}

/// From a key's bucket up to the root.
fn path(key: &Key) -> impl Iterator<Item = u64> + use<> {
    std::iter::successors(Some(bucket_of(key)), |id| (*id > ROOT).then_some(id / FANOUT))
}

pub(super) fn ids_on_paths<'k>(keys: impl IntoIterator<Item = &'k Key>) -> BTreeSet<u64> {
    keys.into_iter().flat_map(path).collect()
}

fn hash_of(node: &[u8]) -> Digest {
    if node.is_empty() { EMPTY } else { Digest::of(&[node]) }
}

/// Where a node's hash is in its parent.
fn slot(id: u64) -> std::ops::Range<usize> {
    let start = (id % FANOUT) as usize * HASH_BYTES;
    start..start + HASH_BYTES
}

/// Every key of a map. `None` if a node is altered, missing or not of this root.
pub(super) fn all_keys(root: Digest, nodes: &BTreeMap<u64, Vec<u8>>) -> Option<BTreeSet<Key>> {
    let (mut keys, mut due) = (BTreeSet::new(), vec![(ROOT, root)]);
    while let Some((id, expected)) = due.pop() {
        let node = nodes.get(&id).map_or(&[][..], Vec::as_slice);
        if hash_of(node) != expected {
            return None;
        }
        if id >= FIRST_BUCKET {
            keys.extend(node.chunks(ENTRY_BYTES).filter_map(|entry| entry.first_chunk::<KEY_BYTES>().copied()));
        } else {
            due.extend((id * FANOUT..).zip(node.as_chunks::<HASH_BYTES>().0.iter().copied().map(Digest)));
        }
    }
    Some(keys)
}

/// The nodes on the paths of some keys, checked against a root. It answers for those keys only.
pub(super) struct Paths {
    root: Digest,
    nodes: BTreeMap<u64, Vec<u8>>,
    changed: BTreeSet<u64>,
}

impl Paths {
    /// A map with nothing in it, to be filled.
    pub(super) fn empty() -> Self {
        Self { root: EMPTY, nodes: BTreeMap::new(), changed: BTreeSet::new() }
    }

    /// `None` if a node is altered, missing or not of this root.
    pub(super) fn check(root: Digest, ids: &BTreeSet<u64>, mut rows: BTreeMap<u64, Vec<u8>>) -> Option<Self> {
        let mut nodes = BTreeMap::<u64, Vec<u8>>::new();
        for &id in ids {
            let expected =
                if id == ROOT { &root.0[..] } else { nodes[&(id / FANOUT)].get(slot(id)).unwrap_or(&EMPTY.0) };
            let node = rows.remove(&id).unwrap_or_default();
            if hash_of(&node).0 != expected {
                return None;
            }
            nodes.insert(id, node);
        }
        Some(Self { root, nodes, changed: BTreeSet::new() })
    }

    fn find(&self, key: &Key) -> (&[[u8; ENTRY_BYTES]], Result<usize, usize>) {
        let entries = self.nodes.get(&bucket_of(key)).map_or(&[][..], |bucket| bucket.as_chunks().0);
        (entries, entries.binary_search_by(|entry| entry[..KEY_BYTES].cmp(key)))
    }

    pub(super) fn get(&self, key: &Key) -> Option<u64> {
        let (entries, found) = self.find(key);
        entries[found.ok()?].last_chunk().copied().map(u64::from_be_bytes)
    }

    /// `None` removes the key.
    pub(super) fn set(&mut self, key: &Key, value: Option<u64>) {
        let (start, end) = self.find(key).1.map_or_else(|index| (index, index), |index| (index, index + 1));
        let entry = value.into_iter().flat_map(|value| key.iter().copied().chain(value.to_be_bytes()));
        self.nodes.entry(bucket_of(key)).or_default().splice(start * ENTRY_BYTES..end * ENTRY_BYTES, entry);
        self.changed.extend(path(key));
    }

    /// The new root, and the nodes to write.
    pub(super) fn finish(mut self) -> (Digest, Vec<(u64, Vec<u8>)>) {
        let mut written = Vec::with_capacity(self.changed.len());
        for id in self.changed.into_iter().rev() {
            let node = self.nodes.remove(&id).unwrap_or_default();
            if id == ROOT {
                self.root = hash_of(&node);
            } else {
                let parent = self.nodes.entry(id / FANOUT).or_default();
                parent.resize(FANOUT as usize * HASH_BYTES, 0);
                parent[slot(id)].copy_from_slice(&hash_of(&node).0);
            }
            written.push((id, node));
        }
        (self.root, written)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_gives_what_was_set_and_refuses_any_older_or_missing_node() {
        let keys: Vec<Key> = (0..40u8).map(|n| std::array::from_fn(|at| [n % 3, n % 2 * 16, n][at.min(2)])).collect();
        let ids = ids_on_paths(&keys);
        let mut root = EMPTY;
        let mut rows = BTreeMap::new();
        for revision in 0..3 {
            let (earlier, mut paths) = (rows.clone(), Paths::check(root, &ids, rows.clone()).unwrap());
            for key in keys.iter().rev() {
                assert_eq!(paths.get(key), u64::checked_sub(revision, 1));
                paths.set(key, Some(revision));
            }
            let (new_root, written) = paths.finish();
            root = new_root;
            rows.extend(written);
            for id in &ids {
                let mut forged = rows.clone();
                forged.remove(id);
                forged.extend(earlier.get(id).map(|old| (*id, old.clone())));
                assert!(Paths::check(root, &ids, forged).is_none());
            }
        }
    }
}
