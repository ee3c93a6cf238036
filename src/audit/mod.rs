//! What auditors, investigators and analysts do with the log.

pub mod feed;
pub mod history;
pub mod investigation;
pub mod privacy;
pub mod proof;
pub mod retention;
