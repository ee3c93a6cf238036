//! What administrators do, whichever way they ask.

pub mod approvals;
pub mod connection;
pub mod console;
pub mod console_login;
pub mod definitions;
pub mod directories;
pub mod helpdesk;
pub mod import;
pub mod keys;
pub mod log_status;
pub mod policies;
pub mod realm_file;
pub mod realms;
pub mod review;
pub mod sessions;
pub mod theme_preview;
pub mod user_search;
