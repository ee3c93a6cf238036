//! What a verification found wrong, and where.

use std::{fmt, ops::RangeInclusive};

use crate::Error;

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Fault {
    /// The first bad position, or the narrowest range that holds it. `None` if the fault is in no event.
    pub positions: Option<RangeInclusive<u64>>,
    pub problem: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.positions {
            Some(range) if range.start() == range.end() => write!(f, "position {}: ", range.start())?,
            Some(range) => write!(f, "positions {} to {}: ", range.start(), range.end())?,
            None => {}
        }
        // A problem may quote what an intruder wrote, and is shown on terminals.
        self.problem.chars().try_for_each(|c| write!(f, "{}", if c.is_control() { '\u{fffd}' } else { c }))
    }
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Found(Fault),
    /// It says nothing either way.
    #[error("{0}")]
    Unchecked(Error),
}

impl Failure {
    pub(crate) fn at(position: u64, problem: impl Into<String>) -> Self {
        Self::within(position..=position, problem)
    }

    pub(crate) fn within(positions: RangeInclusive<u64>, problem: impl Into<String>) -> Self {
        Self::Found(Fault { positions: Some(positions).filter(|range| !range.is_empty()), problem: problem.into() })
    }

    pub(crate) fn overall(problem: impl Into<String>) -> Self {
        Self::Found(Fault { positions: None, problem: problem.into() })
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Tampered(problem) => Self::overall(problem),
            Error::Database(cause) if matches!(*cause, sqlx::Error::ColumnDecode { .. }) => {
                Self::overall("the head or a key has a column of the wrong type")
            }
            other => Self::Unchecked(other),
        }
    }
}
