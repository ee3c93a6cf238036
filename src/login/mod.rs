//! Signing in.

mod browser;
pub(crate) mod eid;
mod factors;
mod flow;
mod forms;
mod pages;
mod self_service;
pub(crate) mod step;
pub mod ticket;
mod upstream;

pub use self::{
    browser::{Account, Browser},
    flow::Flow,
    forms::submit,
    self_service::open_link,
    step::{Page, Step},
    upstream::upstream_callback,
};
