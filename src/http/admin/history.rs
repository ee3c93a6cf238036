//! Routes for searching, summarising and exporting the trail.

use super::Route;

pub(super) const ROUTES: &[Route] = &[];
