//! The protocol: OAuth 2 and OpenID Connect. It knows neither HTTP's plumbing nor any vendor.
#![allow(dead_code)]
mod certificate;
mod client_keys;
mod error;
pub mod params;

pub use certificate::{Certificate, MutualTls};
pub use client_keys::ClientKeys;
pub use error::Error;
pub use params::Params;
