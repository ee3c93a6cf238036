//! What auditors, investigators and analysts do with the log.

pub mod history;
pub mod proof;
