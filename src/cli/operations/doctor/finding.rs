//! What a check found. Anything short of `ok` comes with advice.

use std::fmt::Display;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Ok,
    Warning,
    Failure,
}

impl Verdict {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::Failure => "failure",
        }
    }
}

pub struct Finding {
    pub verdict: Verdict,
    pub detail: String,
    pub advice: Option<String>,
}

impl Finding {
    pub fn ok(detail: impl Display) -> Self {
        Self { verdict: Verdict::Ok, detail: detail.to_string(), advice: None }
    }

    pub fn warning(detail: impl Display, advice: impl Display) -> Self {
        Self { verdict: Verdict::Warning, advice: Some(advice.to_string()), ..Self::ok(detail) }
    }

    /// An error is shown with its causes.
    pub fn failure(detail: impl Display, advice: impl Display) -> Self {
        Self { verdict: Verdict::Failure, ..Self::warning(format!("{detail:#}"), advice) }
    }

    /// For a check that needs the log, when that could not be opened.
    pub fn without_log(what: &str) -> Self {
        Self::warning(format!("{what} was not checked, since the log is not open"), "see the failure under `keys`")
    }
}
