//! Annalist's tests by feature, through HTTP and the binary. They link into this one program.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod access;
mod account;
mod administration;
mod browsers;
mod code_flow;
mod conformance;
mod console;
mod dialects;
mod double_clicks;
mod eid;
mod factors;
mod federation;
mod field_cases;
#[allow(dead_code, unused_imports)]
mod fuzz_inputs;
mod harness;
mod history;
mod import;
mod investigation;
mod layers;
mod model;
mod nodes;
mod operations;
mod passwords;
mod policies;
mod privacy;
mod proof;
mod protocol;
mod realm_files;
mod running;
mod saml;
mod self_service;
mod store;
mod themes;
mod tokens;
