//! The events of a restore. What the backup holds as live may since have been revoked, spent or erased.

use std::collections::BTreeSet;

use annalist_events::{
    Category, Envelope, Error, Principal, Stream, UserId,
    grant::{GrantEvent, RevocationReason},
    session::SessionEvent,
    store::Log,
    system::{self, SystemEvent},
};
use annalist_projections::{Entity, user::User};

use super::Fork;
use crate::{actors, audit::proof::amendment::Amendment, domain::erasure};

const PAGE: u64 = 1000;
const CAUSE: &str = "log_restored";

/// Its events name the `LogRestored` event as their cause.
pub(super) struct Aftermath<'a>(pub(super) Amendment<'a>);

impl<'a> Aftermath<'a> {
    /// Declares the restore.
    pub(super) async fn begin(log: &'a Log, fork: &Fork) -> Result<Self, Error> {
        let now = log.clock().now();
        let envelope = Envelope::new(Principal::System, None, now);
        let event = SystemEvent::LogRestored { checked: fork.checked.clone(), abandoned: fork.abandoned.clone() };
        let write = actors::onto(system::restores(), envelope.clone(), event, now);
        let envelope = Envelope { causation_id: write.events.first().map(|new| new.id), ..envelope };
        let amendment = Amendment::new(log, envelope);
        amendment.commit(vec![write]).await?;
        Ok(Self(amendment))
    }

    pub(super) async fn end_sessions(&self) -> Result<u64, Error> {
        self.in_pages::<SessionEvent>(async |streams| self.0.end_sessions(streams, CAUSE).await).await
    }

    pub(super) async fn end_grants(&self) -> Result<u64, Error> {
        let end = async |streams: &[Stream]| self.0.end_grants(streams, RevocationReason::LogRestored).await;
        self.in_pages::<GrantEvent>(end).await
    }

    /// Returns those whom the backup still held. A hold in it is no obstacle: it was lifted before they were erased.
    pub(super) async fn erase(&self, users: BTreeSet<UserId>) -> Result<Vec<UserId>, Error> {
        let erase = |user: &User| match user.erased {
            true => Vec::new(),
            false => erasure::erased(user, Some("repeated after a restore".into())),
        };
        let mut erased = Vec::new();
        for id in users {
            if self.0.amend(&[User::stream(&id)], erase).await? > 0 {
                erased.push(id);
            }
        }
        Ok(erased)
    }

    /// Those who were created after the backup. No event says that they were erased, and a file can bring them back.
    pub(super) async fn unknown(&self, users: &BTreeSet<UserId>) -> Result<Vec<UserId>, Error> {
        let mut unknown = Vec::new();
        for id in users {
            if self.0.log.read_stream(&User::stream(id), 0, 1).await?.is_empty() {
                unknown.push(*id);
            }
        }
        Ok(unknown)
    }

    /// Adds up what `work` makes of all the streams of a category.
    async fn in_pages<C: Category>(&self, work: impl AsyncFn(&[Stream]) -> Result<u64, Error>) -> Result<u64, Error> {
        let (mut after, mut count) = (None, 0);
        loop {
            let mut streams = self.0.log.streams::<C>(after.as_ref(), PAGE).await?;
            count += work(&streams).await?;
            after = streams.pop();
            if after.is_none() {
                return Ok(count);
            }
        }
    }
}
