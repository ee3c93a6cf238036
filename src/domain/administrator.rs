//! The rules of administrators and their roles.
