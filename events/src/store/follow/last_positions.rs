//! Where this node last saw each type of event, so that looking for a rare one need not read the log's newest rows.

use std::collections::HashMap;

pub(super) struct LastPositions {
    /// Every event after this position has been seen.
    since: u64,
    last: HashMap<&'static str, u64>,
}

impl LastPositions {
    pub(super) fn since(position: u64) -> Self {
        Self { since: position, last: HashMap::new() }
    }

    pub(super) fn note(&mut self, kind: &'static str, position: u64) {
        self.last.insert(kind, position);
    }

    /// The position after which every event has been seen, and the types among them.
    pub(super) fn types(&self) -> (u64, Vec<&'static str>) {
        (self.since, self.last.keys().copied().collect())
    }

    /// Whether no event that was seen after a position is of these types, and none was missed.
    pub(super) fn rule_out(&self, types: &[&str], after: u64) -> bool {
        after >= self.since && types.iter().all(|kind| self.last.get(kind).is_none_or(|last| *last <= after))
    }
}
