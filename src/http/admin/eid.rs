//! Routes about eID sign-ins.

use super::Route;

pub const ROUTES: &[Route] = &[];
