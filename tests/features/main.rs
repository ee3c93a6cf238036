//! Annalist's tests by feature, through HTTP and the binary. They link into this one program.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod account;
mod administration;
mod code_flow;
mod conformance;
mod factors;
mod federation;
#[allow(dead_code, unused_imports)]
mod harness;
mod history;
mod import;
mod investigation;
mod passwords;
mod privacy;
mod proof;
mod protocol;
mod realm_files;
mod self_service;
