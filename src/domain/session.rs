//! The rules of a session.

use annalist_events::{ClientId, Time, clock::seconds, session::SessionEvent};
use annalist_projections::{client::ClientSettings, session::Session, user::User};
use chrono::TimeDelta;

use super::{Decision, Refusal};

/// Why the session is over, if it is. A client's own lifetimes can only make it end sooner, for that client.
pub fn obstacle(session: &Session, user: &User, client: Option<&ClientSettings>, now: Time) -> Option<&'static str> {
    let passed = |since: Time, ttl: Option<u32>| ttl.is_some_and(|ttl| since + seconds(ttl) <= now);
    let too_old_for_client = client.is_some_and(|client| {
        passed(session.authenticated_at, client.session_ttl) || passed(session.last_used_at, client.session_idle_ttl)
    });
    let obstacles = [
        (user.epoch != session.user_epoch, "user_reset"),
        (session.ended, "session_ended"),
        (session.ends_at() <= now || too_old_for_client, "session_expired"),
    ];
    user.obstacle(now).or(obstacles.into_iter().find_map(|(stands, reason)| stands.then_some(reason)))
}

fn open(session: Option<&Session>, now: Time) -> Result<&Session, Refusal> {
    session.filter(|session| !session.ended && now < session.ends_at()).ok_or(Refusal::Ended("session_ended"))
}

/// The person proved themselves again.
pub fn log_in_again(session: Option<&Session>, login: &SessionEvent, now: Time) -> Decision<SessionEvent> {
    open(session, now).map(|_| vec![login.clone()]).into()
}

/// Whether the session has been idle for long enough that a use is worth an event.
pub fn idleness_counts(session: &Session, idle_ttl: Option<u32>, now: Time) -> bool {
    let idle = seconds(idle_ttl.map_or(session.idle_seconds, |ttl| ttl.min(session.idle_seconds)));
    now - session.last_used_at >= (idle / 10).min(TimeDelta::minutes(1))
}

/// Whether a use by this client would tell the log anything: the client is new to it, or idleness has begun to count.
pub fn use_matters(session: &Session, client: &ClientId, idle_ttl: Option<u32>, now: Time) -> bool {
    !session.clients.contains(client) || idleness_counts(session, idle_ttl, now)
}

/// A use must not bring back a session that has gone idle.
pub fn rely_on(session: Option<&Session>, now: Time) -> Decision<SessionEvent> {
    open(session, now).map(|_| vec![SessionEvent::SessionUsed {}]).into()
}

pub fn end(session: Option<&Session>, cause: &str, reason: Option<&str>) -> Decision<SessionEvent> {
    let Some(session) = session else { return Decision::refuse(Refusal::NotFound) };
    let ended = SessionEvent::SessionEnded { cause: cause.to_owned(), reason: reason.map(str::to_owned) };
    Decision::accept((!session.ended).then_some(ended))
}
