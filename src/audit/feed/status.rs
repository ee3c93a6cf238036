//! Puts a problem in the words that KurrentDB's clients know.

use tonic::{Code, Status, metadata::MetadataValue};

use crate::admin::Problem;

pub(super) fn of(problem: Problem) -> Status {
    let code = match problem.status {
        401 => Code::Unauthenticated,
        403 => Code::PermissionDenied,
        429 => Code::ResourceExhausted,
        500.. => Code::Unavailable,
        _ => Code::InvalidArgument,
    };
    let mut status = Status::new(code, problem.detail);
    if matches!(code, Code::Unauthenticated | Code::PermissionDenied) {
        status.metadata_mut().insert("exception", MetadataValue::from_static("access-denied"));
    }
    status
}
