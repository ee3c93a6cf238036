//! Stands in for archived events that this node cannot send, so that no reader takes `$all` for whole.

use annalist_events::{Error, EventId, FlowId, Outcome, Principal, clock, store::Stored};
use serde_json::{json, value::to_raw_value};

use crate::audit::history::EventView;

/// Its type and its stream. In KurrentDB, names that begin so are the store's own.
const NAME: &str = "$archived";

/// One event for each run of consecutive positions, at the last of them.
pub(super) fn notices(archived: &[Stored]) -> Result<Vec<EventView>, Error> {
    let runs = archived.chunk_by(|one, next| one.position + 1 == next.position);
    runs.map(|run| notice(&run[0], &run[run.len() - 1])).collect()
}

fn notice(first: &Stored, last: &Stored) -> Result<EventView, Error> {
    let id: EventId = last.id.parse().map_err(|_| Error::Tampered(format!("event {} has no id", last.position)))?;
    Ok(EventView {
        position: last.position,
        id,
        stream: NAME.into(),
        revision: 0,
        kind: NAME.to_owned(),
        time: clock::format(last.time()?),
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
        data: to_raw_value(&json!({ "first": first.position, "last": last.position }))?,
        erased: Vec::new(),
    })
}
