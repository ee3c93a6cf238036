//! Judges each append of a batch by what the database holds.

use std::collections::{HashMap, HashSet};

use crate::{
    Error, EventId, Stream, Time,
    store::{
        Appended, Expected, OneTime, Prepared, Transaction,
        append::PreparedWrite,
        revisions,
        sql::{Sql, Value},
    },
};

/// With no exact expectation, a repeat is known only among this many of a stream's last events. Otherwise each
/// append would read the whole stream under the head lock.
const REPEAT_WINDOW: u64 = 1000;

/// What the database holds that bears on a batch, kept current as the batch's own appends are admitted.
#[derive(Default)]
pub(super) struct Facts {
    pub(super) last_revisions: HashMap<Stream, u64>,
    /// The revision and position of events that are written already.
    pub(super) written: HashMap<(Stream, EventId), (u64, u64)>,
    /// The names that are taken. An owner that the batch does not write to is `None`.
    pub(super) name_owners: HashMap<String, Option<Stream>>,
    /// The map of names is being made again, so none can change hands.
    pub(super) lacks_names: bool,
    pub(super) consumed: HashSet<String>,
}

pub(super) enum Verdict {
    Write,
    Repeat(Appended),
}

pub(super) fn writes(batch: &[Prepared]) -> impl Iterator<Item = &PreparedWrite> + Clone {
    batch.iter().flat_map(|append| &append.writes)
}

pub(super) fn names_in(write: &PreparedWrite) -> impl Iterator<Item = &str> {
    write.claims.iter().map(|(hash, _)| hash).chain(&write.releases).map(String::as_str)
}

impl Facts {
    /// At most two queries, however large the batch.
    pub(super) async fn read(transaction: &mut Transaction, batch: &[Prepared], now: Time) -> Result<Self, Error> {
        let mut facts = Self::default();
        // Not EXISTS: PostgreSQL may turn that into a join that reads the whole index, at each commit.
        let mut sql = Sql::new(
            "SELECT value, (SELECT max(revision) FROM events WHERE stream = value) FROM ?* \
             WHERE (SELECT 1 FROM events WHERE stream = value AND revision = 0) = 1",
        )
        .bind(Value::texts(writes(batch).map(|write| write.stream.as_str())));
        let once: Vec<&OneTime> = batch.iter().flat_map(|append| &append.consumes).collect();
        if !once.is_empty() {
            sql = sql
                .push(" UNION ALL SELECT id, NULL FROM transient WHERE id IN (SELECT value FROM ?*) AND expires_at > ?")
                .bind(Value::texts(once.iter().map(|value| &value.id)))
                .bind(now);
        }
        for row in transaction.fetch(sql).await? {
            if row.get::<Option<i64>>(1)?.is_some() {
                facts.last_revisions.insert(row.get::<&str>(0)?.into(), row.count(1)?);
            } else {
                facts.consumed.insert(row.get(0)?);
            }
        }
        // Its earlier use may be forgotten by now, so one that expired on its way here counts as used.
        facts.consumed.extend(once.iter().filter(|value| value.expires_at <= now).map(|value| value.id.clone()));

        let may_repeat = |write: &&PreparedWrite| match facts.last_revisions.get(&write.stream) {
            Some(&last) => write.expected != Expected::Revision(last) && !write.events.is_empty(),
            None => false,
        };
        let suspects: Vec<&PreparedWrite> = writes(batch).filter(may_repeat).collect();
        if !suspects.is_empty() {
            let ids = suspects.iter().flat_map(|write| &write.events).map(|event| event.new.id.to_string());
            let streams: HashSet<&str> = suspects.iter().map(|write| write.stream.as_str()).collect();
            let depth = suspects.iter().map(|write| facts.depth_of_repeat(write)).max().unwrap_or_default();
            let sql = Sql::new(
                "SELECT e.stream, e.id, e.revision, e.position FROM ?* CROSS JOIN events e WHERE e.stream = value \
                 AND e.revision >= (SELECT max(revision) FROM events WHERE stream = value) - ? \
                 AND e.id IN (SELECT value FROM ?*)",
            );
            let sql = sql.bind(Value::texts(streams)).bind(depth).bind(Value::texts(ids));
            for row in transaction.fetch(sql).await? {
                if let Ok(id) = row.get::<&str>(1)?.parse() {
                    facts.written.insert((row.get::<&str>(0)?.into(), id), (row.count(2)?, row.count(3)?));
                }
            }
        }
        Ok(facts)
    }

    /// How far back from its stream's end an earlier copy of a write could be.
    fn depth_of_repeat(&self, write: &PreparedWrite) -> u64 {
        let last = self.last_revisions.get(&write.stream).copied().unwrap_or_default();
        match write.expected {
            Expected::NoStream => last,
            Expected::Revision(revision) => last.saturating_sub(revision),
            Expected::Any | Expected::StreamExists => write.events.len() as u64 + REPEAT_WINDOW,
        }
    }

    /// Where the write's last event is, if all its events are in the stream already, where it expected them.
    fn repeat_of(&self, write: &PreparedWrite) -> Option<u64> {
        let mut next = match write.expected {
            Expected::NoStream => Some(0),
            Expected::Revision(revision) => Some(revision.checked_add(1)?),
            Expected::Any | Expected::StreamExists => None,
        };
        let mut last = None;
        for event in &write.events {
            let &(revision, position) = self.written.get(&(write.stream.clone(), event.new.id))?;
            if next.is_some_and(|next| next != revision) {
                return None;
            }
            (next, last) = (Some(revision + 1), Some(position));
        }
        last
    }

    pub(super) fn owner_of(&self, hash: &str) -> Option<&Stream> {
        self.name_owners.get(hash)?.as_ref()
    }

    pub(super) fn holds(&self, write: &PreparedWrite, hash: &str) -> bool {
        self.owner_of(hash) == Some(&write.stream)
    }

    pub(super) fn judge(&self, append: &Prepared) -> Result<Verdict, Error> {
        let with_events = append.writes.iter().filter(|write| !write.events.is_empty());
        if let Some(Some(position)) = with_events.map(|write| self.repeat_of(write)).reduce(Option::and) {
            return Ok(Verdict::Repeat(Appended { position }));
        }
        for write in &append.writes {
            let partly_written =
                write.events.iter().any(|event| self.written.contains_key(&(write.stream.clone(), event.new.id)));
            if partly_written || !write.expected.holds(self.last_revisions.get(&write.stream).copied()) {
                return Err(Error::WrongRevision(write.stream.clone()));
            }
        }
        if self.lacks_names && append.writes.iter().any(|write| names_in(write).next().is_some()) {
            return Err(revisions::unmapped());
        }
        let released =
            append.writes.iter().flat_map(|write| write.releases.iter().filter(|hash| self.holds(write, hash)));
        let (released, mut claimants): (HashSet<&String>, HashMap<&String, &Stream>) =
            (released.collect(), HashMap::new());
        for write in &append.writes {
            for (hash, kind) in &write.claims {
                let is_free =
                    !self.name_owners.contains_key(hash) || released.contains(hash) || self.holds(write, hash);
                if !is_free || claimants.insert(hash, &write.stream).is_some_and(|other| *other != write.stream) {
                    return Err(Error::NameTaken(kind));
                }
            }
        }
        match append.consumes.iter().any(|value| self.consumed.contains(&value.id)) {
            true => Err(Error::Consumed),
            false => Ok(Verdict::Write),
        }
    }
}
