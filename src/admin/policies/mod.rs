//! What an administrator learns of sign-in policies before they are saved.

pub mod author;
mod batch;
pub mod simulation;
mod tally;
