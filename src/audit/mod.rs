//! What auditors, investigators and analysts do with the log.

pub mod feed;
pub mod findings;
pub mod history;
pub mod investigation;
pub mod lake;
pub mod privacy;
pub mod proof;
pub mod report;
pub mod retention;
pub mod streams;
pub mod unused;
