//! Counts recent failures by key in a sliding window, in bounded memory.

use std::collections::{BTreeSet, HashMap};

use annalist_events::Time;
use chrono::TimeDelta;

/// Past this, the key that would have expired first is forgotten.
const MAX_KEYS: usize = 50_000;

#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub(super) position: u64,
    pub(super) time: Time,
    /// Marks with the same value count as one, the latest.
    pub(super) distinct: u64,
    /// The same for a second thing that must differ. It can take the mark back, too.
    pub(super) subject: u64,
}

impl Mark {
    /// One that no other counts as.
    pub(super) fn new(position: u64, time: Time) -> Self {
        Self { position, time, distinct: position, subject: position }
    }
}

#[derive(Default)]
struct Entry {
    /// Oldest first, and no more than the threshold.
    marks: Vec<Mark>,
    reached_at: Option<Time>,
    expires_at: Time,
}

#[derive(Default)]
pub(super) struct Tally {
    entries: HashMap<u64, Entry>,
    by_expiry: BTreeSet<(Time, u64)>,
}

impl Tally {
    /// Returns the counted positions if this mark reaches the threshold and none in the window before it did. So an
    /// attack is reported once however long it lasts, and the answer depends on the last two windows alone.
    pub(super) fn add(&mut self, key: u64, mark: Mark, threshold: usize, window: TimeDelta) -> Option<Vec<u64>> {
        let mut entry = self.remove(key).unwrap_or_default();
        let is_recent = |time: Time| mark.time - time < window;
        entry.marks.retain(|old| is_recent(old.time) && old.distinct != mark.distinct && old.subject != mark.subject);
        entry.marks.push(mark);
        entry.marks.drain(..entry.marks.len().saturating_sub(threshold));
        let is_news = entry.marks.len() == threshold && !entry.reached_at.replace(mark.time).is_some_and(is_recent);
        let cited = is_news.then(|| entry.marks.iter().map(|mark| mark.position).collect());

        while let Some(&(expires_at, oldest)) = self.by_expiry.first()
            && (expires_at <= mark.time || self.entries.len() >= MAX_KEYS)
        {
            self.remove(oldest);
        }
        entry.expires_at = mark.time + window;
        self.by_expiry.insert((entry.expires_at, key));
        self.entries.insert(key, entry);
        cited
    }

    /// The counted positions, if there are as many as the threshold in the window before `now`.
    pub(super) fn reached(&self, key: u64, now: Time, threshold: usize, window: TimeDelta) -> Option<Vec<u64>> {
        let recent = self.entries.get(&key)?.marks.iter().filter(|mark| now - mark.time < window);
        Some(recent.map(|mark| mark.position).collect::<Vec<_>>()).filter(|positions| positions.len() >= threshold)
    }

    pub(super) fn withdraw(&mut self, key: u64, subject: u64) {
        self.entries.entry(key).and_modify(|entry| entry.marks.retain(|mark| mark.subject != subject));
    }

    pub(super) fn clear(&mut self, key: u64) {
        self.remove(key);
    }

    fn remove(&mut self, key: u64) -> Option<Entry> {
        self.entries.remove(&key).inspect(|entry| {
            self.by_expiry.remove(&(entry.expires_at, key));
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mark(position: u64, second: i64) -> Mark {
        Mark::new(position, Time::default() + TimeDelta::seconds(second))
    }

    #[test]
    fn memory_is_bounded_and_given_back() {
        let (mut tally, window) = (Tally::default(), TimeDelta::seconds(60));
        for position in 0..MAX_KEYS as u64 + 500 {
            tally.add(position, mark(position, 0), 3, window);
        }
        assert_eq!((tally.entries.len(), tally.by_expiry.len()), (MAX_KEYS, MAX_KEYS));
        for position in 0..100 {
            tally.add(7, mark(position, 60), 3, window);
        }
        assert_eq!((tally.entries.len(), tally.entries[&7].marks.len()), (1, 3));
    }
}
