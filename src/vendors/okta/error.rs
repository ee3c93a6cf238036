//! The errors of Okta's own APIs, which have another shape than OAuth's.

use std::fmt::Display;

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
};
use annalist_events::Time;
use serde_json::{Value, json};

use crate::{
    admin::Problem,
    protocols::oauth,
    runtime::{Budget, LiveRealm, RequestError},
};

/// The longest that the admin API keeps an address waiting.
const ADMIN_THROTTLE_SECONDS: u32 = 600;

/// An HTTP status, Okta's code, and the summary that goes with it.
#[derive(Clone, Copy)]
pub(super) struct Code(u16, &'static str, &'static str);

pub(super) const INVALID: Code = Code(400, "E0000001", "Api validation failed");
pub(super) const MALFORMED: Code = Code(400, "E0000003", "The request body was not well-formed.");
pub(super) const AUTHENTICATION_FAILED: Code = Code(401, "E0000004", "Authentication failed");
pub(super) const FORBIDDEN: Code = Code(403, "E0000006", "You do not have permission to perform the requested action");
pub(super) const NOT_FOUND: Code = Code(404, "E0000007", "Not found");
const UNAVAILABLE: Code = Code(503, "E0000010", "The service is unavailable");
pub(super) const INVALID_TOKEN: Code = Code(401, "E0000011", "Invalid token provided");
pub(super) const PASSWORD_REFUSED: Code = Code(403, "E0000014", "Update of credentials failed");
pub(super) const WRONG_METHOD: Code = Code(405, "E0000022", "The endpoint does not support the provided HTTP method");
const THROTTLED: Code = Code(429, "E0000047", "API call exceeded rate limit due to too many requests.");
pub(super) const INVALID_FILTER: Code = Code(400, "E0000053", "Invalid filter");
pub(super) const WRONG_PASSCODE: Code = Code(403, "E0000068", "Invalid Passcode/Answer");
pub(super) const WRONG_STATE: Code =
    Code(403, "E0000079", "This operation is not allowed in the current authentication state.");

pub(super) struct Error {
    code: Code,
    cause: Option<String>,
    retry_after_seconds: Option<u32>,
}

impl Code {
    pub fn because(self, cause: impl Display) -> Error {
        Error { cause: Some(cause.to_string()), ..self.into() }
    }
}

impl From<Code> for Error {
    fn from(code: Code) -> Self {
        Self { code, cause: None, retry_after_seconds: None }
    }
}

impl Error {
    pub fn throttled(seconds: u32) -> Self {
        oauth::Error::throttled(seconds).into()
    }

    /// For an error of the protocol or of the admin API.
    fn translated(status: u16, cause: String, retry_after_seconds: Option<u32>) -> Self {
        let code = match status {
            401 => INVALID_TOKEN,
            403 => FORBIDDEN,
            404 => NOT_FOUND,
            429 => THROTTLED,
            500.. => UNAVAILABLE,
            _ => Code(status, INVALID.1, INVALID.2),
        };
        Self { code, cause: Some(cause), retry_after_seconds }
    }

    pub fn respond(&self, realm: &LiveRealm, request_id: &str, now: Time) -> HttpResponse {
        let Code(status, code, summary) = self.code;
        let mut response = HttpResponse::build(StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST));
        if let Some(seconds) = self.retry_after_seconds {
            response.insert_header((header::RETRY_AFTER, seconds));
        }
        if let Some(seconds) = self.retry_after_seconds.filter(|_| status == THROTTLED.0) {
            response
                .insert_header(("x-rate-limit-limit", Budget::limit(Some(realm))))
                .insert_header(("x-rate-limit-remaining", 0))
                .insert_header(("x-rate-limit-reset", now.timestamp() + i64::from(seconds)));
        }
        let causes: Vec<Value> = self.cause.iter().map(|cause| json!({ "errorSummary": cause })).collect();
        response.json(json!({
            "errorCode": code, "errorSummary": summary, "errorLink": code, "errorId": request_id, "errorCauses": causes,
        }))
    }
}

impl From<oauth::Error> for Error {
    fn from(error: oauth::Error) -> Self {
        Self::translated(error.status, error.description, error.retry_after_seconds)
    }
}

impl From<RequestError> for Error {
    fn from(error: RequestError) -> Self {
        oauth::Error::from(error).into()
    }
}

impl From<annalist_events::Error> for Error {
    fn from(error: annalist_events::Error) -> Self {
        oauth::Error::from(error).into()
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        let retry_after_seconds = match problem.status {
            429 => Some(ADMIN_THROTTLE_SECONDS),
            503 => Some(1),
            _ => None,
        };
        Self::translated(problem.status, problem.detail, retry_after_seconds)
    }
}
