//! What administrators do, whichever way they ask.

pub mod administrators;
pub mod assignments;
pub mod authentication;
pub mod clients;
pub mod console;
pub mod console_login;
pub mod definitions;
pub mod helpdesk;
pub mod import;
pub mod keys;
pub mod log_status;
mod problem;
pub mod realm_file;
pub mod realms;
pub mod review;
pub mod sessions;
pub mod user_search;
pub mod users;

pub use problem::Problem;

pub use crate::domain::settings;
