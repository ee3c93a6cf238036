//! The admin API: one table of routes, behind one check of the caller.

/// A row of a route table: `route!(GET "/realms/{realm}", Inspect, "Show a realm", show)`. The methods of `Route` add
/// what it takes and gives.
macro_rules! route {
    ($method:ident $path:expr, $right:ident, $summary:expr, $handler:path) => {
        $crate::http::admin::Route::new(
            stringify!($method),
            $path,
            $crate::http::admin::Right::$right,
            $summary,
            |call| Box::pin($handler(call)),
        )
    };
}

mod administrators;
mod approvals;
mod assignments;
pub mod body;
mod call;
mod clients;
mod console;
mod definitions;
mod directories;
mod eid;
mod findings;
pub(super) mod gate;
mod history;
mod import;
mod investigation;
mod keys;
mod openapi;
mod policies;
mod privacy;
mod proof;
mod realms;
mod review;
mod route;
mod router;
mod sessions;
mod store;
mod streams;
mod users;
mod waiting;

use std::sync::Arc;

use actix_web::{
    HttpResponse,
    http::header::{self, HeaderName, HeaderValue},
    web::Bytes,
};
use annalist_events::Envelope;

use self::router::Found;
pub use self::{call::Call, route::Route};
use super::{Request, problem::respond};
pub use crate::domain::administrator::Right;
use crate::{
    authn,
    directory::{Problem, ProblemKind},
    domain::{administrator::Caller, revision},
    runtime::Runtime,
};

pub type Answer = Result<HttpResponse, Problem>;

pub fn routes() -> impl Iterator<Item = &'static Route> {
    let tables = [
        realms::ROUTES,
        users::ROUTES,
        assignments::ROUTES,
        import::ROUTES,
        clients::ROUTES,
        keys::ROUTES,
        history::ROUTES,
        findings::ROUTES,
        investigation::ROUTES,
        privacy::ROUTES,
        proof::ROUTES,
        policies::ROUTES,
        definitions::ROUTES,
        definitions::SECRET_ROUTES,
        directories::ROUTES,
        sessions::ROUTES,
        administrators::ROUTES,
        approvals::ROUTES,
        review::ROUTES,
        console::ROUTES,
        eid::ROUTES,
        store::ROUTES,
        streams::ROUTES,
        openapi::ROUTES,
    ];
    tables.into_iter().flatten()
}

/// `visitor` is who the console has found to be calling. Without one, the request must bear a token.
async fn answer(runtime: &Arc<Runtime>, request: &mut Request<'_>, path: &str, visitor: Option<Caller>) -> Answer {
    let is_from_console = visitor.is_some();
    let (caller, envelope) = match visitor {
        Some(caller) => (caller.clone(), Envelope::new(caller.actor, Some(request.origin.clone()), runtime.now())),
        None => {
            runtime.log.catch_up().await?;
            gate::authenticate(runtime, request).await?
        }
    };
    let Some(Found { route, parameters, .. }) = router::find(request.method(), path) else {
        return unrouted(&router::methods(path).join(", "));
    };
    if runtime.config.read_only && route.right.changes_state() {
        return Err(Problem::new(ProblemKind::Forbidden, "this server reads a copy of the store, and changes nothing"));
    }
    let query: Vec<_> = url::form_urlencoded::parse(request.http.query_string().as_bytes()).into_owned().collect();
    let call = Call {
        runtime: runtime.clone(),
        caller,
        envelope: envelope.clone(),
        is_from_console,
        finds_removed: route.finds_removed,
        parameters,
        query,
        body: Bytes::new(),
        if_match: None,
    };
    let realm = call.parameter("realm").to_owned();
    let answer = perform(route, call, request).await;
    if answer.as_ref().is_err_and(|problem| problem.kind == ProblemKind::Forbidden) {
        authn::administrator::record_refusal(runtime, route.method, route.path, envelope, &realm).await?;
    }
    answer
}

/// `methods` are those that the path does take.
fn unrouted(methods: &str) -> Answer {
    if methods.is_empty() {
        return Err(Problem::not_found("such route in the admin API"));
    }
    let mut response = respond(&Problem::new(ProblemKind::WrongMethod, format_args!("this route takes {methods}")));
    if let Ok(methods) = HeaderValue::try_from(methods) {
        response.headers_mut().insert(header::ALLOW, methods);
    }
    Ok(response)
}

async fn perform(route: &Route, mut call: Call, request: &mut Request<'_>) -> Answer {
    // PostgreSQL takes no NUL in text.
    let mut values = call.parameters.iter().map(|(_, value)| value).chain(call.query.iter().map(|(_, value)| value));
    if values.any(|value| value.contains('\0')) {
        return Err(Problem::invalid("the URL must not hold a NUL character"));
    }
    // The body comes first, so that holding it back cannot put time between the check of an account and its change.
    call.body = request.body(body::MAX_BYTES).await?;
    if body::count_values(&call.body) > body::MAX_VALUES {
        return Err(Problem::new(
            ProblemKind::TooLarge,
            format_args!("the body may hold {} JSON values", body::MAX_VALUES),
        ));
    }
    gate::authorize(route, &mut call).await?;
    call.if_match = if_match(request)?;
    let reason = gate::record_reason(route, &call, request).await?;
    let is_conditional = call.if_match.is_some();
    waiting::run_or_propose(route, call, reason).await.map_err(|problem| match problem.field.as_deref() {
        // RFC 9110 §13.1.1.
        Some(revision::FIELD) if is_conditional && problem.kind == ProblemKind::Conflict => {
            Problem { kind: ProblemKind::PreconditionFailed, ..problem }
        }
        _ => problem,
    })
}

/// A proxy that compresses may have made the tag a weak one.
fn if_match(request: &Request<'_>) -> Result<Option<u64>, Problem> {
    let tag = request.header("if-match").map(str::trim).filter(|tag| *tag != "*");
    let revision = |tag: &str| tag.trim_start_matches("W/").trim_matches('"').parse().ok();
    tag.map(|tag| {
        revision(tag)
            .ok_or_else(|| Problem::new(ProblemKind::PreconditionFailed, "If-Match must be the ETag that GET gave"))
    })
    .transpose()
}

pub(super) async fn serve(runtime: &Arc<Runtime>, request: &mut Request<'_>, path: &str) -> HttpResponse {
    finish(runtime, answer(runtime, request, path, None).await)
}

/// The same routes, rights and records, for a caller whom the console has authenticated.
pub(super) async fn serve_console(
    runtime: &Arc<Runtime>,
    request: &mut Request<'_>,
    path: &str,
    caller: Caller,
) -> HttpResponse {
    finish(runtime, answer(runtime, request, path, Some(caller)).await)
}

fn finish(runtime: &Runtime, answer: Answer) -> HttpResponse {
    let mut response = answer.unwrap_or_else(|problem| respond(&problem));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if runtime.config.read_only {
        response.headers_mut().insert(HeaderName::from_static("annalist-copy"), runtime.log.head().size().into());
    }
    response
}
