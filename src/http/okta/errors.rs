//! The statuses and headers of the errors of Okta's APIs.

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
};
use annalist_events::Time;

use super::rate_limit;
use crate::{
    http::{load::Allowance, problem},
    runtime::{Budget, LiveRealm},
    vendors::okta::{Code, Error},
};

fn status_of(code: Code) -> u16 {
    match code {
        Code::Invalid | Code::Malformed | Code::InvalidFilter => 400,
        Code::AuthenticationFailed | Code::InvalidToken => 401,
        Code::Forbidden | Code::PasswordRefused | Code::WrongPasscode | Code::WrongState => 403,
        Code::NotFound => 404,
        Code::WrongMethod => 405,
        Code::Throttled => 429,
        Code::Unavailable => 503,
    }
}

struct Failure {
    code: Code,
    status: u16,
    cause: Option<String>,
    retry_after_seconds: Option<u32>,
}

impl Failure {
    /// For an error of the protocol or of the admin API.
    fn translated(status: u16, cause: String, retry_after_seconds: Option<u32>) -> Self {
        let code = match status {
            401 => Code::InvalidToken,
            403 => Code::Forbidden,
            404 => Code::NotFound,
            429 => Code::Throttled,
            500.. => Code::Unavailable,
            _ => Code::Invalid,
        };
        let status = if code == Code::Invalid { status } else { status_of(code) };
        Self { code, status, cause: Some(cause), retry_after_seconds }
    }
}

pub(super) fn respond(error: Error, realm: &LiveRealm, request_id: &str, now: Time) -> HttpResponse {
    let Failure { code, status, cause, retry_after_seconds } = match error {
        Error::Own { code, cause } => Failure { code, status: status_of(code), cause, retry_after_seconds: None },
        Error::Protocol(error) => Failure::translated(error.status, error.description, error.retry_after_seconds),
        Error::Admin(problem) => {
            let retry_after_seconds = problem::retry_after_seconds(&problem);
            Failure::translated(problem::status_of(problem.kind).as_u16(), problem.detail, retry_after_seconds)
        }
    };
    let mut response = HttpResponse::build(StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_REQUEST));
    if let Some(seconds) = retry_after_seconds {
        response.insert_header((header::RETRY_AFTER, seconds));
    }
    let mut response = response.json(code.document(cause.as_deref(), request_id));
    if let Some(seconds) = retry_after_seconds.filter(|_| code == Code::Throttled) {
        let resets_at = now.timestamp() + i64::from(seconds);
        let allowance = Allowance { limit: Budget::limit(Some(realm)), remaining: 0, resets_at };
        rate_limit::state(&allowance, response.headers_mut());
    }
    response
}
