//! Administrators and their roles.
