//! Why a request was not served. Each protocol words it in its own way.

use std::fmt::Display;

#[derive(Debug)]
pub enum RequestError {
    /// The name of a parameter that is needed.
    Missing(String),
    /// What is wrong with the request, for whoever built it.
    Invalid(String),
    Throttled {
        seconds: u32,
    },
    /// The log cannot be read or written.
    Unavailable(annalist_events::Error),
}

impl RequestError {
    pub fn invalid(description: impl Display) -> Self {
        Self::Invalid(description.to_string())
    }
}

impl From<annalist_events::Error> for RequestError {
    fn from(error: annalist_events::Error) -> Self {
        Self::Unavailable(error)
    }
}
