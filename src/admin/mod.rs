//! What administrators do, whichever way they ask.

mod assignments;
pub mod clients;
pub mod import;
pub mod keys;
mod problem;
pub mod realm_file;
pub mod settings;
pub mod users;

pub use problem::Problem;
