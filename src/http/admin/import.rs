//! Routes for importing users.

use super::Route;

pub(super) const ROUTES: &[Route] = &[];
