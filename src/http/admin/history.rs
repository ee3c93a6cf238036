//! Routes for searching, summarising and exporting the trail.

use actix_web::{HttpResponse, http::header, web::Bytes};
use annalist_projections::search::Listing;
use futures_util::TryStreamExt;

use super::{Answer, Call, Route};
use crate::{
    admin::Problem,
    audit::history::{self, EVENT_FILTERS, FINDING_FILTERS, LOGIN_FILTERS, Query},
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/events", History, "Search events", events),
    route!(GET "/events/export", History, "Export events", export_events),
    route!(GET "/realms/{realm}/logins", History, "Search login history", logins),
    route!(GET "/realms/{realm}/logins/summary", History, "Count logins by any of their fields", summary),
    route!(GET "/realms/{realm}/logins/dormant", History, "List accounts that have not signed in lately", dormant),
    route!(GET "/realms/{realm}/logins/export", History, "Export login history", export_logins),
    route!(GET "/realms/{realm}/findings", History, "List findings, or replay the detection rules", findings),
];

const PAGING: &[&str] = &["limit", "after"];

async fn in_realm(call: &Call, allowed: &[&[&'static str]]) -> Result<Query, Problem> {
    Ok(Query::new(call.query.clone(), allowed)?.with("realm", call.site().await?.name.as_str()))
}

async fn in_any_realm(call: &Call, allowed: &[&[&'static str]]) -> Result<Query, Problem> {
    let query = Query::new(call.query.clone(), allowed)?;
    if let Some(realm) = query.get("realm") {
        call.site_named(realm).await?;
    }
    Ok(query)
}

async fn events(call: Call) -> Answer {
    let query = in_any_realm(&call, &[EVENT_FILTERS, PAGING, &["order"]]).await?;
    call.reply(&history::events(&call.app, &call.envelope, &query).await?)
}

async fn logins(call: Call) -> Answer {
    let query = in_realm(&call, &[LOGIN_FILTERS, PAGING]).await?;
    call.reply(&history::logins(&call.app, &call.envelope, &query).await?)
}

async fn summary(call: Call) -> Answer {
    let query = in_realm(&call, &[LOGIN_FILTERS, &["by", "limit"]]).await?;
    call.reply(&history::summary(&call.app, &call.envelope, &query).await?)
}

async fn dormant(call: Call) -> Answer {
    let query = in_realm(&call, &[&["since", "tz"], PAGING]).await?;
    call.reply(&history::dormant(&call.app, &call.envelope, &query).await?)
}

async fn findings(call: Call) -> Answer {
    let query = in_realm(&call, &[FINDING_FILTERS, PAGING]).await?;
    call.reply(&history::findings(&call.app, &call.envelope, &query).await?)
}

async fn export_events(call: Call) -> Answer {
    export(&call, &in_any_realm(&call, &[EVENT_FILTERS, &["format"]]).await?, Listing::Events).await
}

async fn export_logins(call: Call) -> Answer {
    export(&call, &in_realm(&call, &[LOGIN_FILTERS, &["format"]]).await?, Listing::Logins).await
}

/// An error in mid-stream breaks the connection off, so that a partial file never passes for a whole one.
async fn export(call: &Call, query: &Query, listing: Listing) -> Answer {
    let (format, pieces) = history::download(&call.app, &call.envelope, query, listing).await?;
    let name = if listing == Listing::Events { "events" } else { "logins" };
    Ok(HttpResponse::Ok()
        .content_type(format.media_type())
        .insert_header((header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.{}\"", format.name())))
        .streaming(pieces.map_ok(Bytes::from).inspect_err(|error| tracing::error!(%error, "an export broke off"))))
}
