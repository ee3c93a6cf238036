//! Routes for replaying, tracing and containing.

use super::Route;

pub(super) const ROUTES: &[Route] = &[];
