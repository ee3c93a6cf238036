//! Whether a stream has ended, so that no decision needs it again.

use annalist_events::{
    Category, Error, GrantId, Stream, Time, attempt::AttemptEvent, audit::AuditEvent, grant::GrantEvent,
    session::SessionEvent, usage::UsageEvent,
};
use annalist_projections::{Entity, grant::Grant, search::Filter, session::Session};

use crate::{
    audit::investigation::walk::{self, GRANT_STARTS},
    runtime::Store,
};

/// The categories that are archived. Those of the second round wait for grants of the first.
pub(super) const ROUNDS: [&[&str]; 2] =
    [&[GrantEvent::NAME, AttemptEvent::NAME, AuditEvent::NAME], &[SessionEvent::NAME, UsageEvent::NAME]];

/// When the last of a grant's tokens expires.
pub fn last_expiry(grant: &Grant) -> Time {
    let code = grant.code.iter().map(|code| code.issued.expires_at);
    let access = grant.access_tokens.iter().map(|token| token.issued.expires_at);
    let refresh = grant.refresh.iter().map(|refresh| refresh.current.expires_at);
    code.chain(access).chain(refresh).fold(grant.created_at, Time::max)
}

/// Only expiry counts, and not revocation: a read that the archiving overtakes sees just the start of a stream, and
/// that must be dead too.
///
/// It judges the events up to `position`. The search tables must hold all that was committed before the round began.
pub(super) async fn had_ended(store: &Store, stream: &Stream, position: u64, cutoff: Time) -> Result<bool, Error> {
    Ok(match stream.category() {
        GrantEvent::NAME => {
            let Some(id) = stream.id() else { return Ok(false) };
            store.states.as_of::<Grant>(&id, position).await?.is_some_and(|grant| last_expiry(&grant) <= cutoff)
        }
        SessionEvent::NAME => {
            let Some(id) = stream.id() else { return Ok(false) };
            let session = store.states.as_of::<Session>(&id, position).await?;
            // Containing a session ends its offline grants, and without the session they would come back to life.
            let grants = walk::only(GRANT_STARTS, &Filter { session: Some(id), ..Filter::default() });
            session.is_some_and(|session| session.ends_at() <= cutoff)
                && store.search.positions(&grants, 0, 1).await?.is_empty()
        }
        UsageEvent::NAME => match stream.id::<GrantId>() {
            Some(id) => store.log.is_archived(&Grant::stream(&id)).await?,
            None => false,
        },
        category => [AttemptEvent::NAME, AuditEvent::NAME].contains(&category),
    })
}
