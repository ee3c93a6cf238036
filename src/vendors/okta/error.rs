//! The errors of Okta's own APIs, which have another shape than OAuth's.

use std::fmt::Display;

use serde_json::{Value, json};

use crate::{directory::Problem, protocols::oauth, runtime::RequestError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Invalid,
    Malformed,
    AuthenticationFailed,
    Forbidden,
    NotFound,
    Unavailable,
    InvalidToken,
    PasswordRefused,
    WrongMethod,
    Throttled,
    InvalidFilter,
    WrongPasscode,
    WrongState,
}

pub enum Error {
    Own { code: Code, cause: Option<String> },
    Protocol(oauth::Error),
    Admin(Problem),
}

impl Code {
    pub fn because(self, cause: impl Display) -> Error {
        Error::Own { code: self, cause: Some(cause.to_string()) }
    }

    pub fn document(self, cause: Option<&str>, request_id: &str) -> Value {
        let (code, summary) = match self {
            Self::Invalid => ("E0000001", "Api validation failed"),
            Self::Malformed => ("E0000003", "The request body was not well-formed."),
            Self::AuthenticationFailed => ("E0000004", "Authentication failed"),
            Self::Forbidden => ("E0000006", "You do not have permission to perform the requested action"),
            Self::NotFound => ("E0000007", "Not found"),
            Self::Unavailable => ("E0000010", "The service is unavailable"),
            Self::InvalidToken => ("E0000011", "Invalid token provided"),
            Self::PasswordRefused => ("E0000014", "Update of credentials failed"),
            Self::WrongMethod => ("E0000022", "The endpoint does not support the provided HTTP method"),
            Self::Throttled => ("E0000047", "API call exceeded rate limit due to too many requests."),
            Self::InvalidFilter => ("E0000053", "Invalid filter"),
            Self::WrongPasscode => ("E0000068", "Invalid Passcode/Answer"),
            Self::WrongState => ("E0000079", "This operation is not allowed in the current authentication state."),
        };
        let causes: Vec<Value> = cause.iter().map(|cause| json!({ "errorSummary": cause })).collect();
        json!({
            "errorCode": code, "errorSummary": summary, "errorLink": code, "errorId": request_id, "errorCauses": causes,
        })
    }
}

impl Error {
    pub fn throttled(seconds: u32) -> Self {
        oauth::Error::throttled(seconds).into()
    }
}

impl From<Code> for Error {
    fn from(code: Code) -> Self {
        Self::Own { code, cause: None }
    }
}

impl From<oauth::Error> for Error {
    fn from(error: oauth::Error) -> Self {
        Self::Protocol(error)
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
        Self::Admin(problem)
    }
}
