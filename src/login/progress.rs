//! Where a sign-in stands after each of its steps.

use std::sync::Arc;

use annalist_events::grant::GrantedScopes;
use annalist_projections::{State, client::Client};

use super::{Account, LoginRequest, Page, Step};

pub enum Progress {
    /// The person has more to do.
    Step(Step),
    /// The request's maker goes on from here.
    Ended(Box<Conclusion>),
}

impl Progress {
    pub(super) fn show(page: Page) -> Self {
        Self::Step(Step::Show(page))
    }
}

pub struct Conclusion {
    pub request: LoginRequest,
    /// Set if the audience is a client.
    pub client: Option<Arc<State<Client>>>,
    pub outcome: Result<Authenticated, Denial>,
}

/// A person who has signed in as the request needs, whom the access rule admits, and who has consented.
pub struct Authenticated {
    pub account: Account,
    /// What the access rule leaves them of what was asked for.
    pub granted: GrantedScopes,
    /// The one that their login is to name.
    pub policy: Option<String>,
}

/// Why nobody is signed in. Each text is for the developer of the application.
pub enum Denial {
    /// The request is passive, and the person would have had to sign in.
    LoginRequired(&'static str),
    /// The request is passive, and the person would have had to consent.
    ConsentRequired,
    /// The request is passive, and the person would have had to supply a claim or accept the terms.
    InteractionRequired(&'static str),
    /// The person may not enter. `reason` is the log's word.
    Refused {
        reason: &'static str,
        description: String,
    },
    /// The person left without signing in.
    Cancelled,
    /// The person signed in, and then said no.
    Declined(&'static str),
    TimedOut,
    /// The request has had its one answer.
    AlreadyAnswered,
    UnknownProvider,
}
