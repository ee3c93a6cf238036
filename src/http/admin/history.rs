//! Routes for searching, summarising and exporting the trail.

use std::collections::BTreeSet;

use actix_web::{HttpResponse, HttpResponseBuilder, http::header, web::Bytes};
use annalist_events::RealmName;
use annalist_projections::search::Listing;
use futures_util::TryStreamExt;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Answer, Call, Right, Route, route::PAGING};
use crate::{
    audit::{
        history::{self, EVENT_FILTERS, GROUPING, LOGIN_FILTERS, Query, browsing, summaries},
        report, unused,
    },
    directory::{Problem, ProblemKind, administrators::require},
    domain::{ValidationError, settings},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/events", History, "Search events", events).for_any_realm().query(EVENTS),
    route!(GET "/events/summary", History, "Count events by any of their indexed fields", event_summary)
        .for_any_realm()
        .query(EVENT_SUMMARY),
    route!(GET "/events/at", History, "Show the events at up to 1000 positions", events_at)
        .for_any_realm()
        .query(&[&["realm", POSITIONS]]),
    route!(GET "/events/export", History, "Export events", export_events).for_any_realm().query(EVENT_EXPORT),
    route!(GET "/realms/{realm}/logins", History, "Search login history", logins).query(LOGINS),
    route!(GET "/realms/{realm}/logins/summary", History, "Count logins by any of their fields", summary)
        .query(SUMMARY),
    route!(GET "/realms/{realm}/logins/dormant", History, "List accounts that have not signed in lately", dormant)
        .query(DORMANT),
    route!(GET "/realms/{realm}/logins/export", History, "Export login history", export_logins).query(LOGIN_EXPORT),
    route!(GET "/realms/{realm}/unused", Review, "List clients, secrets and roles that are not in use", unused)
        .query(SINCE)
        .gives::<unused::Unused>(),
    route!(GET "/realms/{realm}/report", Review, "Make a period's audit report, as HTML", audit_report).query(PERIOD),
];

const EVENTS: &[&[&str]] = &[EVENT_FILTERS, PAGING, &["order"]];
const POSITIONS: &str = "positions";
const EVENT_SUMMARY: &[&[&str]] = &[EVENT_FILTERS, PAGING, GROUPING];
const EVENT_EXPORT: &[&[&str]] = &[EVENT_FILTERS, &["format"]];
const LOGINS: &[&[&str]] = &[LOGIN_FILTERS, PAGING];
const LOGIN_EXPORT: &[&[&str]] = &[LOGIN_FILTERS, &["format"]];
const SUMMARY: &[&[&str]] = &[LOGIN_FILTERS, PAGING, GROUPING];
const PERIOD: &[&[&str]] = &[&["since", "until", "tz"]];
const SINCE: &[&[&str]] = &[&["since", "tz"]];
const DORMANT: &[&[&str]] = &[&["since", "tz"], PAGING];

/// The realms whose people the caller may know by name.
async fn known_realms(call: &Call) -> Result<Vec<RealmName>, Problem> {
    let realms = call.runtime.realms.current().await?;
    let knows =
        |realm: &RealmName| call.caller.may(Right::Inspect, Some(realm)) || !call.caller.sees_pseudonyms(Some(realm));
    Ok(realms.all().map(|realm| realm.name.clone()).filter(knows).collect())
}

/// A search by name or address would tie a pseudonym to its person.
async fn as_seen_by(call: &Call, mut query: Query) -> Result<Query, Problem> {
    query.is_global = call.caller.may(Right::History, None);
    if !call.caller.sees_pseudonyms(query.get("realm").map(RealmName::from).as_ref()) {
        return Ok(query.knowing(known_realms(call).await?));
    }
    match ["user", "username", "actor", "ip", "device_id"].into_iter().find(|name| query.get(name).is_some()) {
        Some(name) => {
            Err(Problem::new(ProblemKind::Forbidden, format_args!("a pseudonymised analyst cannot search by {name}")))
        }
        None => Ok(query.pseudonymised()),
    }
}

pub(super) async fn in_realm(call: &Call, allowed: &[&[&'static str]]) -> Result<Query, Problem> {
    as_seen_by(call, Query::new(call.query.clone(), allowed)?.with("realm", call.realm().await?.name.as_str())).await
}

async fn in_any_realm(call: &Call, allowed: &[&[&'static str]]) -> Result<Query, Problem> {
    let mut query = Query::new(call.query.clone(), allowed)?;
    let realm = query.get("realm").map(RealmName::from).or(call.caller.only_realm(Right::History).cloned());
    require(&call.caller, Right::History, realm.as_ref())?;
    if let Some(realm) = realm {
        query = query.with("realm", call.realm_named(realm.as_str()).await?.name.as_str());
    }
    as_seen_by(call, query).await
}

async fn events(call: Call) -> Answer {
    let query = in_any_realm(&call, EVENTS).await?;
    with_names(&call, &history::events(&call.runtime, &call.envelope, &query).await?).await
}

/// The answer, with the `usernames` of the people in its lists, as far as the caller may know them. A pseudonym is
/// nobody's id, so it gets none.
pub(super) async fn with_names(call: &Call, answer: &impl Serialize) -> Answer {
    let mut object = settings::object_of(answer);
    let rows = object.values().filter_map(Value::as_array).flatten();
    let names = history::names(&call.runtime.states, &known_realms(call).await?, rows).await?;
    object.extend(settings::object_of(&names));
    call.reply(&object)
}

async fn event_summary(call: Call) -> Answer {
    let query = in_any_realm(&call, EVENT_SUMMARY).await?;
    with_names(&call, &summaries::of_events(&call.runtime, &call.envelope, &query).await?).await
}

async fn events_at(mut call: Call) -> Answer {
    let [_, listed] = call.options(["realm", POSITIONS])?;
    let positions: Option<BTreeSet<u64>> = listed.and_then(|list| list.split(',').map(|it| it.parse().ok()).collect());
    let positions = positions.filter(|positions| positions.len() <= browsing::MAX_POSITIONS).ok_or_else(|| {
        ValidationError::new(POSITIONS, format_args!("must list 1 to {} numbers, like 4,8,15", browsing::MAX_POSITIONS))
    })?;
    // The list can be longer than a filter may.
    call.query.retain(|(name, _)| name != POSITIONS);
    let query = in_any_realm(&call, &[&["realm"]]).await?;
    let events = browsing::events_by_position(&call.runtime, &call.envelope, &query, positions).await?;
    with_names(&call, &json!({ "events": events })).await
}

async fn logins(call: Call) -> Answer {
    let query = in_realm(&call, LOGINS).await?;
    with_names(&call, &history::logins(&call.runtime, &call.envelope, &query).await?).await
}

async fn summary(call: Call) -> Answer {
    let query = in_realm(&call, SUMMARY).await?;
    let summary = summaries::of_logins(&call.runtime, &call.envelope, &query).await?;
    let names_people = summary.rows.first().is_some_and(|row| row.contains_key("user_id") || row.contains_key("user"));
    if names_people { with_names(&call, &summary).await } else { call.reply(&summary) }
}

async fn dormant(call: Call) -> Answer {
    let query = in_realm(&call, DORMANT).await?;
    call.reply(&history::dormant(&call.runtime, &call.envelope, &query).await?)
}

async fn unused(call: Call) -> Answer {
    let (query, realm) = (in_realm(&call, SINCE).await?, call.realm().await?);
    let is_global = call.caller.may(Right::Review, None);
    with_names(&call, &unused::list(&call.runtime, &realm, &call.envelope, &query, is_global).await?).await
}

/// A download, so that it never runs as one of our own pages.
async fn audit_report(call: Call) -> Answer {
    let reader =
        report::Reader { known_realms: known_realms(&call).await?, is_global: call.caller.may(Right::Review, None) };
    let html = report::make(&call.runtime, &call.envelope, &in_realm(&call, PERIOD).await?, &reader).await?;
    let disposition = format!("attachment; filename=\"{}-audit-report.html\"", call.realm().await?.name);
    Ok(HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_DISPOSITION, disposition))
        .body(html))
}

async fn export_events(call: Call) -> Answer {
    export(&call, &in_any_realm(&call, EVENT_EXPORT).await?, Listing::Events).await
}

async fn export_logins(call: Call) -> Answer {
    export(&call, &in_realm(&call, LOGIN_EXPORT).await?, Listing::Logins).await
}

/// The start of a download, which says if archived events are missing from it.
pub(super) async fn download(call: &Call, query: &Query, listing: Listing) -> Result<HttpResponseBuilder, Problem> {
    let (archived, mut response) = (history::archived_header(&call.runtime, query, listing).await?, HttpResponse::Ok());
    if let Some(header) = archived {
        response.insert_header(header);
    }
    Ok(response)
}

/// An error in mid-stream breaks the connection off, so that a partial file never passes for a whole one.
async fn export(call: &Call, query: &Query, listing: Listing) -> Answer {
    let (format, pieces) = history::download(&call.runtime, &call.envelope, query, listing).await?;
    let name = if listing == Listing::Events { "events" } else { "logins" };
    Ok(download(call, query, listing)
        .await?
        .content_type(format.media_type())
        .insert_header((header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.{}\"", format.name())))
        .streaming(pieces.map_ok(Bytes::from).inspect_err(|error| tracing::error!(%error, "an export broke off"))))
}
