//! Annalist's tests by feature, through HTTP and the binary. They link into this one program.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod code_flow;
#[allow(dead_code, unused_imports)]
mod harness;
mod history;
mod investigation;
mod privacy;
mod proof;
mod realm_files;
