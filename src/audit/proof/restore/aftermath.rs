//! The events of a restore. What the backup holds as live may since have been revoked, spent or erased.

use std::{collections::BTreeSet, str::FromStr, sync::Arc};

use annalist_events::{
    Actor, Envelope, Error, Stream, Time, UserId,
    grant::{GrantEvent, RevocationReason},
    session::SessionEvent,
    store::{Append, Log, Write},
    system::{self, SystemEvent},
    user::UserEvent,
};
use annalist_projections::{Entity, States, grant::Grant, session::Session, user::User};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::Fork;
use crate::{actors, audit::retention::last_expiry};

const PAGE: u64 = 1000;
const CONCURRENT_FOLDS: usize = 4;
const CAUSE: &str = "log_restored";

pub(super) struct Aftermath<'a> {
    log: &'a Log,
    states: Arc<States>,
    /// It names the `LogRestored` event as the cause.
    envelope: Envelope,
    now: Time,
}

impl<'a> Aftermath<'a> {
    /// Declares the restore.
    pub(super) async fn begin(log: &'a Log, fork: &Fork) -> Result<Self, Error> {
        let now = log.clock().now();
        let envelope = Envelope::new(Actor::System, None, now);
        let event = SystemEvent::LogRestored { checked: fork.checked.clone(), abandoned: fork.abandoned.clone() };
        let write = actors::onto(system::restores(), envelope.clone(), event, now);
        let envelope = Envelope { causation_id: write.events.first().map(|new| new.id), ..envelope };
        let aftermath = Self { log, states: States::new(log), envelope, now };
        aftermath.commit(vec![write]).await.map(|()| aftermath)
    }

    pub(super) async fn end_sessions(&self) -> Result<u64, Error> {
        let ended = SessionEvent::SessionEnded { cause: CAUSE.into(), reason: None };
        self.end_each(ended, |session: &Session| !session.ended && session.ends_at() > self.now).await
    }

    pub(super) async fn end_grants(&self) -> Result<u64, Error> {
        let revoked = GrantEvent::GrantRevoked { reason: RevocationReason::LogRestored };
        self.end_each(revoked, |grant: &Grant| !grant.revoked && last_expiry(grant) > self.now).await
    }

    /// Returns those whom the backup still held. A hold in it is no obstacle: it was lifted before they were erased.
    pub(super) async fn erase(&self, users: BTreeSet<UserId>) -> Result<Vec<UserId>, Error> {
        let mut erased = Vec::new();
        for id in users {
            let event = UserEvent::UserErased { reason: Some("repeated after a restore".into()) };
            if let Some(write) = self.write_if(&User::stream(&id), &event, &|user: &User| !user.erased).await? {
                self.commit(vec![write]).await?;
                erased.push(id);
            }
        }
        Ok(erased)
    }

    /// Those who were created after the backup. No event says that they were erased, and a file can bring them back.
    pub(super) async fn unknown(&self, users: &BTreeSet<UserId>) -> Result<Vec<UserId>, Error> {
        let mut unknown = Vec::new();
        for id in users {
            if self.log.read_stream(&User::stream(id), 0, 1).await?.is_empty() {
                unknown.push(*id);
            }
        }
        Ok(unknown)
    }

    async fn end_each<E: Entity<Id: FromStr>>(
        &self,
        event: E::Event,
        is_live: impl Fn(&E) -> bool,
    ) -> Result<u64, Error> {
        let (mut after, mut count) = (None, 0);
        loop {
            let mut streams = self.log.streams::<E::Event>(after.as_ref(), PAGE).await?;
            let writes = stream::iter(&streams).map(|stream| self.write_if(stream, &event, &is_live));
            let writes: Vec<Option<Write>> = writes.buffered(CONCURRENT_FOLDS).try_collect().await?;
            let writes: Vec<Write> = writes.into_iter().flatten().collect();
            if !writes.is_empty() {
                count += writes.len() as u64;
                self.commit(writes).await?;
            }
            after = streams.pop();
            if after.is_none() {
                return Ok(count);
            }
        }
    }

    async fn write_if<E: Entity<Id: FromStr>>(
        &self,
        stream: &Stream,
        event: &E::Event,
        applies: &impl Fn(&E) -> bool,
    ) -> Result<Option<Write>, Error> {
        let Some(id) = stream.id() else { return Ok(None) };
        let state = self.states.as_of::<E>(&id, u64::MAX).await?.filter(|state| applies(&state.entity));
        let write =
            |state| actors::write(stream.clone(), Some(state), self.envelope.clone(), vec![event.clone()], self.now);
        state.as_ref().map(write).transpose()
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<(), Error> {
        self.log.commit_one(Append { writes, consumes: Vec::new() }).await.map(drop)
    }
}
