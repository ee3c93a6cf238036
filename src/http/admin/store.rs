//! Routes about archives and the store.

use super::Route;

pub const ROUTES: &[Route] = &[];
