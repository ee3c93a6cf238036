//! The newest events that this node wrote, so that the tables need not read, parse and decrypt them again.

use std::collections::VecDeque;

use annalist_events::{Recorded, Stream, store::Observer};
use parking_lot::Mutex;

use super::Entry;

/// Tables that are further behind read the log.
const MAX_ENTRIES: usize = 8192;

/// Its positions are consecutive.
#[derive(Default)]
pub(super) struct Recent(Mutex<VecDeque<Entry>>);

impl Recent {
    /// The events with `after < position <= up_to`, if all of them are here. It forgets everything up to there.
    pub(super) fn take(&self, after: u64, up_to: u64) -> Option<Vec<Entry>> {
        let mut entries = self.0.lock();
        let [taken_in, reached] = [after, up_to].map(|end| entries.partition_point(|entry| entry.position <= end));
        let page: Vec<Entry> = entries.drain(..reached).skip(taken_in).collect();
        (page.len() as u64 == up_to - after && page.iter().all(Entry::is_complete)).then_some(page)
    }
}

impl Observer for Recent {
    fn written(&self, events: &[Recorded]) {
        let (mut entries, kept) = (self.0.lock(), &events[events.len().saturating_sub(MAX_ENTRIES)..]);
        let follows = entries.back().zip(kept.first()).is_none_or(|(last, next)| last.position + 1 == next.position);
        let excess = if follows { (entries.len() + kept.len()).saturating_sub(MAX_ENTRIES) } else { entries.len() };
        entries.drain(..excess);
        entries.extend(kept.iter().map(Entry::written));
    }

    fn moved(&self, _: &Stream, _: u64) {}

    fn forget_all(&self) {
        self.0.lock().clear();
    }
}
