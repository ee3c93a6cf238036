//! Why an administrative request failed, in the terms of RFC 9457.

use std::fmt::Display;

use annalist_events::Error;
use annalist_projections::{client::Client, user::User};

use crate::{
    actors::Behind,
    domain::{Refusal, ValidationError, revision},
};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct Problem {
    pub status: u16,
    pub detail: String,
    /// The field at fault, if it is one.
    pub field: Option<String>,
}

impl Problem {
    pub fn new(status: u16, detail: impl Display) -> Self {
        Self { status, detail: detail.to_string(), field: None }
    }

    pub fn invalid(detail: impl Display) -> Self {
        Self::new(400, detail)
    }

    /// For a request that creates something: a conflict is then about the field that names it.
    pub fn clash_in(field: &str) -> impl Fn(Self) -> Self {
        move |problem| match problem.status {
            409 => Self { field: Some(field.to_owned()), ..problem },
            _ => problem,
        }
    }

    pub fn not_found(what: impl Display) -> Self {
        Self::new(404, format_args!("there is no {what}"))
    }
}

impl From<ValidationError> for Problem {
    fn from(mistake: ValidationError) -> Self {
        Self { status: 400, detail: mistake.to_string(), field: Some(mistake.field) }
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(mistake) => mistake.into(),
            Refusal::NotFound => Self::new(404, refusal),
            Refusal::Stale => Self::clash_in(revision::FIELD)(Self::new(409, refusal)),
            _ => Self::new(409, refusal),
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::NameTaken(User::NAME_KIND) => {
                Self::new(409, "another account has this username, e-mail address or personal code")
            }
            Error::NameTaken(Client::NAME_KIND) => Self::clash_in("client_id")(Self::new(409, error)),
            Error::NameTaken(_) => Self::new(409, error),
            Error::WrongRevision(_) => Self::new(409, "something else changed at the same moment; try again"),
            Error::Limit(_) => Self::new(413, error),
            Error::Busy => Self::new(503, error),
            _ => {
                tracing::error!(%error, "an administrative request failed");
                Self::new(503, error)
            }
        }
    }
}

impl From<Behind> for Problem {
    fn from(behind: Behind) -> Self {
        Self::new(503, behind)
    }
}
