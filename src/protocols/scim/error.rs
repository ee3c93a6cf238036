//! An error as RFC 7644 §3.12 has it.

use std::fmt::Display;

use serde_json::{Value, json};

use crate::{
    actors::Behind,
    directory::{Problem, ProblemKind},
    domain::{Refusal, ValidationError},
};

pub struct Error {
    pub problem: Problem,
    scim_type: Option<&'static str>,
}

impl Error {
    pub(super) fn bad(scim_type: &'static str, detail: impl Display) -> Self {
        Self { problem: Problem::invalid(detail), scim_type: Some(scim_type) }
    }

    pub(super) fn value(detail: impl Display) -> Self {
        Self::bad("invalidValue", detail)
    }

    pub fn document(&self, status: u16) -> Value {
        let mut document = json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
            "status": status.to_string(),
            "detail": self.problem.detail,
        });
        self.scim_type.into_iter().for_each(|word| document["scimType"] = word.into());
        document
    }
}

impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        let scim_type = match problem.kind {
            ProblemKind::Invalid => Some("invalidValue"),
            ProblemKind::Conflict => Some("uniqueness"),
            _ => None,
        };
        Self { problem, scim_type }
    }
}

macro_rules! through_problem {
    ($($Cause:ty),+) => {$(
        impl From<$Cause> for Error {
            fn from(cause: $Cause) -> Self {
                Problem::from(cause).into()
            }
        }
    )+};
}

through_problem!(annalist_events::Error, Refusal, ValidationError, Behind);
