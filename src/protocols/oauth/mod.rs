//! The protocol: OAuth 2 and OpenID Connect. It knows neither HTTP's plumbing nor any vendor.

pub mod authorize;
mod certificate;
mod certificate_header;
mod claims;
mod client_auth;
pub mod client_info;
mod client_jwt;
mod client_keys;
mod context;
pub mod device;
pub mod discovery;
mod dpop;
mod error;
pub mod grants;
pub mod introspection;
pub mod logout;
pub mod preview;
pub mod registration;
pub mod revocation;
mod scopes;
pub mod tokens;
pub mod userinfo;

pub use certificate::{Certificate, MutualTls};
pub use context::{AuthorizationServer, Context, Presented};
pub use error::Error;
pub use logout::BackChannelLogout;

use crate::claims::mapping;
