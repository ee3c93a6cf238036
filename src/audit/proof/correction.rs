//! Declares that the log's last events were dated by a wrong clock, and ends what that clock gave too long a life.

use std::collections::BTreeSet;

use annalist_events::{
    Category, Envelope, Error, Event, Principal, Recorded, Stream, Time,
    admin::AdminEvent,
    client::ClientEvent,
    grant::{GrantEvent, RevocationReason},
    session::SessionEvent,
    store::{Access, Log},
    system::{self, SystemEvent},
    user::UserEvent,
};
use annalist_projections::{admin::Administrators, client::Client, realm::Realm, user::User};
use chrono::TimeDelta;

use super::amendment::Amendment;
use crate::{actors, domain::containment::Reason};

const PAGE: u64 = 1000;
const CAUSE: &str = "clock_corrected";

#[derive(Default, serde::Serialize)]
pub struct Corrected {
    /// Where the `ClockCorrected` event is.
    pub position: u64,
    /// The position of the first event that was dated in the future.
    pub first: u64,
    pub sessions_ended: u64,
    pub grants_ended: u64,
    /// How often a lockout was lifted, an erasure brought forward, or a replaced secret or an admin token withdrawn.
    pub other_changes: u64,
}

/// The declaration comes last, so nodes stay unready until all is done, and after a crash this can be run again.
pub async fn correct_clock(log: &Log, reason: &Reason) -> Result<Corrected, Error> {
    let amendment = Amendment::new(log, Envelope::new(Principal::System, None, log.clock().now()));
    let (head, mut after) = (log.head(), log.position_at(amendment.now).await?);
    let mut corrected = Corrected { first: after + 1, ..Corrected::default() };
    while after < head.size() {
        let mut rows = log.read_all(after, PAGE.min(head.size() - after)).await?;
        after += rows.len() as u64;
        rows.retain(|row| !row.is_archived());
        let events = log.decode(rows, Access::Activity).await?;
        corrected.sessions_ended += amendment.end_sessions(&streams_of::<SessionEvent>(&events), CAUSE).await?;
        let grants = streams_of::<GrantEvent>(&events);
        corrected.grants_ended += amendment.end_grants(&grants, RevocationReason::ClockCorrected).await?;
        for recorded in &events {
            corrected.other_changes += cut_short(&amendment, recorded).await?;
        }
    }
    let event = SystemEvent::ClockCorrected { first: corrected.first, was: head.time, reason: reason.stated() };
    let write = actors::onto(system::clock(), amendment.envelope.clone(), event, amendment.now);
    corrected.position = amendment.commit(vec![write]).await?;
    Ok(corrected)
}

fn streams_of<C: Category>(events: &[Recorded]) -> Vec<Stream> {
    let streams = events.iter().map(|it| &it.stream).filter(|stream| stream.category() == C::NAME);
    streams.collect::<BTreeSet<_>>().into_iter().cloned().collect()
}

/// Ends a period that an event has set by the wrong clock, if it still runs.
async fn cut_short(amendment: &Amendment<'_>, recorded: &Recorded) -> Result<u64, Error> {
    let (stream, now) = (std::slice::from_ref(&recorded.stream), amendment.now);
    match &recorded.event {
        Event::User(UserEvent::UserLocked { .. }) => {
            let unlock = |user: &User| (user.locked_until > Some(now)).then_some(UserEvent::UserUnlocked {});
            amendment.amend(stream, |user| Vec::from_iter(unlock(user))).await
        }
        Event::User(UserEvent::ErasureScheduled { .. }) => {
            let Some(due_at) = erasure_due_at(amendment, &recorded.envelope).await? else { return Ok(0) };
            let is_late = |user: &User| !user.erased && user.erasure_due_at > Some(due_at);
            let event = UserEvent::ErasureScheduled { due_at, reason: Some("the clock was corrected".into()) };
            amendment.amend(stream, |user| Vec::from_iter(is_late(user).then(|| event.clone()))).await
        }
        Event::Client(ClientEvent::ClientSecretSet { .. }) => {
            let withdraw = |client: &Client| {
                let replaced = client.secrets.iter().filter(|secret| secret.expires_at > Some(now));
                let secret_ids: Vec<_> = replaced.map(|secret| secret.id).collect();
                Vec::from_iter((!secret_ids.is_empty()).then_some(ClientEvent::ClientSecretsWithdrawn { secret_ids }))
            };
            amendment.amend(stream, withdraw).await
        }
        Event::Admin(AdminEvent::AdminTokenIssued { name, .. }) => {
            let revoke = |all: &Administrators| {
                let live = all.tokens.get(name).filter(|token| token.is_live(now));
                Vec::from_iter(live.map(|_| AdminEvent::AdminTokenRevoked { name: name.clone() }))
            };
            amendment.amend(stream, revoke).await
        }
        _ => Ok(0),
    }
}

/// When an erasure would fall due if it were asked for now.
async fn erasure_due_at(amendment: &Amendment<'_>, envelope: &Envelope) -> Result<Option<Time>, Error> {
    let Some(name) = &envelope.realm else { return Ok(None) };
    let delay = amendment.states.get::<Realm>(name).await?.map(|realm| realm.settings.erasure_delay_days);
    Ok(delay.and_then(|days| amendment.now.checked_add_signed(TimeDelta::days(days.into()))))
}
