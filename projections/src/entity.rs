//! An entity is the fold of its stream.

use std::{fmt::Display, ops::Deref};

use annalist_events::{Category, Envelope, Error, EventId, Recorded, Stream, key_id::Owner, store::Name};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub trait Entity: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {
    type Id: Display;
    type Event: Category;
    /// Whether `names` can be anything but empty.
    const HAS_NAMES: bool = false;

    /// The state after a stream's first event, or `None` if no stream can start with it.
    fn start(event: &Self::Event, recorded: &Recorded) -> Option<Self>;

    fn apply(&mut self, event: &Self::Event, recorded: &Recorded) -> Result<(), Error>;

    /// Fills in what every later event of this stream is about.
    fn describe(&self, envelope: &mut Envelope);

    /// Whose key seals its snapshots.
    fn owner(&self) -> Owner<'_>;

    /// The unique names that it holds.
    fn names(&self) -> Vec<Name> {
        Vec::new()
    }

    /// Roughly how much memory it takes.
    fn weight_bytes(&self) -> usize {
        2048
    }

    fn stream(id: &Self::Id) -> Stream {
        Stream::of::<Self::Event>(id)
    }
}

/// An entity as of one revision of its stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State<E> {
    pub revision: u64,
    pub last_event: EventId,
    pub entity: E,
}

impl<E: Entity> State<E> {
    /// One step of the fold. The live cache, a load and a replay all take this same step.
    pub fn fold(state: Option<Self>, recorded: &Recorded) -> Result<Self, Error> {
        let misplaced = || {
            Error::Format(format!(
                "event {} does not fit its place in its stream, or a newer version wrote it",
                recorded.position
            ))
        };
        let event = E::Event::of(&recorded.event).ok_or_else(misplaced)?;
        let entity = match state {
            None => E::start(event, recorded).ok_or_else(misplaced)?,
            Some(Self { mut entity, .. }) => entity.apply(event, recorded).map(|()| entity)?,
        };
        Ok(Self { revision: recorded.revision, last_event: recorded.id, entity })
    }
}

impl<E> Deref for State<E> {
    type Target = E;

    fn deref(&self) -> &E {
        &self.entity
    }
}
