//! Stands in for events that this node cannot send, so that no reader takes what it gets for whole.

use annalist_events::{Error, EventId, FlowId, Outcome, Principal, Time, clock, store::Stored};
use serde_json::{json, value::to_raw_value};

use super::EventView;

/// Each is a notice's type and its stream. In KurrentDB, names that begin so are the store's own.
const ARCHIVED: &str = "$archived";
const UNREADABLE: &str = "$unreadable";

/// One event for each run of consecutive positions, at the last of them.
pub fn archived(rows: &[Stored]) -> Result<Vec<EventView>, Error> {
    let of_run = |run: &[Stored]| {
        let (first, last) = (&run[0], &run[run.len() - 1]);
        let id = last.id.parse().map_err(|_| Error::Tampered(format!("event {} has no id", last.position)))?;
        notice(ARCHIVED, [first.position, last.position], id, last.time()?)
    };
    rows.chunk_by(|one, next| one.position + 1 == next.position).map(of_run).collect()
}

/// For an event that is missing or was altered. Nothing of its row is believed.
pub fn unreadable(position: u64, now: Time) -> Result<EventView, Error> {
    Ok(EventView { outcome: Outcome::Failure, ..notice(UNREADABLE, [position; 2], EventId::new(now), now)? })
}

fn notice(name: &str, [first, last]: [u64; 2], id: EventId, time: Time) -> Result<EventView, Error> {
    Ok(EventView {
        position: last,
        id,
        stream: name.into(),
        revision: 0,
        kind: name.to_owned(),
        time: clock::format(time),
        realm: None,
        outcome: Outcome::Success,
        actor: Principal::System,
        user_id: None,
        client_id: None,
        session_id: None,
        correlation_id: FlowId(id.0),
        causation_id: None,
        ip: None,
        user_agent: None,
        device_id: None,
        data: to_raw_value(&json!({ "first": first, "last": last }))?,
        erased: Vec::new(),
    })
}
