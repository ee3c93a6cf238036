//! What the log knows of having been restored from a backup.

use chrono::TimeDelta;

use super::{Access, Log, sql::Sql};
use crate::{
    Error, Event, Time, UserId,
    checkpoint::Checkpoint,
    system::{self, SystemEvent},
};

const MAX_RESTORES: u64 = 10_000;
const TIME_TO_REPEAT_HOLDS: TimeDelta = TimeDelta::hours(24);

/// A declared fork: the log went back to a backup, and on from there.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Restore {
    /// Where its event is. The backup ends just before.
    pub position: u64,
    pub time: Time,
    /// Checkpoints of what was lost, which the log will never extend.
    pub abandoned: Vec<Checkpoint>,
}

impl Log {
    /// Oldest first.
    pub async fn restores(&self) -> Result<Vec<Restore>, Error> {
        let (rows, mut restores) = (self.read_stream(&system::restores(), 0, MAX_RESTORES).await?, Vec::new());
        for recorded in self.decode(rows, Access::Personal).await? {
            if let Event::System(SystemEvent::LogRestored { abandoned, .. }) = recorded.event {
                restores.push(Restore { position: recorded.position, time: recorded.time, abandoned });
            }
        }
        Ok(restores)
    }

    pub async fn last_restored_at(&self) -> Result<Option<Time>, Error> {
        Ok(self.restores().await?.last().map(|restore| restore.time))
    }

    /// Not on a clock that has just jumped, and not for a day after a restore, which may have lost a legal hold.
    pub async fn may_destroy_on_schedule(&self) -> Result<bool, Error> {
        let is_over = |time| time + TIME_TO_REPEAT_HOLDS <= self.0.clock.now();
        Ok(self.last_restored_at().await?.is_none_or(is_over) && self.is_clock_settled())
    }

    /// Like `check_extends`, but it also accepts the very checkpoints that a restore has given up.
    pub async fn check_accounts_for(&self, earlier: Checkpoint) -> Result<(), Error> {
        match self.check_extends(earlier).await {
            Err(Error::Tampered(_)) if self.restores().await?.iter().any(|it| it.abandoned.contains(&earlier)) => {
                Ok(())
            }
            checked => checked,
        }
    }

    /// A signed line that says that a person was erased, to be kept where a restore does not reach.
    pub fn erasure_notice(&self, user: UserId) -> String {
        self.0.log_key.sign_erasure(user)
    }

    /// Drops pushed requests, polls, challenges and the like. Counters and used one-time values stay.
    pub async fn drop_values_in_flight(&self) -> Result<(), Error> {
        let delete = "DELETE FROM transient WHERE id NOT LIKE 'once/%' AND id NOT LIKE 'counter/%'";
        self.0.database.execute(Sql::new(delete)).await.map(drop)
    }
}
