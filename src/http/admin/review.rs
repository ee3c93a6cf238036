//! The route of the access review.

use actix_web::{HttpResponse, http::header, web::Bytes};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;

use super::{Answer, Call, Right, Route, history::with_names, route::PAGING};
use crate::{
    admin::review::{self, Review, Row},
    audit::{
        history::{Query, one_of},
        investigation::Moment,
    },
    directory::Problem,
    domain::settings,
};

pub(super) const ROUTES: &[Route] =
    &[route!(GET "/realms/{realm}/access-review", Review, "Say who could enter what, as of a moment", show)
        .query(PARAMETERS)
        .lists::<Row>("rows")];

const PARAMETERS: &[&[&str]] = &[&["at", "tz", "format"], PAGING];

async fn show(call: Call) -> Answer {
    let (realm, query) = (call.realm().await?, Query::new(call.query.clone(), PARAMETERS)?);
    let is_csv = one_of("format", query.get("format").unwrap_or("json"), &["json", "csv"], |it| it)? == "csv";
    let (after, limit) = (Call::position(query.get("after"))?.unwrap_or_default(), query.limit()?);
    if is_csv && after > 0 {
        return Err(Problem::invalid("CSV has all the rows, so it takes no after"));
    }
    let at = Moment::parse(&call.runtime.log, "at", query.get("at"), query.zone()?).await?;
    call.runtime.projector.wait().await?;
    let review =
        Review::open(call.runtime.store.clone(), &realm.name, at, call.caller.may(Right::Review, None)).await?;
    call.record_read("access_review", Some(&realm.name), None, settings::object_of(&json!({ "at": at }))).await?;
    if is_csv {
        return Ok(csv(review, at, limit));
    }
    let (rows, next) = review.page(after, limit).await?;
    with_names(&call, &json!({ "realm": realm.name, "as_of": at, "rows": rows, "next": next })).await
}

/// An error in mid-stream breaks the connection off, so that a partial file never passes for a whole one.
fn csv(review: Review, at: Moment, limit: u64) -> HttpResponse {
    let pages = stream::try_unfold((review, Some(0)), move |(review, after)| async move {
        let Some(after) = after else { return Ok::<_, Problem>(None) };
        let (rows, next) = review.page(after, limit).await?;
        Ok(Some((review::csv_lines(&rows, at), (review, next))))
    });
    let pieces = stream::iter([Ok(review::csv_heading())]).chain(pages);
    HttpResponse::Ok()
        .content_type("text/csv; charset=utf-8")
        .insert_header((header::CONTENT_DISPOSITION, "attachment; filename=\"access-review.csv\""))
        .streaming(pieces.try_filter(|piece| std::future::ready(!piece.is_empty())).map_ok(Bytes::from))
}
