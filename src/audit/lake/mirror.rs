//! Keeps the lake equal to the search tables. A file has a fixed range of positions and is replaced whole, so doing
//! anything twice, after a crash or on two nodes, leaves no row twice.

use std::collections::{BTreeMap, HashMap};

use annalist_events::{EventKind, Time, audit::AuditEvent, change::Fields};
use annalist_projections::search::{Filter, Fingerprint, Table};
use anyhow::{Context, ensure};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::tables;
use crate::{outbound::Bucket, runtime::Store};

const STATE: &str = "_annalist.json";
/// A sign-in's row gives way to that of the entry that it was made for, which comes within this time.
const UNSETTLED: TimeDelta = TimeDelta::hours(2);
/// How often every file is compared, which mends whatever was changed behind our back.
const AUDIT_EVERY: TimeDelta = TimeDelta::hours(1);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct State {
    /// The name of the log whose history this is.
    log: String,
    /// When that log was last restored from a backup, after which its positions mean other events.
    restored_at: Option<Time>,
    position: u64,
    time: Time,
    /// Each file's fingerprint and size.
    files: BTreeMap<String, (Fingerprint, u64)>,
}

pub(super) struct Mirror {
    bucket: Bucket,
    segment: u64,
    /// As of the last pass, if that succeeded, and when all was last compared.
    last: Option<(State, Time)>,
}

impl Mirror {
    pub(super) fn new(bucket: Bucket, segment: u64) -> Self {
        Self { bucket, segment, last: None }
    }

    /// What the lake says of itself, less the files that are not as it says.
    async fn inspect(&self, store: &Store) -> anyhow::Result<(State, Vec<String>)> {
        let (log, restored_at) = (store.log.verifier_key().origin.clone(), store.log.last_restored_at().await?);
        self.bucket.remove_unfinished().await?;
        let Some(bytes) = self.bucket.get(STATE).await? else {
            let query = Some(Fields::from_iter([("lake".to_owned(), self.bucket.to_string().into())]));
            store.record(store.own_envelope(), AuditEvent::AuditRead { action: "lake.start".into(), query }).await?;
            let state = State { log, restored_at, ..State::default() };
            self.bucket.put(STATE, serde_json::to_vec(&state)?).await?;
            return Ok((state, self.bucket.list::<HashMap<_, _>>().await?.into_keys().collect()));
        };
        let mut state: State =
            serde_json::from_slice(&bytes).with_context(|| format!("{STATE} is damaged; remove it"))?;
        ensure!(state.log == log, "{} is the lake of another log", self.bucket);
        if state.restored_at != restored_at {
            state = State { log, restored_at, ..State::default() };
        }
        let found: HashMap<String, u64> = self.bucket.list().await?;
        state.files.retain(|name, (_, size)| found.get(name) == Some(size));
        Ok((state, found.into_keys().collect()))
    }

    /// From which position on a table can have changed since the last pass.
    async fn changed_from(store: &Store, table: Table, state: &State) -> anyhow::Result<u64> {
        let types = match table {
            Table::Events | Table::Logins => vec![EventKind::StreamsArchived],
            Table::Origins => vec![EventKind::StreamsArchived, EventKind::UserErased, EventKind::PersonalDataExpired],
            Table::People => vec![EventKind::UserErased, EventKind::UserChanged],
        };
        let upheavals = store.search.positions(&Filter { types, ..Filter::default() }, state.position, 1).await?;
        Ok(match table {
            _ if !upheavals.is_empty() => 0,
            Table::Logins => store.search.position_before(state.time - UNSETTLED).await?,
            _ => state.position,
        })
    }

    pub(super) async fn pass(&mut self, store: &Store) -> anyhow::Result<()> {
        let (now, last) = (store.now(), self.last.take());
        let (mut state, audited_at, found) = match last.filter(|(_, audited_at)| now - *audited_at < AUDIT_EVERY) {
            Some((state, audited_at)) => (state, audited_at, None),
            None => self.inspect(store).await.map(|(state, found)| (state, now, Some(found)))?,
        };
        let (before, reached) = (state.clone(), store.search.position().await?);
        ensure!(reached >= state.position, "the search tables are being made again");
        if reached > state.position || found.is_some() {
            // The personal tables go first, so that no fact is without its origin.
            for table in Table::ALL {
                let from = if found.is_some() { 0 } else { Self::changed_from(store, table, &state).await? };
                for (segment, fingerprint) in store.search.fingerprints(table, self.segment, from..reached + 1).await? {
                    let name = tables::file_name(table, segment);
                    if state.files.get(&name).is_none_or(|(written, _)| *written != fingerprint) {
                        let positions = segment * self.segment..(reached + 1).min((segment + 1) * self.segment);
                        let bytes = tables::file(&store.search, table, positions).await?;
                        state.files.insert(name.clone(), (fingerprint, bytes.len() as u64));
                        self.bucket.put(&name, bytes).await?;
                    }
                }
            }
            for name in
                found.iter().flatten().filter(|name| tables::is_segment(name) && !state.files.contains_key(*name))
            {
                self.bucket.delete(name).await?;
            }
            state.position = reached;
            state.time = now;
        }
        if state != before {
            self.bucket.put(STATE, serde_json::to_vec(&state)?).await?;
        }
        self.last = Some((state, audited_at));
        Ok(())
    }
}
