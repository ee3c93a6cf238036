//! Group commit: many appends in one transaction, under the head lock, where a conflict fails only its own append.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{
    Appended, Expected, Log, OneTime, Prepared, Transaction,
    append::PreparedWrite,
    database::STATEMENT_LIMIT,
    revisions::{self, Changes, is_guarded},
    sql::{Engine, Sql, Value},
};
use crate::{Error, EventId, Recorded, Stream, Time, head::Head, merkle};

/// With no exact expectation, a repeat is known only among this many of a stream's last events. Otherwise each
/// append would read the whole stream under the head lock.
const REPEAT_WINDOW: u64 = 1000;

/// What the database holds that bears on a batch, kept current as the batch's own appends are admitted.
#[derive(Default)]
struct Facts {
    last_revisions: HashMap<Stream, u64>,
    /// The revision and position of events that are written already.
    written: HashMap<(Stream, EventId), (u64, u64)>,
    /// The names that are taken. An owner that the batch does not write to is `None`.
    name_owners: HashMap<String, Option<Stream>>,
    /// The map of names is being made again, so none can change hands.
    lacks_names: bool,
    consumed: HashSet<String>,
}

enum Verdict {
    Write,
    Repeat(Appended),
}

fn writes(batch: &[Prepared]) -> impl Iterator<Item = &PreparedWrite> + Clone {
    batch.iter().flat_map(|append| &append.writes)
}

fn names_in(write: &PreparedWrite) -> impl Iterator<Item = &str> {
    write.claims.iter().map(|(hash, _)| hash).chain(&write.releases).map(String::as_str)
}

/// Whether all that the database could say against the batch is that one of its streams exists. The index of revisions
/// says that too, by refusing the insert.
fn only_begins_streams(batch: &[Prepared]) -> bool {
    let begins = |write: &PreparedWrite| write.expected == Expected::NoStream && !write.events.is_empty();
    only_adds_rows(batch) && batch.iter().all(|append| append.consumes.is_empty() && append.writes.iter().all(begins))
}

/// Whether the batch leaves the maps of revisions and names alone.
fn only_adds_rows(batch: &[Prepared]) -> bool {
    writes(batch).all(|write| !is_guarded(&write.stream) && names_in(write).next().is_none())
}

fn is_collision(error: &Error) -> bool {
    let Error::Database(cause) = error else { return false };
    cause.as_database_error().is_some_and(|cause| cause.is_unique_violation())
}

impl Facts {
    /// At most two queries, however large the batch.
    async fn read(transaction: &mut Transaction, batch: &[Prepared], now: Time) -> Result<Self, Error> {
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

    fn owner_of(&self, hash: &str) -> Option<&Stream> {
        self.name_owners.get(hash)?.as_ref()
    }

    fn holds(&self, write: &PreparedWrite, hash: &str) -> bool {
        self.owner_of(hash) == Some(&write.stream)
    }

    fn judge(&self, append: &Prepared) -> Result<Verdict, Error> {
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

/// The rows that a batch adds, gathered before any is written.
struct Pending {
    facts: Facts,
    frontier: merkle::Frontier,
    time: Time,
    events: Vec<[Value; 8]>,
    /// In the order of the table, so that each of its pages is visited once.
    touched_names: BTreeSet<String>,
    consumes: HashMap<String, Time>,
    consequences: Vec<Sql>,
    /// The revision of each new event, in order.
    revisions: Vec<u64>,
}

impl Pending {
    fn admit(&mut self, append: &Prepared) {
        for write in &append.writes {
            for event in &write.events {
                let revision = self.facts.last_revisions.get(&write.stream).map_or(0, |last| last + 1);
                let position = self.frontier.size() + 1;
                let body = event.body.place(position, revision, self.time);
                let hashes = self.frontier.push(merkle::leaf_hash(body.as_bytes()));
                let stream = write.stream.as_str();
                let id = event.new.id.to_string();
                let sealed = event.sealed.clone();
                let kind = event.new.event.description().name;
                #[rustfmt::skip]
                self.events.push([
                    position.into(), stream.into(), revision.into(), id.into(), kind.into(),
                    body.into(), sealed.into(), hashes.into(),
                ]);
                self.facts.last_revisions.insert(write.stream.clone(), revision);
                self.facts.written.insert((write.stream.clone(), event.new.id), (revision, position));
                self.revisions.push(revision);
            }
            for hash in &write.releases {
                if self.facts.holds(write, hash) {
                    self.facts.name_owners.remove(hash);
                    self.touched_names.insert(hash.clone());
                }
            }
        }
        for write in &append.writes {
            for (hash, _) in &write.claims {
                self.facts.name_owners.insert(hash.clone(), Some(write.stream.clone()));
                self.touched_names.insert(hash.clone());
            }
        }
        for value in &append.consumes {
            self.facts.consumed.insert(value.id.clone());
            self.consumes.insert(value.id.clone(), value.expires_at);
        }
        self.consequences.extend(append.consequences(self.frontier.size(), self.time));
    }

    /// The statements that insert the events and the one-time values, each with its suffix.
    fn inserts(&mut self, engine: Engine, [of_values, of_events]: [&str; 2]) -> Vec<Sql> {
        let consumed = self.consumes.drain().map(|(id, expires_at)| [id.into(), expires_at.into()]).collect();
        let mut statements = Sql::inserts(engine, "transient (id, expires_at)", consumed, of_values);
        let target = "events (position, stream, revision, id, type, body, sealed, hashes)";
        statements.extend(Sql::inserts(engine, target, std::mem::take(&mut self.events), of_events));
        statements
    }

    /// Commits in one statement, with no lock taken before it. Returns `false`, and has done nothing, if the head is no
    /// longer `before`, or if a revision or a one-time value is taken.
    async fn commit_unlocked(&mut self, line: &mut Transaction, before: &Head, after: &Head) -> Result<bool, Error> {
        let mut statements = vec![after.replace(before)];
        statements.extend(self.inserts(Engine::Postgres, ["WHERE EXISTS (SELECT FROM step0)"; 2]));
        match line.execute(Sql::joined(statements)).await {
            Ok(events) => Ok(events > 0),
            Err(error) if is_collision(&error) => Ok(false),
            Err(error) => Err(Error::OutcomeUnknown(error.into())),
        }
    }

    /// Writes what most commits consist of, on PostgreSQL in one round trip. Returns `false` if an event's position or
    /// revision is taken.
    async fn write_events(&mut self, transaction: &mut Transaction, head: Option<&Head>) -> Result<bool, Error> {
        let engine = transaction.engine();
        let renew = "ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at";
        let mut statements = self.inserts(engine, [renew, ""]);
        statements.extend(head.map(Head::update));
        for statement in Sql::together(engine, statements) {
            match transaction.execute(statement).await {
                Err(error) if is_collision(&error) => return Ok(false),
                done => done?,
            };
        }
        Ok(true)
    }

    async fn write_rest(&mut self, transaction: &mut Transaction) -> Result<(), Error> {
        let freed: Vec<&String> =
            self.touched_names.iter().filter(|hash| self.facts.owner_of(hash).is_none()).collect();
        if !freed.is_empty() {
            let delete = Sql::new("DELETE FROM names WHERE hash IN (SELECT value FROM ?*)");
            transaction.execute(delete.bind(Value::texts(freed))).await?;
        }
        let row = |hash: &String| Some([hash.as_str().into(), self.facts.owner_of(hash)?.as_str().into()]);
        let hand_over = "ON CONFLICT (hash) DO UPDATE SET stream = excluded.stream";
        transaction
            .insert("names (hash, stream)", self.touched_names.iter().filter_map(row).collect(), hand_over)
            .await?;
        for statement in self.consequences.drain(..) {
            transaction.execute(statement).await?;
        }
        Ok(())
    }
}

/// A transaction that is known to have committed.
struct Committed {
    verdicts: Vec<Result<(Verdict, Appended), Error>>,
    before: Head,
    after: Head,
    revisions: Vec<u64>,
}

enum Attempt {
    Committed(Box<Committed>),
    /// Nothing was done, because the map of revisions must be mended first.
    Unmapped,
    /// Nothing was done, because an assumption was wrong.
    Mistaken,
}

/// What a commit's first attempt takes for granted, to save round trips. The database refuses it if that is wrong.
#[derive(Clone, Copy, Default)]
struct Assumptions {
    streams_are_new: bool,
    /// The head is still the one that this node knows, so it is not locked and read first.
    head_is_known: bool,
}

/// How this node's last commit went.
#[derive(Clone, Copy)]
pub(super) struct LastCommit {
    /// The size of the log after it.
    pub(super) size: u64,
    /// No other node had written since the one before.
    pub(super) was_alone: bool,
}

impl Log {
    /// Commits the appends in order, and answers each. When it returns, this node's observers have seen them.
    pub async fn commit(&self, batch: Vec<Prepared>) -> Vec<Result<Appended, Error>> {
        let last = *self.0.last_commit.lock();
        let assumptions = Assumptions {
            streams_are_new: only_begins_streams(&batch),
            head_is_known: last.was_alone && last.size == self.head().size() && only_adds_rows(&batch),
        };
        let committed = match self.try_in_time(&batch, assumptions).await {
            // Trying again waits for the head lock, and so for the doubtful commit to end. Then its ids tell.
            Err(unknown @ Error::OutcomeUnknown(_)) => {
                self.doubt();
                self.try_in_time(&batch, Assumptions::default()).await.map_err(|_| unknown)
            }
            settled => settled,
        };
        let Committed { verdicts, before, after, revisions } = match committed {
            Ok(committed) => committed,
            Err(error) => return vec![Err(self.halt_if_unreadable(error)); batch.len()],
        };
        *self.0.last_commit.lock() = LastCommit { size: after.size(), was_alone: before.size() == last.size };
        let withdraws: Vec<bool> = batch.iter().map(Prepared::withdraws).collect();
        let sealed_in = batch.iter().map(|append| append.sealed_in).min().flatten();
        let (mut recorded, mut places) = (Vec::with_capacity(revisions.len()), (before.size() + 1..).zip(revisions));
        for (append, _) in
            batch.into_iter().zip(&verdicts).filter(|(_, verdict)| matches!(verdict, Ok((Verdict::Write, _))))
        {
            for PreparedWrite { stream, events, .. } in append.writes {
                for (event, (position, revision)) in events.into_iter().zip(&mut places) {
                    let super::NewEvent { id, envelope, event } = event.new;
                    let (stream, time) = (stream.clone(), after.time);
                    recorded.push(Recorded { position, id, stream, revision, time, envelope, event });
                }
            }
        }
        if let Err(error) = self.publish(before, after, &recorded, sealed_in).await {
            return vec![Err(error); verdicts.len()];
        }
        let kept = if withdraws.contains(&true) { Box::pin(self.keep_notices()).await } else { Ok(()) };
        let answer = |(verdict, withdraws): (Result<(Verdict, Appended), Error>, bool)| match (verdict, &kept) {
            (Ok(_), Err(error)) if withdraws => {
                Err(Error::Open(format!("the change is made, but a restore would not repeat it yet: {error}")))
            }
            (verdict, _) => verdict.map(|(_, appended)| appended),
        };
        verdicts.into_iter().zip(withdraws).map(answer).collect()
    }

    async fn try_in_time(&self, batch: &[Prepared], mut assumptions: Assumptions) -> Result<Committed, Error> {
        for _ in 0..revisions::MAX_MENDS {
            let tried = self.0.database.in_time(STATEMENT_LIMIT, self.try_commit(batch, assumptions)).await;
            match tried.map_err(|silence| Error::OutcomeUnknown(silence.into()))?? {
                Attempt::Committed(committed) => return Ok(*committed),
                Attempt::Mistaken => assumptions = Assumptions::default(),
                Attempt::Unmapped => {
                    let streams: Vec<Stream> = writes(batch).map(|write| write.stream.clone()).collect();
                    Box::pin(self.mend_revisions(&streams)).await?;
                }
            }
        }
        Err(revisions::keeps_changing())
    }

    async fn try_commit(&self, batch: &[Prepared], assumptions: Assumptions) -> Result<Attempt, Error> {
        self.ensure_running()?;
        let unlocked = self.0.database.autocommit_for_journal().filter(|_| assumptions.head_is_known);
        let (is_locked, assumes_new) = (unlocked.is_none(), assumptions.streams_are_new);
        let (mut transaction, before) = match unlocked {
            Some(line) => (line, Head::clone(&self.head())),
            None => self.0.database.begin_for_journal().await?,
        };
        if is_locked {
            self.check_before_extending(&mut transaction, &before).await?;
        }
        let now = self.0.clock.now();
        let time = if matches!(batch, [only] if only.corrects_clock()) { now } else { now.max(before.time) };
        let mut facts = if assumes_new { Facts::default() } else { Facts::read(&mut transaction, batch, now).await? };
        facts.consumed.extend(self.recalled_as_spent(batch, now));
        let names: Vec<&str> = writes(batch).flat_map(names_in).collect();
        let guarded: Vec<&Stream> = writes(batch).map(|write| &write.stream).filter(|it| is_guarded(it)).collect();
        let mut update = None;
        if !guarded.is_empty() || !names.is_empty() {
            let begun = self.begin_update(&mut transaction, &before, &guarded, &names, &facts.last_revisions).await?;
            let Some(begun) = begun else { return Ok(Attempt::Unmapped) };
            let taken = self.taken_among(&begun, &names, &guarded);
            facts.lacks_names = taken.is_none();
            facts.name_owners = taken.unwrap_or_default();
            update = Some(begun);
        }
        let mut pending = Pending {
            facts,
            frontier: before.frontier.clone(),
            time,
            events: Vec::with_capacity(batch.len()),
            touched_names: BTreeSet::new(),
            consumes: HashMap::new(),
            consequences: Vec::new(),
            revisions: Vec::with_capacity(batch.len()),
        };
        let mut verdicts = Vec::with_capacity(batch.len());
        for append in batch {
            verdicts.push(pending.facts.judge(append).map(|verdict| match verdict {
                Verdict::Repeat(first) => (verdict, first),
                Verdict::Write => {
                    pending.admit(append);
                    (verdict, Appended { position: pending.frontier.size() })
                }
            }));
        }
        let signed =
            (!pending.revisions.is_empty()).then(|| Head::signed(&self.0.log_key, pending.frontier.clone(), time));
        self.expect_head(signed.clone());
        let is_written = match &signed {
            _ if is_locked => pending.write_events(&mut transaction, signed.as_ref()).await?,
            Some(after) if pending.consequences.is_empty() => {
                pending.commit_unlocked(&mut transaction, &before, after).await?
            }
            _ => false,
        };
        if !is_written {
            if assumes_new || !is_locked {
                return Ok(Attempt::Mistaken);
            }
            // The head is locked and the revisions were just read, so only a row that no node wrote can collide.
            let first = before.size() + 1;
            return Err(Error::Tampered(format!("an event lies behind the signed head, at or after position {first}")));
        }
        pending.write_rest(&mut transaction).await?;
        let after = signed.unwrap_or_else(|| before.clone());
        let mut has_map = false;
        if let Some(update) = update {
            let names =
                pending.touched_names.iter().map(|hash| (hash.as_str(), pending.facts.owner_of(hash))).collect();
            let changes = Changes { last_revisions: &pending.facts.last_revisions, names };
            has_map = self.finish_update(&mut transaction, update, &after, changes).await?;
        }
        transaction.commit().await.map_err(|error| Error::OutcomeUnknown(error.into()))?;
        for (append, _) in batch.iter().zip(&verdicts).filter(|(_, verdict)| verdict.is_ok()) {
            self.remember_as_spent(append, now);
        }
        if has_map {
            self.accept_map_of(after.checkpoint());
        }
        Ok(Attempt::Committed(Box::new(Committed { verdicts, before, after, revisions: pending.revisions })))
    }
}
