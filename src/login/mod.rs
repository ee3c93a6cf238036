//! Signing in, with no knowledge of any protocol.
//!
//! Whoever needs a person signed in makes a [`LoginRequest`] and calls [`advance`]. The request travels sealed through
//! the person's pages, and comes back in a [`Conclusion`], from which its maker resumes. An API whose callers have
//! forms of their own goes through the same steps with a [`Transaction`].

mod browser;
mod consent;
mod credentials;
pub mod eid;
mod entry;
mod factors;
mod flow;
mod forms;
mod pages;
mod policies;
mod progress;
mod request;
pub mod resubmission;
mod scope_words;
mod self_service;
mod signed_out;
mod step;
mod terms;
pub mod ticket;
pub mod transaction;
mod upstream;

use self::flow::Flow;
pub use self::{
    browser::{Account, Browser},
    entry::{CompletionError, Entry},
    flow::{Input, advance},
    forms::{is_one_time, submit},
    progress::{Authenticated, Conclusion, Denial, Progress},
    request::{Audience, Continuation, Hints, LoginRequest, Requirements, ReturnTo},
    scope_words::describe_scope,
    self_service::{is_link, open_link},
    signed_out::{LogoutFrame, signed_out},
    step::{Application, Page, Step, with_parameters},
    transaction::Transaction,
    upstream::upstream_callback,
};
