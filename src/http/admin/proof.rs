//! Routes for proving the log.

use super::Route;

pub(super) const ROUTES: &[Route] = &[];
