//! What may happen next: pure rules from a state, a command and the time to events or a refusal.

pub mod access;
pub mod address;
pub mod administrator;
pub mod approval;
pub mod assignment;
pub mod client;
pub mod client_metadata;
pub mod contact;
pub mod containment;
mod decision;
pub mod detection;
pub mod dialects;
pub mod directory;
pub mod erasure;
pub mod factors;
pub mod filter;
pub mod grant;
pub mod group;
pub mod groups_filter;
pub mod inheritance;
pub mod keys;
pub mod login_name;
pub mod mapper;
pub mod merge;
pub mod organization;
pub mod password;
pub mod policy;
pub mod presented_token;
pub mod provider;
pub mod provisioning;
pub mod realm;
pub mod references;
pub mod revision;
pub mod role;
pub mod sector;
pub mod self_service;
pub mod session;
pub mod settings;
pub mod source;
#[cfg(test)]
pub(crate) mod story;
#[cfg(test)]
mod tests;
pub mod theme;
pub mod token;
pub mod user;
mod validation;
pub mod web_origin;

pub use decision::{Decision, Refusal};
pub use validation::{ValidationError, suggestion};
