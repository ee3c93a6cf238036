//! The commands of erasure and of legal holds.

use annalist_events::{EventId, Time};
use annalist_projections::user::User;

use super::{Command, Decided};
use crate::domain::{
    Decision, Refusal,
    containment::Reason,
    erasure::{self, Progress},
};

pub struct RequestErasure {
    pub reason: Reason,
    pub delay_days: u32,
    pub dry_run: bool,
}

impl Command for RequestErasure {
    type Entity = User;
    type Reply = Progress;

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        let mut decision = erasure::request(user, &self.reason, self.delay_days, now);
        decision.events.retain(|_| !self.dry_run);
        decision
    }
}

/// It is refused unless the person ends up erased, so that nothing is destroyed along with it in vain.
pub struct CarryOutErasure;

impl Command for CarryOutErasure {
    type Entity = User;
    type Reply = ();

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        match erasure::carry_out(user, now) {
            Decision { result: Ok(false), .. } => {
                Decision::refuse(Refusal::Conflict("the person is under a legal hold"))
            }
            Decision { events, result } => Decision { events, result: result.map(drop) },
        }
    }
}

pub struct PlaceHold {
    pub reason: Reason,
}

impl Command for PlaceHold {
    type Entity = User;
    /// The hold's id.
    type Reply = EventId;

    fn decide(&self, user: Option<&User>, now: Time) -> Decided<Self> {
        erasure::place_hold(user, &self.reason, now)
    }
}

pub struct LiftHold {
    /// It may be left out if there is only one hold.
    pub id: Option<EventId>,
}

impl Command for LiftHold {
    type Entity = User;
    /// Whether the person is still held.
    type Reply = bool;

    fn decide(&self, user: Option<&User>, _: Time) -> Decided<Self> {
        erasure::lift_hold(user, self.id)
    }
}
