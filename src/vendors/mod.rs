//! The APIs that only one vendor has.

pub mod okta;
