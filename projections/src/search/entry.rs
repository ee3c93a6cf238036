//! What the tables need of an event, whether it was read from the log or has just been written.

use std::borrow::Cow;

use annalist_events::{
    Envelope, Error, Event, Outcome, Recorded, Stream, Time, archive::ARCHIVED, body::Opened, system::EXPIRED,
};

pub(super) struct Entry {
    pub(super) position: u64,
    pub(super) time: Time,
    pub(super) stream: Stream,
    pub(super) kind: Cow<'static, str>,
    pub(super) outcome: Outcome,
    pub(super) envelope: Envelope,
    /// Only for the few types whose data the tables look at.
    pub(super) event: Option<Box<Event>>,
}

fn needs_data(kind: &str) -> bool {
    kind.starts_with("Login") || [ARCHIVED, EXPIRED].contains(&kind)
}

impl Entry {
    pub(super) fn read(opened: Opened) -> Result<Self, Error> {
        let event = needs_data(&opened.body.kind).then(|| opened.event().map(Box::new)).transpose()?;
        let (envelope, body) = (opened.envelope()?, opened.body);
        let (position, time, outcome) = (body.position, body.time, body.outcome);
        Ok(Self { position, time, stream: body.stream, kind: body.kind.into(), outcome, envelope, event })
    }

    pub(super) fn written(recorded: &Recorded) -> Self {
        let description = recorded.event.description();
        Self {
            position: recorded.position,
            time: recorded.time,
            stream: recorded.stream.clone(),
            kind: description.name.into(),
            outcome: description.outcome,
            envelope: recorded.envelope.clone(),
            event: needs_data(description.name).then(|| recorded.event.clone().into()),
        }
    }
}
