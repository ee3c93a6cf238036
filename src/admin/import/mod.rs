//! Brings users in from a file.

mod batch;
mod credentials;
pub mod file;
pub mod keycloak;
mod row;
mod totp;

pub use batch::{Batch, BatchFault, Difference, Imported, MAX_BATCH_USERS, run};
pub use row::{Row, claim_names};
