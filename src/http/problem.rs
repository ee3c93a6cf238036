//! Writes a problem as RFC 9457 has it.

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
};
use schemars::JsonSchema;
use serde::Serialize;

use crate::directory::{Problem, ProblemKind};

pub(super) fn status_of(kind: ProblemKind) -> StatusCode {
    match kind {
        ProblemKind::Invalid => StatusCode::BAD_REQUEST,
        ProblemKind::Unauthenticated => StatusCode::UNAUTHORIZED,
        ProblemKind::Forbidden => StatusCode::FORBIDDEN,
        ProblemKind::NotFound => StatusCode::NOT_FOUND,
        ProblemKind::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
        ProblemKind::TimedOut => StatusCode::REQUEST_TIMEOUT,
        ProblemKind::Conflict => StatusCode::CONFLICT,
        ProblemKind::Gone => StatusCode::GONE,
        ProblemKind::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
        ProblemKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        ProblemKind::Throttled => StatusCode::TOO_MANY_REQUESTS,
        ProblemKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
    }
}

/// RFC 9457.
#[derive(Serialize, JsonSchema)]
pub(super) struct ProblemDocument {
    r#type: &'static str,
    title: Option<&'static str>,
    status: u16,
    detail: String,
    /// The field at fault, if it is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
}

pub(super) fn retry_after_seconds(problem: &Problem) -> Option<u32> {
    match problem.kind {
        ProblemKind::Throttled => Some(600),
        ProblemKind::Unavailable => Some(1),
        _ => None,
    }
}

pub(super) fn respond(problem: &Problem) -> HttpResponse {
    let status = status_of(problem.kind);
    let Problem { detail, field, .. } = problem.clone();
    let body = ProblemDocument {
        r#type: "about:blank",
        title: status.canonical_reason(),
        status: status.as_u16(),
        detail,
        field,
    };
    let mut response = HttpResponse::build(status);
    if problem.kind == ProblemKind::Unauthenticated {
        response.insert_header((header::WWW_AUTHENTICATE, "Bearer"));
    }
    if let Some(seconds) = retry_after_seconds(problem) {
        response.insert_header((header::RETRY_AFTER, seconds));
    }
    response.content_type("application/problem+json").json(body)
}
