//! The modules of the OpenID Foundation's test plans, each under its own name. Passing them is not certification.

mod core_requests;
mod core_sessions;
mod discovery;
mod dynamic;
mod fapi2_security_profile_final;
pub mod flow;
pub mod jwt;
mod logout;
pub mod party;
pub mod stage;
