//! SAML, as the identity provider of applications and as a service provider of upstream providers.

mod application;
mod logout;
mod mutations;
mod peer;
mod provider;
mod settings;
mod sign_on;
mod upstream;
