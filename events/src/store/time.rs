//! Holds the clock against the log: one that is behind decides nothing, and one that has jumped destroys nothing.

use std::sync::OnceLock;

use chrono::TimeDelta;
use parking_lot::Mutex;

use super::{Access, Log, Stored, sql::Sql};
use crate::{
    Clock, Error, Event, Time,
    clock::{self, TOLERANCE},
    system::{self, SystemEvent},
};

/// A pause in the log that is longer than this may be a clock that jumped.
const LONG_GAP: TimeDelta = TimeDelta::hours(1);
/// How long a node must run on a clock that may have jumped, before it destroys anything on its word.
const PROBATION: TimeDelta = TimeDelta::hours(1);
const MAX_CORRECTIONS: u64 = 10_000;

/// A `ClockCorrected` event: nothing before its position happened after its time.
#[derive(Clone, Copy)]
struct Correction {
    position: u64,
    time: Time,
}

struct Watch {
    /// The clock's, as it was last seen.
    origin: Time,
    /// In time that has passed.
    probation_ends: TimeDelta,
}

pub(super) struct Timekeeping {
    /// Read once. A node that meets a later one stops, since all that it holds in memory has the wrong times.
    corrections: OnceLock<Vec<Correction>>,
    watch: Mutex<Watch>,
}

impl Timekeeping {
    pub(super) fn new(clock: &Clock) -> Self {
        let watch = Watch { origin: clock.origin(), probation_ends: TimeDelta::MIN };
        Self { corrections: OnceLock::new(), watch: watch.into() }
    }

    fn corrections(&self) -> &[Correction] {
        self.corrections.get().map_or(&[], Vec::as_slice)
    }
}

/// What a correction does to the rows that a wrong clock may have dated. Used one-time values stay used.
pub(super) fn redate_rows(now: Time) -> [Sql; 4] {
    [
        Sql::new("DELETE FROM snapshots"),
        Sql::new("DELETE FROM transient WHERE id NOT LIKE 'once/%'"),
        Sql::new("UPDATE outbox SET due_at = ? WHERE due_at > ?").bind(now).bind(now),
        Sql::new("UPDATE outbox SET created_at = ? WHERE created_at > ?").bind(now).bind(now),
    ]
}

impl Log {
    pub(super) async fn load_corrections(&self) -> Result<(), Error> {
        let rows = self.read_stream(&system::clock(), 0, MAX_CORRECTIONS).await?;
        let mut events = self.decode(rows, Access::Activity).await?;
        events.retain(|it| matches!(it.event, Event::System(SystemEvent::ClockCorrected { .. })));
        let corrections = events.iter().map(|it| Correction { position: it.position, time: it.time });
        self.0.time.corrections.get_or_init(|| corrections.collect());
        Ok(())
    }

    pub(super) fn count_corrections(&self) -> usize {
        self.0.time.corrections().len()
    }

    /// Makes each row read as no later than the corrections after it, so that time never runs backwards for a reader.
    pub(super) fn redate(&self, rows: Vec<Stored>) -> Vec<Stored> {
        rows.into_iter().map(|row| self.redated(row)).collect()
    }

    pub(super) fn redated(&self, mut row: Stored) -> Stored {
        let later = self.0.time.corrections().iter().filter(|it| it.position > row.position);
        row.not_after = later.map(|it| it.time).min();
        row
    }

    /// Fails while the clock is well behind the log. Sessions would not go idle on it, and no sign-in would be too old.
    pub fn check_clock(&self) -> Result<(), Error> {
        let (now, last) = (self.0.clock.now(), self.head().time);
        if last <= now + TOLERANCE {
            return Ok(());
        }
        Err(Error::Clock(format!(
            "this node's clock says {}, and the log's last event is dated {}; set the clock or, if it is right, run \
             `annalist correct-clock`",
            clock::format(now),
            clock::format(last)
        )))
    }

    /// For a node that starts. It also finds a gap that an earlier, short run has covered with events of its own.
    pub async fn look_for_gap(&self) -> Result<(), Error> {
        let now = self.0.clock.now();
        let position = self.position_at(now - PROBATION).await?;
        let rows = self.read_positions(&[position, position + 1]).await?;
        let Some(before) = rows.first().filter(|_| position > 0) else { return Ok(()) };
        let (since, until) = (before.time()?, rows.get(1).map_or(Ok(now), Stored::time)?);
        if until - since > LONG_GAP {
            tracing::warn!(%since, %until, "the log has a long gap, so nothing is destroyed on a schedule for an hour");
            self.0.time.watch.lock().probation_ends = self.0.clock.elapsed() + PROBATION;
        }
        Ok(())
    }

    /// Whether the clock can be trusted with what cannot be undone: it is not behind, and has not jumped for an hour.
    pub fn is_clock_settled(&self) -> bool {
        let mut watch = self.0.time.watch.lock();
        let elapsed = self.0.clock.elapsed();
        let origin = self.0.clock.origin();
        let jump = origin - std::mem::replace(&mut watch.origin, origin);
        if jump.abs() > TOLERANCE {
            let seconds = jump.num_seconds();
            tracing::warn!(seconds, "the clock has jumped, so nothing is destroyed on a schedule for an hour");
            watch.probation_ends = elapsed + PROBATION;
        }
        watch.probation_ends <= elapsed && self.check_clock().is_ok()
    }
}
