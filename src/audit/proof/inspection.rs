//! One pass over all that a decision can rest on: the log, its keys, and the table of unique names.

use std::time::Duration;

use annalist_events::{
    Envelope, Principal,
    checkpoint::Checkpoint,
    store::{Append, Log},
    system::{self, SystemEvent},
    verify::{Failure, Fault},
};
use tokio::time::{Instant, sleep};

use super::Rebuild;
use crate::{actors, domain::containment::Reason};

/// How many faults one decision can accept.
const MAX_ACCEPTED: usize = 100;

/// Rests after each page, some times as long as the page took.
pub(super) struct Pace {
    factor: u32,
    began: Instant,
}

impl Pace {
    pub(super) fn resting(factor: u32) -> Self {
        Self { factor, began: Instant::now() }
    }

    pub(super) async fn rest(&mut self) {
        // A page that waited for the database must not put verification off for long.
        let rest = self.began.elapsed().min(Duration::from_secs(1)) * self.factor;
        if !rest.is_zero() {
            sleep(rest).await;
        }
        self.began = Instant::now();
    }
}

/// Goes on past the faults that `accepts`, where it can. Gives the state that was inspected, and those faults.
pub(super) async fn inspect(
    log: &Log,
    mut pace: Pace,
    accepts: impl Fn(&Fault) -> bool,
) -> Result<(Checkpoint, Vec<Fault>), Failure> {
    let (mut verification, mut passed) = (log.verification().await?, Vec::new());
    loop {
        match verification.step().await {
            Ok(true) => pace.rest().await,
            Ok(false) => break,
            Err(Failure::Found(fault)) => {
                let is_acceptable = accepts(&fault) && passed.len() < MAX_ACCEPTED && !passed.contains(&fault);
                if !is_acceptable || !verification.pass_over(&fault).await? {
                    return Err(Failure::Found(fault));
                }
                passed.push(fault);
            }
            Err(unchecked) => return Err(unchecked),
        }
    }
    match Rebuild::new(log, false).find_lost_name(&mut pace).await {
        Ok(None) => {}
        Ok(Some(stream)) => {
            let problem = format!("a name that {stream} holds is missing from the table of names");
            return Err(Failure::Found(Fault { positions: None, problem }));
        }
        // An account with an accepted fault cannot be read.
        Err(annalist_events::Error::Tampered(_)) if !passed.is_empty() => {}
        Err(error) => return Err(error.into()),
    }
    Ok((verification.head().checkpoint(), passed))
}

/// Records that nodes may issue again, if the log is intact or, with `accept`, its faults can be lived with. Gives the
/// event's position, and the faults.
pub async fn resume(log: &Log, reason: &Reason, accept: bool) -> Result<(u64, Vec<Fault>), Failure> {
    let (verified, accepted) = inspect(log, Pace::resting(0), |_| accept).await?;
    let event = SystemEvent::IssuingResumed { verified, accepted: accepted.clone(), reason: reason.stated() };
    let now = log.clock().now();
    let write = actors::onto(system::verification(), Envelope::new(Principal::System, None, now), event, now);
    Ok((log.commit_one(Append { writes: vec![write], consumes: Vec::new() }).await?.position, accepted))
}
