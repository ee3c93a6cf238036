//! The errors of OAuth and OpenID Connect.

use std::{borrow::Cow, fmt::Display};

use crate::{
    claims::mapping::MappingError,
    domain::dialects::{Dialect, Endpoint},
    runtime::RequestError,
};

/// Enough to say what to fix, and too little to carry a payload.
const MAX_DESCRIPTION_CHARS: usize = 300;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub code: &'static str,
    /// Finer than the code, for a dialect that has a code of its own for it.
    cause: Cow<'static, str>,
    /// What such a dialect's words may quote.
    names: Vec<String>,
    pub status: u16,
    /// For the client's developer.
    pub description: String,
    pub retry_after_seconds: Option<u32>,
}

macro_rules! errors {
    ($($code:ident = $status:literal),+ $(,)?) => {
        impl Error {$(
            pub fn $code(description: impl Display) -> Self {
                Self::new(stringify!($code), $status, &description.to_string())
            }
        )+}
    };
}

errors!(
    access_denied = 400,
    authorization_pending = 400,
    consent_required = 400,
    expired_token = 400,
    insufficient_scope = 403,
    interaction_required = 400,
    invalid_client = 401,
    invalid_client_metadata = 400,
    invalid_dpop_proof = 400,
    invalid_grant = 400,
    invalid_redirect_uri = 400,
    invalid_request = 400,
    invalid_request_object = 400,
    invalid_request_uri = 400,
    invalid_scope = 400,
    invalid_target = 400,
    invalid_token = 401,
    login_required = 400,
    registration_not_supported = 400,
    server_error = 500,
    slow_down = 400,
    temporarily_unavailable = 503,
    unauthorized_client = 400,
    unmet_authentication_requirements = 400,
    unsupported_grant_type = 400,
    unsupported_response_type = 400,
);

/// RFC 6749 §5.2 allows only printable ASCII without `"` and `\`, which also keeps it harmless in a header.
fn printable(text: &str) -> String {
    let allowed = |c: char| match c {
        '"' | '`' => '\'',
        ' '..='~' if c != '\\' => c,
        _ => '?',
    };
    text.chars().take(MAX_DESCRIPTION_CHARS).map(allowed).collect()
}

impl Error {
    fn new(code: &'static str, status: u16, description: &str) -> Self {
        Self {
            code,
            cause: code.into(),
            names: Vec::new(),
            status,
            description: printable(description),
            retry_after_seconds: None,
        }
    }

    pub fn missing(parameter: &str) -> Self {
        Self::invalid_request(format_args!("{parameter} is missing"))
            .because(format!("missing.{parameter}"))
            .naming(parameter)
    }

    /// Dots part a cause from its finer kinds.
    pub fn because(self, cause: impl Into<Cow<'static, str>>) -> Self {
        Self { cause: cause.into(), ..self }
    }

    pub fn naming(mut self, name: impl Display) -> Self {
        self.names.push(printable(&name.to_string()));
        self
    }

    /// As this dialect has it: by the finest cause that the dialect knows, or else by its code.
    pub fn worded(&self, dialect: &Dialect, at: Endpoint) -> Self {
        let causes = std::iter::successors(Some(&*self.cause), |cause| Some(cause.rsplit_once('.')?.0));
        let row = |cause| dialect.errors.iter().find(|row| row.cause == cause && row.at.contains(&at));
        let Some(row) = causes.chain([self.code]).find_map(row) else { return self.clone() };
        let name = |index: usize| self.names.get(index).map_or("", String::as_str);
        let fill = |words: &str| {
            words.split("{0}").map(|piece| piece.replace("{1}", name(1))).collect::<Vec<_>>().join(name(0))
        };
        Self {
            code: row.code.unwrap_or(self.code),
            status: row.status.unwrap_or(self.status),
            description: row.words.map_or_else(|| self.description.clone(), fill),
            ..self.clone()
        }
    }

    pub fn saying(self, description: impl Display) -> Self {
        Self { description: printable(&description.to_string()), ..self }
    }

    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    pub fn throttled(seconds: u32) -> Self {
        let error = Self::temporarily_unavailable("too many attempts have come from this address; try again later");
        Self { status: 429, retry_after_seconds: Some(seconds), ..error.because("throttled") }
    }

    /// Whether the fault is ours, so that the same request may succeed later.
    pub fn is_ours(&self) -> bool {
        self.status >= 500
    }
}

impl From<RequestError> for Error {
    fn from(error: RequestError) -> Self {
        match error {
            RequestError::Missing(parameter) => Self::missing(&parameter),
            RequestError::Invalid(description) => Self::invalid_request(description),
            RequestError::Throttled { seconds } => Self::throttled(seconds),
            RequestError::Unavailable(error) => error.into(),
        }
    }
}

impl From<MappingError> for Error {
    fn from(error: MappingError) -> Self {
        match error {
            MappingError::Mapper(_) => Self::server_error(format_args!("{error}")),
            MappingError::Log(error) => error.into(),
        }
    }
}

impl From<annalist_events::Error> for Error {
    /// If the log cannot be read or written, nothing is issued. The cause is for the operator alone.
    fn from(error: annalist_events::Error) -> Self {
        if !matches!(error, annalist_events::Error::Busy) {
            tracing::error!(%error, "a request could not be served");
        }
        Self {
            retry_after_seconds: Some(1),
            ..Self::temporarily_unavailable("the server cannot do this now; try again").because("unavailable")
        }
    }
}
