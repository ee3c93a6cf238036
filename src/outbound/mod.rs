//! Everything that the server sends to other hosts.

mod address;
mod client;

pub use address::Trust;
pub use client::{Answer, Client, Error};
