//! The protocols that applications speak. None imports another.

pub mod oauth;
pub mod saml;
pub mod scim;
