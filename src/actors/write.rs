//! Turns decided events into a write: their ids, their envelopes, and the names that they claim or release.

use annalist_events::{
    Category, Envelope, Error, Event, EventId, Recorded, Stream, Time,
    store::{Expected, Name, NewEvent, Write},
};
use annalist_projections::{Entity, State};

/// Each event is caused by the one before it.
fn chain(envelope: Envelope, events: impl IntoIterator<Item = Event>, now: Time) -> Vec<NewEvent> {
    let mut cause = envelope.causation_id;
    let link = |event| {
        let id = EventId::new(now);
        NewEvent { id, envelope: Envelope { causation_id: cause.replace(id), ..envelope.clone() }, event }
    };
    events.into_iter().map(link).collect()
}

/// Events that were decided on `state`, and hold only if the stream is still there.
pub fn write<E: Entity>(
    stream: Stream,
    state: Option<&State<E>>,
    mut envelope: Envelope,
    events: Vec<E::Event>,
    now: Time,
) -> Result<Write, Error> {
    if let Some(state) = state {
        state.describe(&mut envelope);
        envelope.causation_id = envelope.causation_id.or(Some(state.last_event));
    }
    let expected = state.map_or(Expected::NoStream, |state| Expected::Revision(state.revision));
    let mut write = Write::new(stream, expected, chain(envelope, events.into_iter().map(Into::into), now));
    if E::HAS_NAMES {
        let mut after = state.cloned();
        for new in &mut write.events {
            let (NewEvent { id, envelope, event }, stream) = (new.clone(), write.stream.clone());
            let recorded = Recorded { position: 0, id, stream, revision: 0, time: now, envelope, event };
            after.insert(State::fold(after.clone(), &recorded)?).describe(&mut new.envelope);
        }
        let [old, new] = [state, after.as_ref()].map(|state| state.map(|state| state.names()).unwrap_or_default());
        let only_in = |one: &[Name], other: &[Name]| one.iter().filter(|name| !other.contains(name)).cloned().collect();
        (write.claims, write.releases) = (only_in(&new, &old), only_in(&old, &new));
    }
    Ok(write)
}

/// An event that rests on no state, in a stream of its own.
pub fn alone<C: Category>(envelope: Envelope, event: C, now: Time) -> Write {
    let id = EventId::new(now);
    Write::new(Stream::of::<C>(id), Expected::NoStream, vec![NewEvent { id, envelope, event: event.into() }])
}

/// Events that were decided on a stream that is no entity's.
pub fn after<C: Category>(stream: Stream, expected: Expected, envelope: Envelope, events: Vec<C>, now: Time) -> Write {
    Write::new(stream, expected, chain(envelope, events.into_iter().map(Into::into), now))
}

/// An event that rests on no state, at the end of a stream.
pub fn onto(stream: Stream, envelope: Envelope, event: impl Into<Event>, now: Time) -> Write {
    Write::new(stream, Expected::Any, chain(envelope, [event.into()], now))
}
