//! SCIM over HTTP: who may call it, and how its answers are written.

use std::sync::Arc;

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
};
use annalist_events::UserId;
use annalist_projections::user::User;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::{
    Request,
    admin::{body, gate},
    problem,
};
use crate::{
    authn::administrator::record_refusal,
    directory::{Problem, ProblemKind},
    protocols::{
        oauth::BackChannelLogout,
        scim::{self, Error, Reply, Service},
    },
    runtime::{LiveRealm, Runtime},
};

const MEDIA_TYPE: &str = "application/scim+json";

/// What follows SCIM's own path, if this path within a realm is below it.
pub(super) fn below(path: &str) -> Option<&str> {
    path.strip_prefix(scim::PATH).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

async fn answer(
    runtime: &Arc<Runtime>,
    realm: &LiveRealm,
    request: &mut Request<'_>,
    path: &str,
) -> Result<Reply, Error> {
    let (caller, envelope) = gate::authenticate(runtime, request).await?;
    if !caller.may_provision(&realm.name) {
        record_refusal(runtime, request.method(), scim::PATH, envelope, realm.name.as_str()).await?;
        return Err(Problem::new(
            ProblemKind::Forbidden,
            "SCIM takes a named token with the role provisioner in this realm",
        )
        .into());
    }
    let body = request.body(body::MAX_BYTES).await.map_err(Problem::from)?;
    if body::count_values(&body) > body::MAX_VALUES {
        return Err(Problem::new(
            ProblemKind::TooLarge,
            format_args!("the body may hold {} JSON values", body::MAX_VALUES),
        )
        .into());
    }
    let decoded: Vec<_> =
        path.split('/').filter(|it| !it.is_empty()).map(|it| percent_decode_str(it).decode_utf8_lossy()).collect();
    let segments: Vec<&str> = decoded.iter().map(AsRef::as_ref).collect();
    let parameters = url::form_urlencoded::parse(request.http.query_string().as_bytes()).into_owned().collect();
    let (method, if_match) = (request.method(), request.header("if-match"));
    let before = match segments.last().and_then(|id| id.parse::<UserId>().ok()).filter(|_| method != "GET") {
        Some(id) => runtime.states.get::<User>(&id).await?.filter(|user| user.realm == realm.name),
        None => None,
    };
    let service = Service { runtime, realm, envelope: envelope.in_realm(&realm.name) };
    let reply = service.serve(&scim::Request { method, segments: &segments, parameters, body: &body, if_match }).await;
    if let Some(before) = before
        && runtime.states.get::<User>(&before.id).await?.is_some_and(|after| after.epoch != before.epoch)
    {
        BackChannelLogout(runtime.clone()).wait_for(before.id, before.revision + 1).await?;
    }
    reply
}

pub(super) async fn serve(
    runtime: &Arc<Runtime>,
    realm: &LiveRealm,
    request: &mut Request<'_>,
    path: &str,
) -> HttpResponse {
    let mut response = HttpResponse::Ok();
    response.insert_header((header::CACHE_CONTROL, "no-store"));
    let document: Value = match answer(runtime, realm, request, path).await {
        Ok(Reply::Done) => return response.status(StatusCode::NO_CONTENT).finish(),
        Ok(Reply::Document(document)) => document,
        Ok(Reply::Resource { document, meta, is_new }) => {
            for (name, member) in [(header::ETAG, "version"), (header::LOCATION, "location")] {
                if let Some(value) = meta[member].as_str() {
                    response.insert_header((name, value));
                }
            }
            if request.method() == "GET"
                && request.header("if-none-match").is_some_and(|tags| scim::has_version(tags, &meta["version"]))
            {
                return response.status(StatusCode::NOT_MODIFIED).finish();
            }
            response.status(if is_new { StatusCode::CREATED } else { StatusCode::OK });
            document
        }
        Err(error) => {
            let status = problem::status_of(error.problem.kind);
            if status == StatusCode::UNAUTHORIZED {
                response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
            }
            if let Some(seconds) = problem::retry_after_seconds(&error.problem) {
                response.insert_header((header::RETRY_AFTER, seconds));
            }
            response.status(status);
            error.document(status.as_u16())
        }
    };
    response.content_type(MEDIA_TYPE).body(document.to_string())
}
