//! Routes for proving the log: its key, checkpoints, entries, proofs and evidence bundles.

use std::ops::{Range, RangeInclusive};

use actix_web::{HttpResponse, web::Bytes};
use annalist_events::merkle;
use annalist_projections::search::{Filter, Listing};
use base64::{Engine, engine::general_purpose::STANDARD};
use futures_util::TryStreamExt;
use serde_json::json;

use super::{Answer, Call, Route, route::PAGING};
use crate::{
    audit::{
        history::{self, EVENT_FILTERS, Query, Read},
        proof,
    },
    directory::Problem,
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/log/key", Prove, "Show the log's verifier key", key),
    route!(GET "/log/checkpoint", Prove, "Sign a checkpoint of all that is committed", checkpoint),
    route!(GET "/log/entries", Prove, "List the exact bytes of each event", entries).query(&[PAGING]),
    route!(GET "/log/inclusion", Prove, "Prove that an event is in the log", inclusion).query(&[&["position", "size"]]),
    route!(GET "/log/consistency", Prove, "Prove that the log extends an earlier state", consistency)
        .query(&[&["from", "to"]]),
    route!(GET "/log/evidence", Prove, "Download the evidence bundle of an event search", evidence)
        .query(&[EVENT_FILTERS]),
];

/// A page of entries ends early once it is this large, which is checked after each read of `ROWS_AT_ONCE`.
const FULL_PAGE_BYTES: usize = 8 << 20;
const ROWS_AT_ONCE: u64 = 100;

fn text(call: &Call, body: String) -> Answer {
    call.options([])?;
    Ok(HttpResponse::Ok().content_type("text/plain; charset=utf-8").body(body))
}

fn number(name: &str, text: Option<&str>, allowed: RangeInclusive<u64>) -> Result<Option<u64>, Problem> {
    let refusal =
        || Problem::invalid(format_args!("{name} must be a number from {} to {}", allowed.start(), allowed.end()));
    text.map(|text| text.parse().ok().filter(|number| allowed.contains(number)).ok_or_else(refusal)).transpose()
}

fn required(name: &str, text: Option<&str>, allowed: RangeInclusive<u64>) -> Result<u64, Problem> {
    number(name, text, allowed)?.ok_or_else(|| Problem::invalid(format_args!("{name} is missing")))
}

async fn key(call: Call) -> Answer {
    text(&call, format!("{}\n", call.runtime.log.verifier_key()))
}

async fn checkpoint(call: Call) -> Answer {
    text(&call, call.runtime.log.checkpoint())
}

async fn entries(call: Call) -> Answer {
    let (log, query) = (&call.runtime.log, Query::new(call.query.iter().cloned(), &[PAGING])?);
    let (committed, limit) = (log.head().size(), query.limit()?);
    let mut position = number("after", query.get("after"), 0..=committed)?.unwrap_or_default();
    let read = Read { action: "log.entries", query: &query, filter: &Filter::default() };
    read.record(&call.runtime, &call.envelope, position == committed).await?;
    let size = log.head().size();
    let end = size.min(position + limit);
    let mut entries = Vec::new();
    let mut bytes = 0;
    while position < end && bytes < FULL_PAGE_BYTES {
        for row in log.read_all(position, ROWS_AT_ONCE.min(end - position)).await? {
            let entry = STANDARD.encode(row.text()?);
            (position, bytes) = (row.position, bytes + entry.len());
            entries.push(entry);
        }
    }
    call.reply(&json!({"entries": entries, "next": (position < size).then_some(position)}))
}

async fn hashes(call: &Call, ranges: &[Range<u64>]) -> Answer {
    call.reply(&json!({"hashes": call.runtime.log.database().roots(ranges).await?}))
}

async fn inclusion(call: Call) -> Answer {
    let (committed, [position, size]) = (call.runtime.log.head().size(), call.options(["position", "size"])?);
    let size = number("size", size, 1..=committed)?.unwrap_or(committed);
    hashes(&call, &merkle::inclusion_ranges(required("position", position, 1..=size)? - 1, size)).await
}

async fn consistency(call: Call) -> Answer {
    let (committed, [from, to]) = (call.runtime.log.head().size(), call.options(["from", "to"])?);
    let to = number("to", to, 0..=committed)?.unwrap_or(committed);
    hashes(&call, &merkle::consistency_ranges(required("from", from, 0..=to)?, to)).await
}

async fn evidence(call: Call) -> Answer {
    let (runtime, query) = (&call.runtime, Query::new(call.query.iter().cloned(), &[EVENT_FILTERS])?);
    let (up_to, filter) = history::prepare(runtime, &query, Listing::Events).await?;
    Read { action: "log.evidence", query: &query, filter: &filter }.record(runtime, &call.envelope, false).await?;
    let lines = proof::bundle(runtime.search.clone(), filter, query.subject().into(), up_to).await?;
    let lines = lines.inspect_err(|error| tracing::error!(%error, "an evidence bundle was broken off"));
    let mut response = super::history::download(&call, &query, Listing::Events).await?;
    Ok(response.content_type("application/x-ndjson").streaming(lines.map_ok(Bytes::from)))
}
