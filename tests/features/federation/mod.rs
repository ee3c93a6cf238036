//! Signing in through an upstream provider.

mod accounts;
mod answers;
pub mod partner;
mod plain_oauth;
mod requests;
mod settings;
