//! A command: a typed message that one entity's actor decides on that entity's current state.

use annalist_events::Time;
use annalist_projections::Entity;

use super::live::Hosted;
use crate::domain::Decision;

/// The decision on a command: events of its entity, and its reply or a refusal.
pub type Decided<C> = Decision<<<C as Command>::Entity as Entity>::Event, <C as Command>::Reply>;

pub trait Command: Send + Sync + 'static {
    type Entity: Hosted;
    type Reply: Send + 'static;

    /// `state` is `None` if the stream has no events yet. This must be pure, since it runs again after a conflict.
    fn decide(&self, state: Option<&Self::Entity>, now: Time) -> Decided<Self>;
}
