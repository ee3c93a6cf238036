//! The rules of a session.

use annalist_events::{ClientId, Time, clock::seconds, grant::Authentication, session::SessionEvent};
use annalist_projections::{
    client::ClientSettings,
    realm::Realm,
    session::Session,
    timeline::{Mark, Period},
    user::User,
};
use chrono::TimeDelta;

use super::{Decision, Refusal, factors::POP, source::NO_LOCAL_SIGN_IN};

/// The `amr` of a sign-in through an upstream provider.
pub const FEDERATED: &str = "fed";

/// The sign-in that a session or a grant rests on.
pub(super) struct Login<'a> {
    user_epoch: u64,
    amr: &'a [String],
    provider: Option<&'a str>,
}

impl<'a> From<&'a Authentication> for Login<'a> {
    fn from(login: &'a Authentication) -> Self {
        Self { user_epoch: login.user_epoch, amr: &login.amr, provider: login.provider.as_deref() }
    }
}

impl Login<'_> {
    /// Whether it began with a password, a passkey or a provider other than this one.
    fn went_round(&self, provider: &str) -> bool {
        let has = |method: &str| self.amr.iter().any(|used| used == method);
        self.provider.map_or(!has(FEDERATED) && (has("pwd") || has(POP)), |used| used != provider)
    }
}

/// Why a sign-in that was made before the period no longer counts, if it does not.
pub(super) fn login_obstacle(realm: &Realm, user: &User, login: &Login<'_>, period: Period) -> Option<&'static str> {
    let providers = &realm.history.providers;
    let is_gone = |name: &str| !period.throughout(|at| providers.at(name, at));
    let has_lost_provider = match login.provider {
        Some(name) => is_gone(name),
        // Format 1 does not always say which provider it was, so it may be any that the account is linked to.
        None if login.amr.iter().any(|method| method == FEDERATED) => {
            user.links.keys().any(|name| providers.at(name, period.from).holds() && is_gone(name))
        }
        None => false,
    };
    let source = user.source.as_ref().filter(|source| source.is_bound && login.went_round(&source.provider));
    let has_lost_local_sign_in =
        source.is_some_and(|source| !period.throughout(|at| realm.history.local_sign_in.at(&source.provider, at)));
    let obstacles = [
        (user.epoch != login.user_epoch, "user_reset"),
        (period.from.position < user.history.expired_at, "user_expired"),
        (has_lost_provider, "provider_removed"),
        (has_lost_local_sign_in, NO_LOCAL_SIGN_IN),
    ];
    user.obstacle(period.to.time).or(obstacles.into_iter().find_map(|(stands, reason)| stands.then_some(reason)))
}

/// Why the session is over, if it is. A client's own lifetimes can only make it end sooner, for that client.
pub fn obstacle(
    realm: &Realm,
    session: &Session,
    user: &User,
    client: Option<&ClientSettings>,
    now: Time,
) -> Option<&'static str> {
    let passed = |since: Time, ttl: Option<u32>| ttl.is_some_and(|ttl| since + seconds(ttl) <= now);
    let too_old_for_client = client.is_some_and(|client| {
        passed(session.authenticated_at, client.session_ttl) || passed(session.last_used_at, client.session_idle_ttl)
    });
    let obstacles =
        [(session.ended, "session_ended"), (session.ends_at() <= now || too_old_for_client, "session_expired")];
    let login = Login { user_epoch: session.user_epoch, amr: &session.amr, provider: session.provider.as_deref() };
    let from = Mark { position: session.position, time: session.authenticated_at };
    login_obstacle(realm, user, &login, Period { from, to: Mark::latest(now) })
        .or(obstacles.into_iter().find_map(|(stands, reason)| stands.then_some(reason)))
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
