//! Okta's own APIs beside the protocol: authentication, sessions and the System Log. `http::okta` has their routes.

pub mod authn;
mod error;
pub mod logs;
pub mod origins;
pub mod sessions;
mod shapes;

pub use self::error::{Code, Error};
