//! What some events do to other rows, in the commit that writes them.

use super::{Prepared, archive, keyring::Keyring, snapshot, sql::Sql, time};
use crate::{
    Event, Time,
    archive::ARCHIVED,
    body::ERASURE,
    system::{EXPIRED, SystemEvent},
    user::UserEvent,
};

impl Prepared {
    pub(super) fn corrects_clock(&self) -> bool {
        let mut events = self.writes.iter().flat_map(|write| &write.events);
        events.next().is_some_and(|first| matches!(first.new.event, Event::System(SystemEvent::ClockCorrected { .. })))
    }

    /// The statements that follow from this append, whose last event is at position `last`.
    pub(super) fn consequences(&self, last: u64, now: Time) -> Vec<Sql> {
        let events = self.writes.iter().flat_map(|write| write.events.iter().map(move |event| (write, event)));
        let mut statements = Vec::new();
        for (position, (write, event)) in (1..=last).rev().zip(events.rev()) {
            match &event.new.event {
                Event::User(UserEvent::UserErased { .. }) => {
                    let Some(user) = write.stream.id() else { continue };
                    statements.extend(Keyring::destroy(user));
                    statements.push(snapshot::delete_of(user));
                }
                Event::System(SystemEvent::StreamsArchived { archive, .. }) => {
                    statements.extend(archive::strip(self.engine, position, archive));
                }
                Event::System(SystemEvent::PersonalDataExpired { keys, .. }) => {
                    statements.push(Keyring::expire(keys, position));
                    statements.push(snapshot::delete_of_owners(keys));
                }
                Event::System(SystemEvent::ClockCorrected { .. }) => statements.extend(time::redate_rows(now)),
                _ => {}
            }
        }
        statements
    }
}

/// Whether an event of this type takes away keys or streams, so that a cache may keep nothing from before it.
pub(super) fn outdates_caches(kind: &str) -> bool {
    [ERASURE, EXPIRED, ARCHIVED].contains(&kind)
}
