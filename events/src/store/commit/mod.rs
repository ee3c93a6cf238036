//! Group commit: many appends in one transaction, under the head lock, where a conflict fails only its own append.

mod facts;
mod pending;

use self::{
    facts::{Facts, Verdict, names_in, writes},
    pending::Pending,
};
use super::{
    Appended, Expected, Log, NewEvent, Prepared,
    append::PreparedWrite,
    database::STATEMENT_LIMIT,
    revisions::{self, Changes, is_guarded},
};
use crate::{Error, Recorded, Stream, head::Head};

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
                    let NewEvent { id, envelope, event } = event.new;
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
        let mut pending = Pending::new(facts, &before, time);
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
