//! What this node itself has counted, spent and removed. A writer of the database can reset those rows, but not this.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use parking_lot::Mutex;

use super::Kind;
use crate::{
    Category, Digest, Error, Time,
    store::{Log, Prepared},
    usage::UsageEvent,
};

/// Of each kind.
const MAX_ENTRIES: usize = 1_000_000;
const SWEEP_EVERY_MICROS: u64 = 10_000_000;
/// The kind, and then the key, the count and the expiry in 8 big-endian bytes each. A later record replaces an earlier one.
const RECORD_BYTES: usize = 25;
/// The file is written anew once it has this many records more than twice those in memory.
const SPARE_RECORDS: usize = 10_000;

#[derive(Clone, Copy)]
struct Entry {
    count: u64,
    expires_at_micros: i64,
}

#[derive(Default)]
struct Entries {
    kinds: [HashMap<u64, Entry>; 3],
    swept_at_micros: i64,
    /// The records that the file lacks, if there is a file.
    unsaved: Option<Vec<u8>>,
}

struct Saved {
    path: PathBuf,
    /// `None` if it may end in half a record, or lack some.
    records: Option<usize>,
}

#[derive(Default)]
pub(super) struct Memory {
    entries: Mutex<Entries>,
    file: tokio::sync::Mutex<Option<Saved>>,
}

pub(super) fn key_of(bytes: &[u8]) -> u64 {
    let digest = Digest::of(&[bytes]);
    u64::from_be_bytes(std::array::from_fn(|at| digest.0[at]))
}

fn encode(kind: usize, key: u64, entry: Entry) -> impl Iterator<Item = u8> {
    let numbers = [key, entry.count, entry.expires_at_micros.cast_unsigned()];
    [kind as u8].into_iter().chain(numbers.into_iter().flat_map(u64::to_be_bytes))
}

fn decode([kind, numbers @ ..]: &[u8; RECORD_BYTES]) -> (usize, u64, Entry) {
    let [key, count, expiry] = std::array::from_fn(|at| u64::from_be_bytes(numbers.as_chunks().0[at]));
    (usize::from(*kind), key, Entry { count, expires_at_micros: expiry.cast_signed() })
}

fn append(path: &Path, records: &[u8]) -> io::Result<()> {
    File::options().append(true).create(true).mode(0o600).open(path)?.write_all(records)
}

fn replace(path: &Path, records: &[u8]) -> io::Result<()> {
    let new = path.with_extension("new");
    File::options().write(true).create(true).truncate(true).mode(0o600).open(&new)?.write_all(records)?;
    fs::rename(new, path)
}

impl Entries {
    fn sweep(&mut self, now: Time) {
        self.swept_at_micros = now.timestamp_micros();
        for entries in &mut self.kinds {
            entries.retain(|_, entry| entry.expires_at_micros > now.timestamp_micros());
            entries.shrink_to(2 * entries.len());
        }
    }

    fn all_records(&self) -> Vec<u8> {
        let kinds = self.kinds.iter().enumerate();
        kinds.flat_map(|(kind, entries)| entries.iter().flat_map(move |(key, it)| encode(kind, *key, *it))).collect()
    }
}

impl Memory {
    /// It is 0 for what has expired.
    pub(super) fn count(&self, kind: Kind, key: u64, now: Time) -> u64 {
        let entry = self.entries.lock().kinds[kind as usize].get(&key).copied();
        entry.filter(|entry| entry.expires_at_micros > now.timestamp_micros()).map_or(0, |entry| entry.count)
    }

    /// Gives the new count, or `None` if there is no room. An entry keeps the expiry that it started with.
    pub(super) fn add(&self, kind: Kind, key: u64, add: u64, now: Time, expires_at: Time) -> Option<u64> {
        let mut all = self.entries.lock();
        if all.swept_at_micros.abs_diff(now.timestamp_micros()) >= SWEEP_EVERY_MICROS {
            all.sweep(now);
        }
        let entries = &mut all.kinds[kind as usize];
        let entry = match entries.get(&key) {
            Some(&live) if live.expires_at_micros > now.timestamp_micros() => Entry { count: live.count + add, ..live },
            None if entries.len() >= MAX_ENTRIES => return None,
            _ => Entry { count: add, expires_at_micros: expires_at.timestamp_micros() },
        };
        entries.insert(key, entry);
        if let Some(unsaved) = &mut all.unsaved {
            unsaved.extend(encode(kind as usize, key, entry));
        }
        Some(entry.count)
    }
}

impl Log {
    /// The ids of those one-time values of a batch that this node has spent before.
    pub(in crate::store) fn recalled_as_spent(&self, batch: &[Prepared], now: Time) -> Vec<String> {
        let ids = batch.iter().flat_map(|append| &append.consumes).map(|value| &value.id);
        ids.filter(|id| self.0.room.memory.count(Kind::OneTime, key_of(id.as_bytes()), now) > 0).cloned().collect()
    }

    /// The value that comes with a token's use guards nothing: it only keeps that event from being written twice. A full
    /// memory leaves a value to the table alone.
    pub(in crate::store) fn remember_as_spent(&self, append: &Prepared, now: Time) {
        if append.writes.iter().all(|write| write.stream.category() != UsageEvent::NAME) {
            for value in &append.consumes {
                self.0.room.memory.add(Kind::OneTime, key_of(value.id.as_bytes()), 1, now, value.expires_at);
            }
        }
    }

    /// Takes in what an earlier run left in this file, which `save_memory` then adds to.
    pub async fn keep_memory_in(&self, path: PathBuf) -> Result<(), Error> {
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            read => read.map_err(|error| Error::Open(format!("cannot read {}: {error}", path.display())))?,
        };
        let (memory, (records, rest)) = (&self.0.room.memory, bytes.as_chunks());
        *memory.file.lock().await = Some(Saved { path, records: rest.is_empty().then_some(records.len()) });
        let mut all = memory.entries.lock();
        for (kind, key, entry) in records.iter().map(decode) {
            if let Some(entries) = all.kinds.get_mut(kind) {
                entries.insert(key, entry);
            }
        }
        all.sweep(self.0.clock.now());
        all.unsaved = Some(Vec::new());
        Ok(())
    }

    /// It does not wait for the disk: the table has the same, unless someone has tampered with it too.
    pub async fn save_memory(&self) -> Result<(), Error> {
        let memory = &self.0.room.memory;
        let mut file = memory.file.lock().await;
        let Some(saved) = &mut *file else { return Ok(()) };
        let (kept, bytes) = {
            let mut all = memory.entries.lock();
            let unsaved = all.unsaved.replace(Vec::new()).unwrap_or_default();
            let live: usize = all.kinds.iter().map(HashMap::len).sum();
            match saved.records.filter(|records| *records <= 2 * live + SPARE_RECORDS) {
                Some(_) if unsaved.is_empty() => return Ok(()),
                Some(records) => (Some(records), unsaved),
                None => (None, all.all_records()),
            }
        };
        let (path, records) = (saved.path.clone(), kept.unwrap_or_default() + bytes.len() / RECORD_BYTES);
        saved.records = None;
        let write = move || if kept.is_some() { append(&path, &bytes) } else { replace(&path, &bytes) };
        let written = tokio::task::spawn_blocking(write).await.map_err(io::Error::other).flatten();
        written.map_err(|error| Error::Open(format!("cannot write {}: {error}", saved.path.display())))?;
        saved.records = Some(records);
        Ok(())
    }
}
