//! Signing in through an upstream provider.

mod accounts;
mod answers;
mod local_sign_in;
pub mod partner;
mod plain_oauth;
mod quirks;
mod requests;
mod settings;
mod workforce;
