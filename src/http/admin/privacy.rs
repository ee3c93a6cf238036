//! Routes for erasure, legal holds and a person's own data.

use super::Route;

pub(super) const ROUTES: &[Route] = &[];
