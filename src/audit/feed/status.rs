//! Puts a problem in the words that KurrentDB's clients know.

use tonic::{Code, Status, metadata::MetadataValue};

use crate::directory::{Problem, ProblemKind};

pub(super) fn of(problem: Problem) -> Status {
    let code = match problem.kind {
        ProblemKind::Unauthenticated => Code::Unauthenticated,
        ProblemKind::Forbidden => Code::PermissionDenied,
        ProblemKind::Throttled => Code::ResourceExhausted,
        ProblemKind::Unavailable => Code::Unavailable,
        _ => Code::InvalidArgument,
    };
    let mut status = Status::new(code, problem.detail);
    if matches!(code, Code::Unauthenticated | Code::PermissionDenied) {
        status.metadata_mut().insert("exception", MetadataValue::from_static("access-denied"));
    }
    status
}
