//! Users, groups, roles and clients: what the admin API, realm files, imports and the protocols all call.

pub mod address;
pub mod administrators;
pub mod apis;
pub mod assignments;
pub mod clients;
pub mod folding;
pub mod groups;
pub mod people;
mod problem;
pub mod provisioning;
pub mod realms;
pub mod references;
pub mod subject;
pub mod users;

pub use problem::{Problem, ProblemKind};
