//! The rules of erasure and of legal holds. Both apply to a removed account too, whose history is still kept.

use annalist_events::{Time, user::UserEvent};
use annalist_projections::user::User;
use chrono::TimeDelta;

use super::{Decision, Refusal, containment::Reason};

const HELD: Refusal = Refusal::Conflict("the person is under a legal hold, which must be lifted first");

/// Where a request for erasure stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Scheduled { due_at: Time },
    Erased,
}

/// Clients still know the person by an imported `sub`, so it is retired before it is destroyed.
fn erased(user: &User, reason: Option<String>) -> Vec<UserEvent> {
    let retired = |sub: &String| UserEvent::SubRetired { hash: Some(User::sub_hash(&user.realm, sub)) };
    user.profile.sub.iter().map(retired).chain([UserEvent::UserErased { reason }]).collect()
}

/// Asking again changes nothing: a period that has begun is neither restarted nor cut short.
pub fn request(user: Option<&User>, reason: &Reason, delay_days: u32, now: Time) -> Decision<UserEvent, Progress> {
    let Some(user) = user else { return Decision::refuse(Refusal::NotFound) };
    let after_delay = now.checked_add_signed(TimeDelta::days(delay_days.into()));
    match user.erasure_due_at.or(after_delay) {
        _ if user.erased => Decision::accept([]).giving(Progress::Erased),
        _ if user.held => Decision::refuse(HELD),
        None => Decision::refuse(Refusal::Conflict("the realm's erasure_delay_days is too long to end")),
        Some(due_at) if due_at <= now => Decision::accept(erased(user, reason.stated())).giving(Progress::Erased),
        Some(due_at) => {
            let scheduled = UserEvent::ErasureScheduled { due_at, reason: reason.stated() };
            Decision::accept(user.erasure_due_at.is_none().then_some(scheduled)).giving(Progress::Scheduled { due_at })
        }
    }
}

/// Carries out a scheduled erasure if it is due and no hold stands in the way. Gives whether the person is erased.
pub fn carry_out(user: Option<&User>, now: Time) -> Decision<UserEvent, bool> {
    let Some(user) = user else { return Decision::refuse(Refusal::NotFound) };
    let is_due = !user.erased && !user.held && user.erasure_due_at.is_some_and(|due_at| due_at <= now);
    Decision::accept(if is_due { erased(user, None) } else { Vec::new() }).giving(user.erased || is_due)
}

/// A further hold is recorded for its reason. Holds do not stack: lifting one lifts them all.
pub fn place_hold(user: Option<&User>, reason: &Reason) -> Decision<UserEvent> {
    match user {
        None => Decision::refuse(Refusal::NotFound),
        Some(user) if user.erased => Decision::refuse(Refusal::Conflict("the person is erased")),
        Some(_) => Decision::accept([UserEvent::HoldPlaced { reason: reason.stated() }]),
    }
}

pub fn lift_hold(user: Option<&User>) -> Decision<UserEvent> {
    let Some(user) = user else { return Decision::refuse(Refusal::NotFound) };
    Decision::accept(user.held.then_some(UserEvent::HoldLifted {}))
}
