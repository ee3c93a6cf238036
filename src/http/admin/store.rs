//! Routes about archives and the store.

use annalist_events::{Error, clock, store::Stored, system};
use serde_json::{Value, json};

use super::{Answer, Call, Route, route::PAGING};

pub const ROUTES: &[Route] =
    &[route!(GET "/log/archives", Prove, "List the archive files that retention has made", archives).query(&[PAGING])];

fn describe(row: &Stored) -> Result<Value, Error> {
    let archive = row.manifest()?;
    Ok(json!({
        "position": row.position,
        "time": clock::format(row.time()?),
        "file": archive.file,
        "digest": archive.digest,
        "events": archive.events(),
        "first": archive.positions.first().map(|[first, _]| first),
        "last": archive.positions.last().map(|[_, last]| last),
    }))
}

async fn archives(call: Call) -> Answer {
    let [limit, after] = call.options(["limit", "after"])?;
    let (limit, from) = (Call::limit(limit)?, Call::position(after)?.map_or(0, |revision| revision + 1));
    let rows = call.runtime.log.read_stream(&system::archives(), from, limit as u64 + 1).await?;
    let next = rows.get(limit).map(|row| row.revision - 1);
    let archives = rows.iter().take(limit).map(describe).collect::<Result<Vec<_>, _>>()?;
    call.reply(&json!({"archives": archives, "next": next}))
}
