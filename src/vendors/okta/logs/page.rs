//! Reads a page of the System Log in the log's own order, so that a cursor can skip nothing.

use std::net::IpAddr;

use annalist_events::{Error, EventKind};
use annalist_projections::search::Filter;
use serde_json::Value;

use super::{entry::Writer, question::Question, types};
use crate::audit::history::events_at;

/// An event becomes fewer entries than this. A cursor is a position times this, plus the number of an entry.
const SLOTS: u64 = 8;
const BATCH: u64 = 500;
/// A call that has read so many events answers with what it has, and with a link to go on from there.
const MAX_READ: u64 = 50_000;

pub(super) struct Page {
    pub entries: Vec<Value>,
    /// Where the next page starts.
    pub cursor: Option<u64>,
    pub is_last: bool,
}

/// As much of the question as the index can answer. `None` if no event can match.
fn narrowed(question: &Question, writer: &Writer<'_>) -> Option<Filter> {
    // A cursor wins over the bound that it moves away from.
    let is_ahead = question.after.is_some() && !question.is_descending;
    let (realm, since) = (Some(writer.cx.realm.name.clone()), (!is_ahead).then_some(question.since));
    let narrowed = Filter { realm, since, until: question.until, ..Filter::default() };
    let Some(filter) = &question.filter else { return Some(narrowed) };
    let can_match = |kind: &EventKind| {
        types::of(kind.name(), None, writer.is_custom_server())
            .iter()
            .any(|(name, _)| filter.admits(super::filter::EVENT_TYPE, name))
    };
    let kinds: Vec<EventKind> = EventKind::all().filter(can_match).collect();
    (!kinds.is_empty()).then(|| Filter {
        types: if kinds.len() < EventKind::all().count() { kinds } else { Vec::new() },
        network: filter.fixes("client.ipAddress").and_then(|ip| ip.parse::<IpAddr>().ok()).map(Into::into),
        session: filter.fixes("authenticationContext.externalSessionId").and_then(|id| id.parse().ok()),
        ..narrowed
    })
}

impl Page {
    pub async fn read(question: &Question, writer: &Writer<'_>) -> Result<Self, Error> {
        let (runtime, is_descending) = (writer.cx.runtime, question.is_descending);
        let mut page = Self { entries: Vec::new(), cursor: question.after, is_last: true };
        let Some(filter) = narrowed(question, writer).filter(|_| question.limit > 0) else { return Ok(page) };
        // Two more than a page: the cursor may be within the first, and the last shows that there is a next page.
        let (mut wanted, mut read) = (question.limit as u64 + 2, 0);
        while read < MAX_READ {
            let positions = match (is_descending, page.cursor) {
                (true, cursor) => {
                    runtime.search.latest_positions(&filter, cursor.map(|it| it.div_ceil(SLOTS)), wanted).await?
                }
                (false, cursor) => {
                    let done = cursor.map_or(0, |it| ((it + 1) / SLOTS).saturating_sub(1));
                    runtime.search.positions(&filter, done, wanted).await?
                }
            };
            let mut events = events_at(&runtime.log, &positions).await?;
            if is_descending {
                events.reverse();
            }
            for event in events {
                if !page.add(question, event.position, writer.entries(event).await?) {
                    return Ok(Self { is_last: false, ..page });
                }
            }
            if (positions.len() as u64) < wanted {
                return Ok(page);
            }
            (read, wanted) = (read + wanted, BATCH);
        }
        Ok(Self { is_last: false, ..page })
    }

    /// Takes those of an event's entries that lie beyond the cursor and match. False if one found no room.
    fn add(&mut self, question: &Question, position: u64, entries: Vec<Value>) -> bool {
        let mut entries: Vec<(u64, Value)> = (position * SLOTS..).zip(entries).collect();
        if question.is_descending {
            entries.reverse();
        }
        for (key, entry) in entries {
            let is_ahead = |cursor: u64| if question.is_descending { key < cursor } else { key > cursor };
            if !self.cursor.is_none_or(is_ahead) {
                continue;
            }
            if question.matches(&entry) {
                if self.entries.len() == question.limit {
                    return false;
                }
                self.entries.push(entry);
            }
            self.cursor = Some(key);
        }
        self.cursor = Some(if question.is_descending { position * SLOTS } else { past(position) });
        true
    }
}

/// The cursor from which an ascending search finds only later events.
pub(super) fn past(position: u64) -> u64 {
    position * SLOTS + SLOTS - 1
}
