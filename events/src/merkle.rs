//! The Merkle tree of RFC 9162 §2.1, over the bodies of the log. Leaves count from 0, positions from 1.

use std::ops::Range;

use crate::Digest;

pub fn leaf_hash(body: &[u8]) -> Digest {
    Digest::of(&[&[&[0], body].concat()])
}

fn node_hash(left: &Digest, right: &Digest) -> Digest {
    let mut node = [1; 65];
    node[1..33].copy_from_slice(&left.0);
    node[33..].copy_from_slice(&right.0);
    Digest::of(&[&node])
}

/// The root over perfect subtrees that stand side by side, the largest first.
pub fn root_over(subtrees: &[Digest]) -> Digest {
    subtrees.iter().rev().copied().reduce(|right, left| node_hash(&left, &right)).unwrap_or_else(|| Digest::of(&[]))
}

/// The right edge of a tree: the roots of its largest perfect subtrees, which is all that extending it needs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Frontier {
    size: u64,
    subtrees: Vec<Digest>,
}

impl Frontier {
    pub fn new(size: u64, subtrees: Vec<Digest>) -> Option<Self> {
        (subtrees.len() == size.count_ones() as usize).then_some(Self { size, subtrees })
    }

    pub fn from_bytes(size: u64, bytes: &[u8]) -> Option<Self> {
        let (hashes, []) = bytes.as_chunks() else { return None };
        Self::new(size, hashes.iter().copied().map(Digest).collect())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.subtrees.iter().flat_map(|hash| hash.0).collect()
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn subtrees(&self) -> &[Digest] {
        &self.subtrees
    }

    pub fn root(&self) -> Digest {
        root_over(&self.subtrees)
    }

    /// Adds a leaf. Returns its row's `hashes` column: its own hash, then the root of each subtree that it completes.
    pub fn push(&mut self, leaf: Digest) -> Vec<u8> {
        let mut column = leaf.0.to_vec();
        let mut hash = leaf;
        let kept = self.subtrees.len() - self.size.trailing_ones() as usize;
        for left in self.subtrees.drain(kept..).rev() {
            hash = node_hash(&left, &hash);
            column.extend_from_slice(&hash.0);
        }
        self.subtrees.push(hash);
        self.size += 1;
        column
    }
}

/// A perfect subtree, by where its root is stored: in the row of its last leaf, `level` hashes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Subtree {
    pub position: u64,
    pub level: usize,
}

impl Subtree {
    pub(crate) fn parent(self) -> Self {
        Self { position: self.position.next_multiple_of(2 << self.level), level: self.level + 1 }
    }

    /// Left, then right. It must not be a leaf.
    pub(crate) fn halves(self) -> [Self; 2] {
        let level = self.level - 1;
        [self.position - (1 << level), self.position].map(|position| Self { position, level })
    }
}

/// The perfect subtrees that make up a range of leaves of the kind that proofs use.
pub fn subtrees(leaves: &Range<u64>) -> Vec<Subtree> {
    let mut found = Vec::new();
    let mut position = leaves.start;
    while position < leaves.end {
        let level = (leaves.end - position).ilog2();
        position += 1 << level;
        found.push(Subtree { position, level: level as usize });
    }
    found
}

/// Narrows `0..size` towards leaf `index` until `done`. Returns what is left, and what was cut off, innermost first.
fn descend(index: u64, size: u64, done: impl Fn(&Range<u64>) -> bool) -> (Range<u64>, Vec<Range<u64>>) {
    let (mut range, mut siblings) = (0..size, Vec::new());
    while range.end - range.start > 1 && !done(&range) {
        let middle = range.start + (1 << (range.end - range.start - 1).ilog2());
        let (left, right) = (range.start..middle, middle..range.end);
        let (kept, sibling) = if index < middle { (left, right) } else { (right, left) };
        siblings.push(sibling);
        range = kept;
    }
    siblings.reverse();
    (range, siblings)
}

/// RFC 9162 §2.1.3.1: the ranges whose roots prove that leaf `index` is in the tree of `size` leaves.
pub fn inclusion_ranges(index: u64, size: u64) -> Vec<Range<u64>> {
    descend(index, size, |_| false).1
}

/// RFC 9162 §2.1.4.1: the ranges whose roots prove that the tree of `new` leaves extends that of `old`.
pub fn consistency_ranges(old: u64, new: u64) -> Vec<Range<u64>> {
    if old == 0 || old >= new {
        return Vec::new();
    }
    let (shared, mut ranges) = descend(old - 1, new, |range| range.end == old);
    if shared.start > 0 {
        ranges.insert(0, shared);
    }
    ranges
}

/// A tree, as far as a proof about it needs to know it.
#[derive(Clone, Copy)]
pub struct TreeHead {
    pub size: u64,
    pub root: Digest,
}

pub fn verify_inclusion(leaf: Digest, index: u64, TreeHead { size, root }: TreeHead, proof: &[Digest]) -> bool {
    let ranges = inclusion_ranges(index, size);
    let climb = |hash: Digest, (range, sibling): (&Range<u64>, &Digest)| {
        if range.start > index { node_hash(&hash, sibling) } else { node_hash(sibling, &hash) }
    };
    index < size && ranges.len() == proof.len() && ranges.iter().zip(proof).fold(leaf, climb) == root
}

pub fn verify_consistency(earlier: TreeHead, later: TreeHead, proof: &[Digest]) -> bool {
    let (old, new) = (earlier.size, later.size);
    let ranges = consistency_ranges(old, new);
    if old > new || ranges.len() != proof.len() {
        return false;
    }
    if old == 0 {
        return earlier.root == root_over(&[]);
    }
    let mut steps = ranges.iter().zip(proof).peekable();
    let shared = steps.next_if(|(range, _)| range.end == old).map_or(earlier.root, |(_, hash)| *hash);
    let roots = steps.fold((shared, shared), |(then, now), (range, sibling)| match range.start >= old {
        true => (then, node_hash(&now, sibling)),
        false => (node_hash(sibling, &then), node_hash(sibling, &now)),
    });
    roots == (earlier.root, later.root)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The definition of RFC 9162 §2.1.1, with no short cuts.
    fn plain_root(leaves: &[Digest]) -> Digest {
        match leaves {
            [] => Digest::of(&[]),
            [leaf] => *leaf,
            _ => {
                let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
                node_hash(&plain_root(left), &plain_root(right))
            }
        }
    }

    #[test]
    fn stored_hashes_give_every_root_and_proof_of_small_trees() {
        let leaves: Vec<_> = (0..35u8).map(|n| leaf_hash(&[n])).collect();
        let root = |size: u64| TreeHead { size, root: plain_root(&leaves[..size as usize]) };
        let (mut frontier, mut rows) = (Frontier::default(), Vec::new());
        for size in 1..=35 {
            rows.push(frontier.push(leaves[size as usize - 1]));
            assert_eq!(frontier.root(), root(size).root);
            let stored = |at: &Subtree| Digest(rows[at.position as usize - 1].as_chunks().0[at.level]);
            let proof = |ranges: Vec<Range<u64>>| -> Vec<Digest> {
                ranges.iter().map(|range| root_over(&subtrees(range).iter().map(stored).collect::<Vec<_>>())).collect()
            };
            for index in 0..size {
                let path = proof(inclusion_ranges(index, size));
                assert!(verify_inclusion(leaves[index as usize], index, root(size), &path));
                assert!(!verify_inclusion(leaf_hash(b"other"), index, root(size), &path));
                let path = proof(consistency_ranges(index + 1, size));
                assert!(verify_consistency(root(index + 1), root(size), &path));
                assert!(!verify_consistency(
                    TreeHead { size: index + 1, root: leaf_hash(b"other") },
                    root(size),
                    &path
                ));
                assert!(!verify_consistency(root(index + 1), TreeHead { size, root: leaf_hash(b"other") }, &path));
            }
        }
    }

    #[test]
    fn proofs_have_the_shapes_of_the_seven_leaf_example() {
        assert_eq!(inclusion_ranges(3, 7), [2..3, 0..2, 4..7]);
        assert_eq!(inclusion_ranges(6, 7), [4..6, 0..4]);
        assert_eq!(consistency_ranges(3, 7), [2..3, 3..4, 0..2, 4..7]);
        assert_eq!(consistency_ranges(6, 7), [4..6, 6..7, 0..4]);
    }
}
