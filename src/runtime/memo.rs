//! Keeps what the search tables have answered, until the log gets an event that could change an answer.

use std::hash::Hash;

use annalist_events::{EventKind, store::Log};
use quick_cache::sync::Cache;

const REMEMBERED: usize = 16_384;

pub struct Memo<K, V> {
    log: Log,
    outdated_by: Vec<&'static str>,
    /// Each with the size of the log before it was asked for.
    answers: Cache<K, (u64, V)>,
}

impl<K: Eq + Hash, V: Clone> Memo<K, V> {
    /// Whatever takes personal data away outdates it too.
    pub(super) fn new(log: &Log, outdated_by: &[EventKind]) -> Self {
        let removals = [EventKind::UserErased, EventKind::PersonalDataExpired, EventKind::StreamsArchived];
        let outdated_by = outdated_by.iter().chain(&removals).map(|kind| kind.name()).collect();
        Self { log: log.clone(), outdated_by, answers: Cache::new(REMEMBERED) }
    }

    pub fn outdated_by(&self) -> &[&'static str] {
        &self.outdated_by
    }

    pub fn get(&self, key: &K) -> Option<V> {
        let (size, answer) = self.answers.get(key)?;
        self.log.has_none_of(&self.outdated_by, size, self.log.head().size()).then_some(answer)
    }

    /// The answer must take account of the first `size` events.
    pub fn insert(&self, key: K, size: u64, answer: V) {
        self.answers.insert(key, (size, answer));
    }
}
