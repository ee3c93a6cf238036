//! An event as KurrentDB's clients get it: `data` is its data, and the rest of its view is its metadata.

use annalist_events::{Error, Time};
use serde_json::json;

use super::wire::{Content, ReadEvent, RecordedEvent, Uuid};
use crate::audit::history::EventView;

/// `created` counts in units of 100 ns.
const TICKS_PER_MICROSECOND: i64 = 10;

pub(super) fn of(mut event: EventView, wants_structured_id: bool) -> Result<Content, Error> {
    let data = std::mem::take(&mut event.data);
    let mut envelope = serde_json::to_value(&event)?;
    if let Some(fields) = envelope.as_object_mut() {
        fields.remove("data");
        fields.insert("$correlationId".into(), json!(event.correlation_id));
        fields.extend(event.causation_id.map(|id| ("$causationId".to_owned(), json!(id))));
    }
    let time: Time = event.time.parse().map_err(|_| Error::Format(format!("event {} has no time", event.position)))?;
    let metadata = [
        ("type", event.kind),
        ("content-type", "application/json".to_owned()),
        ("created", (time.timestamp_micros() * TICKS_PER_MICROSECOND).to_string()),
    ];
    let recorded = RecordedEvent {
        id: Some(Uuid::new(event.id.0, wants_structured_id)),
        stream: Some(event.stream.as_str().into()),
        revision: event.revision,
        prepare_position: event.position,
        commit_position: event.position,
        metadata: metadata.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
        custom_metadata: serde_json::to_vec(&envelope)?,
        data: data.get().into(),
    };
    Ok(Content::Event(ReadEvent { event: Some(recorded), commit_position: Some(event.position) }))
}
