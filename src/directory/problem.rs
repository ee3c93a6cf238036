//! Why an administrative request failed.

use std::fmt::Display;

use annalist_events::Error;
use annalist_projections::{client::Client, user::User};

use crate::{
    actors::Behind,
    domain::{Refusal, ValidationError, revision},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProblemKind {
    Invalid,
    Unauthenticated,
    Forbidden,
    NotFound,
    WrongMethod,
    TimedOut,
    Conflict,
    Gone,
    PreconditionFailed,
    TooLarge,
    Throttled,
    Unavailable,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct Problem {
    pub kind: ProblemKind,
    pub detail: String,
    /// The field at fault, if it is one.
    pub field: Option<String>,
}

impl Problem {
    pub fn new(kind: ProblemKind, detail: impl Display) -> Self {
        Self { kind, detail: detail.to_string(), field: None }
    }

    pub fn invalid(detail: impl Display) -> Self {
        Self::new(ProblemKind::Invalid, detail)
    }

    /// For a request that creates something: a conflict is then about the field that names it, unless it says otherwise.
    pub fn clash_in(field: &str) -> impl Fn(Self) -> Self {
        move |problem| match problem.kind {
            ProblemKind::Conflict if problem.field.is_none() => Self { field: Some(field.to_owned()), ..problem },
            _ => problem,
        }
    }

    pub fn not_found(what: impl Display) -> Self {
        Self::new(ProblemKind::NotFound, format_args!("there is no {what}"))
    }
}

impl From<ValidationError> for Problem {
    fn from(invalid: ValidationError) -> Self {
        Self { kind: ProblemKind::Invalid, detail: invalid.to_string(), field: Some(invalid.field) }
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(invalid) => invalid.into(),
            Refusal::NotFound => Self::new(ProblemKind::NotFound, refusal),
            Refusal::Stale => Self::clash_in(revision::FIELD)(Self::new(ProblemKind::Conflict, refusal)),
            _ => Self::new(ProblemKind::Conflict, refusal),
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::NameTaken(User::NAME_KIND) => {
                Self::new(ProblemKind::Conflict, "another account has this username, e-mail address or personal code")
            }
            Error::NameTaken(Client::NAME_KIND) => Self::clash_in("client_id")(Self::new(ProblemKind::Conflict, error)),
            Error::NameTaken(_) => Self::new(ProblemKind::Conflict, error),
            Error::WrongRevision(_) => {
                Self::new(ProblemKind::Conflict, "something else changed at the same moment; try again")
            }
            Error::Limit(_) => Self::new(ProblemKind::TooLarge, error),
            Error::Busy => Self::new(ProblemKind::Unavailable, error),
            _ => {
                tracing::error!(%error, "an administrative request failed");
                Self::new(ProblemKind::Unavailable, error)
            }
        }
    }
}

impl From<Behind> for Problem {
    fn from(behind: Behind) -> Self {
        Self::new(ProblemKind::Unavailable, behind)
    }
}
