//! Reads the next events for a receiver, each proved to be in the log, as OCSF records.

use annalist_events::{
    Error,
    store::{Access, Log, Stored, run_blocking},
};

use crate::{
    audit::history::{EventView, Record as _, escape_json, gap},
    outbound::stream::{Limits, Record},
};

async fn events(log: &Log, after: u64, limit: u64) -> Result<Vec<EventView>, Error> {
    let (archived, rows): (Vec<_>, Vec<_>) =
        log.read_proven(after, limit).await?.into_iter().partition(Stored::is_archived);
    let mut events = log.open_page(rows, Access::Personal, EventView::new).await?;
    events.extend(gap::archived(&archived)?);
    events.sort_by_key(|event| event.position);
    Ok(events)
}

/// A damaged event must not hold up those after it, which may be the ones that report it. So the batch is halved
/// until it is sound, or is that event alone.
async fn sound_events(log: &Log, after: u64, mut limit: u64) -> Result<Vec<EventView>, Error> {
    loop {
        match events(log, after, limit).await {
            Err(Error::Tampered(_) | Error::MissingKey(_)) if limit > 1 => limit /= 2,
            Err(error @ (Error::Tampered(_) | Error::MissingKey(_))) => {
                tracing::error!(%error, "a stream gets a notice in place of an event");
                return Ok(vec![gap::unreadable(after + 1, log.clock().now())?]);
            }
            read => return read,
        }
    }
}

fn record(event: &EventView, max_bytes: usize) -> Record {
    let mut ocsf = event.ocsf();
    let mut json = escape_json(&ocsf.to_string()).into_owned();
    if json.len() > max_bytes {
        ocsf["unmapped"].as_object_mut().map(|unmapped| unmapped.remove("data"));
        ocsf.as_object_mut().map(|record| record.remove("privileges"));
        (ocsf["metadata"]["is_truncated"], ocsf["metadata"]["untruncated_size"]) =
            (true.into(), json.len().div_ceil(1000).into());
        json = escape_json(&ocsf.to_string()).into_owned();
    }
    let (time, severity) = (event.time.parse().unwrap_or_default(), ocsf["severity_id"].as_u64().unwrap_or_default());
    Record { position: event.position, time, kind: event.kind.clone(), severity, json }
}

pub(super) async fn after(log: &Log, position: u64, limits: Limits) -> Result<Vec<Record>, Error> {
    let events = sound_events(log, position, limits.events).await?;
    run_blocking(events.len(), move || {
        let mut bytes = 0;
        let fits = |record: &Record| {
            bytes += record.json.len();
            bytes <= limits.batch_bytes || bytes == record.json.len()
        };
        events.iter().map(|event| record(event, limits.record_bytes)).take_while(fits).collect()
    })
    .await
}
