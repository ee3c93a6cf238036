//! The admin API: one table of routes, behind one check of the caller.

/// A row of a route table: `route!(GET "/realms/{realm}", Inspect, "Show a realm", show)`.
macro_rules! route {
    ($method:ident $path:literal, $right:ident, $summary:literal, $handler:path) => {
        $crate::http::admin::Route {
            method: stringify!($method),
            path: $path,
            right: $crate::http::admin::Right::$right,
            summary: $summary,
            handler: |call| Box::pin($handler(call)),
        }
    };
}

mod call;
mod clients;
mod history;
mod import;
mod investigation;
mod keys;
mod privacy;
mod proof;
mod realms;
mod users;

use std::sync::Arc;

use actix_web::{
    HttpResponse,
    http::{
        StatusCode,
        header::{self, HeaderName, HeaderValue},
    },
};
use annalist_events::{Actor, Envelope, attempt::AttemptEvent};
use futures_util::future::LocalBoxFuture;
use percent_encoding::percent_decode_str;
use serde_json::json;

pub use self::call::Call;
use super::{Request, request::Unread};
use crate::{
    admin::Problem,
    app::{App, Budget},
};

const MAX_BODY_BYTES: usize = 4 * 1024 * 1024;
/// What the log calls the token of `ANNALIST_ADMIN_TOKEN`.
const BOOTSTRAP: &str = "bootstrap";

pub type Answer = Result<HttpResponse, Problem>;

/// What a route does, and so what its caller must be allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// Search events and login history.
    History,
    /// Read accounts, clients and settings, and replay them.
    Inspect,
    /// Read the whole log and its proofs.
    Prove,
    /// Contain and release.
    Respond,
    Administer,
}

impl Right {
    fn changes_state(self) -> bool {
        matches!(self, Self::Respond | Self::Administer)
    }
}

pub struct Route {
    pub method: &'static str,
    /// Below `/admin/v1`. A segment in braces is a parameter.
    pub path: &'static str,
    pub right: Right,
    pub summary: &'static str,
    pub handler: fn(Call) -> LocalBoxFuture<'static, Answer>,
}

pub fn routes() -> impl Iterator<Item = &'static Route> {
    let tables = [
        realms::ROUTES,
        users::ROUTES,
        import::ROUTES,
        clients::ROUTES,
        keys::ROUTES,
        history::ROUTES,
        investigation::ROUTES,
        privacy::ROUTES,
        proof::ROUTES,
    ];
    tables.into_iter().flatten()
}

impl Route {
    fn parameters(&self, path: &str) -> Option<Vec<(&'static str, String)>> {
        let (mut given, mut found) = (path.split('/'), Vec::new());
        for expected in self.path.split('/') {
            match (expected.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')), given.next()?) {
                (Some(_), "") => return None,
                (Some(name), value) => found.push((name, percent_decode_str(value).decode_utf8_lossy().into_owned())),
                (None, value) => (value == expected).then_some(())?,
            }
        }
        given.next().is_none().then_some(found)
    }
}

async fn authenticate(app: &App, request: &Request<'_>) -> Result<Envelope, Problem> {
    let envelope = |actor| Envelope::new(actor, Some(request.origin.clone()), app.now());
    let token = request.header("authorization").and_then(|value| value.split_once(' '));
    let token = token.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    let (token, budget) = (token.unwrap_or_default(), Budget::new(None, request.origin.ip, "admin_token"));
    if token.is_empty() {
        return Err(Problem::new(401, "send the admin token as Authorization: Bearer"));
    }
    if !app.config.read_only && app.refusals.throttles(&budget).is_some() {
        return Err(Problem::new(429, "too many wrong tokens have come from this address; try again in ten minutes"));
    }
    if app.config.admin_token.matches(token) {
        return Ok(envelope(Actor::AdminToken(BOOTSTRAP.into())));
    }
    if !app.config.read_only {
        app.refusals.record(&budget, envelope(Actor::Anonymous), AttemptEvent::AdminAuthenticationFailed {}).await?;
    }
    Err(Problem::new(401, "the admin token is not valid"))
}

async fn answer(app: &Arc<App>, request: &mut Request<'_>, path: &str) -> Answer {
    app.log.catch_up().await?;
    let envelope = authenticate(app, request).await?;
    let mut fitting: Vec<_> = routes().filter_map(|route| Some((route, route.parameters(path)?))).collect();
    // A fixed word goes before a parameter that could be anything.
    fitting.sort_by_key(|(_, parameters)| parameters.len());
    let Some(index) = fitting.iter().position(|(route, _)| route.method == request.method()) else {
        let methods: Vec<&str> = fitting.iter().map(|(route, _)| route.method).collect();
        return match methods.join(", ") {
            none if none.is_empty() => Err(Problem::not_found("such route in the admin API")),
            methods => {
                let mut response = respond(&Problem::new(405, format_args!("this route takes {methods}")));
                HeaderValue::try_from(methods)
                    .map(|methods| response.headers_mut().insert(header::ALLOW, methods))
                    .ok();
                Ok(response)
            }
        };
    };
    let (route, parameters) = fitting.swap_remove(index);
    if app.config.read_only && route.right.changes_state() {
        return Err(Problem::new(403, "this server reads a copy of the store, and changes nothing"));
    }
    let body = request.body(MAX_BODY_BYTES).await.map_err(|Unread(status, why)| Problem::new(status, why))?;
    let query = url::form_urlencoded::parse(request.http.query_string().as_bytes()).into_owned().collect();
    (route.handler)(Call { app: app.clone(), envelope, parameters, query, body }).await
}

fn respond(problem: &Problem) -> HttpResponse {
    let status = StatusCode::from_u16(problem.status).unwrap_or(StatusCode::BAD_REQUEST);
    let mut body = json!({ "type": "about:blank", "title": status.canonical_reason(), "status": problem.status, "detail": problem.detail });
    if let Some(field) = &problem.field {
        body["field"] = field.as_str().into();
    }
    let mut response = HttpResponse::build(status);
    match problem.status {
        401 => response.insert_header((header::WWW_AUTHENTICATE, "Bearer")),
        429 => response.insert_header((header::RETRY_AFTER, 600)),
        503 => response.insert_header((header::RETRY_AFTER, 1)),
        _ => &mut response,
    };
    response.content_type("application/problem+json").body(body.to_string())
}

pub(super) async fn serve(app: &Arc<App>, request: &mut Request<'_>, path: &str) -> HttpResponse {
    let mut response = answer(app, request, path).await.unwrap_or_else(|problem| respond(&problem));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if app.config.read_only {
        response.headers_mut().insert(HeaderName::from_static("annalist-copy"), app.log.head().size().into());
    }
    response
}
