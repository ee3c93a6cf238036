//! Annalist's tests by feature, through HTTP and the binary. They link into this one program.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod code_flow;
mod conformance;
#[allow(dead_code, unused_imports)]
mod harness;
mod history;
mod investigation;
mod privacy;
mod proof;
mod protocol;
mod realm_files;
