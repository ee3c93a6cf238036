//! The rules of erasure and of legal holds. Both apply to a removed account too, whose history is still kept.

use annalist_events::{EventId, Time, user::UserEvent};
use annalist_projections::user::User;
use chrono::TimeDelta;

use super::{Decision, Refusal, containment::Reason};

const MAX_HOLDS: usize = 100;
const HELD: Refusal = Refusal::Conflict("the person is under a legal hold, which must be lifted first");

/// Where a request for erasure stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Scheduled { due_at: Time },
    Erased,
}

/// Clients still know the person by an imported `sub`, so it is retired before it is destroyed.
pub fn erased(user: &User, reason: Option<String>) -> Vec<UserEvent> {
    let retired = |sub: &String| UserEvent::SubRetired { hash: Some(User::sub_hash(&user.realm, sub)) };
    user.profile.imported_subs().into_iter().map(retired).chain([UserEvent::UserErased { reason }]).collect()
}

/// Asking again changes nothing: a period that has begun is neither restarted nor cut short.
pub fn request(user: Option<&User>, reason: &Reason, delay_days: u32, now: Time) -> Decision<UserEvent, Progress> {
    let Some(user) = user else { return Decision::refuse(Refusal::NotFound) };
    let after_delay = now.checked_add_signed(TimeDelta::days(delay_days.into()));
    match user.erasure_due_at.or(after_delay) {
        _ if user.erased => Decision::accept([]).giving(Progress::Erased),
        _ if user.is_held() => Decision::refuse(HELD),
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
    let is_due = !user.erased && !user.is_held() && user.erasure_due_at.is_some_and(|due_at| due_at <= now);
    Decision::accept(if is_due { erased(user, None) } else { Vec::new() }).giving(user.erased || is_due)
}

/// Gives the hold's id. Each hold stands until it is lifted itself.
pub fn place_hold(user: Option<&User>, reason: &Reason, now: Time) -> Decision<UserEvent, EventId> {
    let id = EventId::new(now);
    match user {
        None => Decision::refuse(Refusal::NotFound),
        Some(user) if user.erased => Decision::refuse(Refusal::Conflict("the person is erased")),
        Some(user) if user.holds.len() >= MAX_HOLDS => {
            Decision::refuse(Refusal::Conflict("a person may be under 100 holds"))
        }
        Some(_) => Decision::accept([UserEvent::HoldPlaced { hold_id: Some(id), reason: reason.stated() }]).giving(id),
    }
}

/// The id may be left out if there is only one hold. Gives whether the person is still held.
pub fn lift_hold(user: Option<&User>, id: Option<EventId>) -> Decision<UserEvent, bool> {
    let Some(user) = user else { return Decision::refuse(Refusal::NotFound) };
    match id.or(user.holds.keys().next().copied()) {
        None => Decision::accept([]).giving(false),
        Some(_) if id.is_none() && user.holds.len() > 1 => {
            Decision::refuse(Refusal::Conflict("the person is under several holds; say by `id` which one to lift"))
        }
        Some(id) if !user.holds.contains_key(&id) => Decision::refuse(Refusal::NotFound),
        hold_id => Decision::accept([UserEvent::HoldLifted { hold_id }]).giving(user.holds.len() > 1),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::story::{Story, names};

    #[test]
    fn a_person_is_erased_only_once_each_hold_is_lifted() {
        let (mut story, reason) = (Story::new(), Reason::new(Some("a case")).unwrap());
        let (mut ann, now) = (story.user(json!({"username": "ann"})), story.now);
        let holds = [(); 2].map(|()| {
            let placed = place_hold(Some(&ann), &reason, now);
            story.then_user(&mut ann, placed.events);
            placed.result.ok()
        });
        assert!(matches!(lift_hold(Some(&ann), None).result, Err(Refusal::Conflict(_))));
        for (hold, is_still_held) in holds.into_iter().zip([true, false]) {
            assert_eq!(request(Some(&ann), &reason, 0, now).result, Err(HELD));
            let lifted = lift_hold(Some(&ann), hold);
            assert_eq!(lifted.result, Ok(is_still_held));
            story.then_user(&mut ann, lifted.events);
        }
        assert_eq!(names(&request(Some(&ann), &reason, 0, now).events), ["UserErased"]);
    }

    #[test]
    fn a_delay_is_neither_restarted_nor_cut_short() {
        let (mut story, reason) = (Story::new(), Reason::new(Some("a request")).unwrap());
        let mut ann = story.user(json!({"username": "ann"}));
        let first = request(Some(&ann), &reason, 1, story.now);
        story.then_user(&mut ann, first.events);
        story.wait(86_399);
        assert_eq!(request(Some(&ann), &reason, 0, story.now).result, first.result);
        assert_eq!(carry_out(Some(&ann), story.now).result, Ok(false));
        story.wait(1);
        assert_eq!(names(&carry_out(Some(&ann), story.now).events), ["UserErased"]);
    }
}
