//! A request to a realm, in no protocol's terms: where it comes from, its parameters, and why it may fail.

mod context;
mod error;
pub mod params;

pub use self::{context::RequestContext, error::RequestError, params::Params};
