//! Events that a command on the host adds to many streams, to put right what a restore or a wrong clock has left.

use std::sync::Arc;

use annalist_events::{
    Envelope, Error, Stream, Time,
    grant::{GrantEvent, RevocationReason},
    session::SessionEvent,
    store::{Append, Log, Write},
};
use annalist_projections::{Entity, States, grant::Grant, session::Session};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{actors, audit::retention::last_expiry};

const CONCURRENT_FOLDS: usize = 4;

pub(super) struct Amendment<'a> {
    pub(super) log: &'a Log,
    pub(super) states: Arc<States>,
    pub(super) envelope: Envelope,
    pub(super) now: Time,
}

impl<'a> Amendment<'a> {
    pub(super) fn new(log: &'a Log, envelope: Envelope) -> Self {
        Self { log, states: States::new(log), envelope, now: log.clock().now() }
    }

    /// Gives how many were live.
    pub(super) async fn end_sessions(&self, streams: &[Stream], cause: &str) -> Result<u64, Error> {
        let end = |session: &Session| {
            let is_live = !session.ended && session.ends_at() > self.now;
            Vec::from_iter(is_live.then(|| SessionEvent::SessionEnded { cause: cause.into(), reason: None }))
        };
        self.amend(streams, end).await
    }

    /// Gives how many were live.
    pub(super) async fn end_grants(&self, streams: &[Stream], reason: RevocationReason) -> Result<u64, Error> {
        let end = |grant: &Grant| {
            let is_live = !grant.revoked && last_expiry(grant) > self.now;
            Vec::from_iter(is_live.then_some(GrantEvent::GrantRevoked { reason }))
        };
        self.amend(streams, end).await
    }

    /// Commits what `decide` makes of each stream that exists. Gives how many streams got an event.
    pub(super) async fn amend<E: Entity>(
        &self,
        streams: &[Stream],
        decide: impl Fn(&E) -> Vec<E::Event>,
    ) -> Result<u64, Error> {
        let writes = stream::iter(streams).map(|stream| self.write(stream, &decide));
        let writes: Vec<Option<Write>> = writes.buffered(CONCURRENT_FOLDS).try_collect().await?;
        let writes: Vec<Write> = writes.into_iter().flatten().collect();
        let count = writes.len() as u64;
        if count > 0 {
            self.commit(writes).await?;
        }
        Ok(count)
    }

    async fn write<E: Entity>(
        &self,
        stream: &Stream,
        decide: &impl Fn(&E) -> Vec<E::Event>,
    ) -> Result<Option<Write>, Error> {
        let Some(state) = self.states.of_stream::<E>(stream).await? else { return Ok(None) };
        let events = Some(decide(&state.entity)).filter(|events| !events.is_empty());
        let write = |events| actors::write(stream.clone(), Some(&*state), self.envelope.clone(), events, self.now);
        events.map(write).transpose()
    }

    pub(super) async fn commit(&self, writes: Vec<Write>) -> Result<u64, Error> {
        Ok(self.log.commit_one(Append { writes, consumes: Vec::new() }).await?.position)
    }
}
