//! Gives a batch's events their places, and writes its rows.

use std::collections::{BTreeSet, HashMap};

use super::facts::Facts;
use crate::{
    Error, Time,
    head::Head,
    merkle,
    store::{
        Prepared, Transaction,
        sql::{Engine, Sql, Value},
    },
};

fn is_collision(error: &Error) -> bool {
    let Error::Database(cause) = error else { return false };
    cause.as_database_error().is_some_and(|cause| cause.is_unique_violation())
}

/// The rows that a batch adds, gathered before any is written.
pub(super) struct Pending {
    pub(super) facts: Facts,
    pub(super) frontier: merkle::Frontier,
    time: Time,
    events: Vec<[Value; 8]>,
    /// In the order of the table, so that each of its pages is visited once.
    pub(super) touched_names: BTreeSet<String>,
    consumes: HashMap<String, Time>,
    pub(super) consequences: Vec<Sql>,
    /// The revision of each new event, in order.
    pub(super) revisions: Vec<u64>,
}

impl Pending {
    pub(super) fn new(facts: Facts, before: &Head, time: Time) -> Self {
        let (events, touched_names, consumes, consequences, revisions) = Default::default();
        Self {
            facts,
            frontier: before.frontier.clone(),
            time,
            events,
            touched_names,
            consumes,
            consequences,
            revisions,
        }
    }

    pub(super) fn admit(&mut self, append: &Prepared) {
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
    pub(super) async fn commit_unlocked(
        &mut self,
        line: &mut Transaction,
        before: &Head,
        after: &Head,
    ) -> Result<bool, Error> {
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
    pub(super) async fn write_events(
        &mut self,
        transaction: &mut Transaction,
        head: Option<&Head>,
    ) -> Result<bool, Error> {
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

    pub(super) async fn write_rest(&mut self, transaction: &mut Transaction) -> Result<(), Error> {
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
