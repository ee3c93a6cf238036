//! Making tokens, and telling what a presented one is worth.

mod access;
pub(super) mod bearer;
mod description;
mod first_uses;
mod id_token;
mod presented;
mod wrapping;

use std::sync::Arc;

use annalist_events::{SessionId, Time, grant::Authentication};
use annalist_projections::{State, user::User};

pub use self::first_uses::FirstUses;
pub(super) use self::{
    access::Access,
    description::{Described, Description, Reader},
    first_uses::Reception,
    id_token::{Companions, Hint, id_token, id_token_claims},
    presented::{LoadedGrant, Standing},
    wrapping::{Purpose, Wrapping},
};

/// Whom a grant is for.
#[derive(Clone)]
pub struct Person {
    pub user: Arc<State<User>>,
    pub session: Option<SessionId>,
    pub authentication: Authentication,
}

impl Person {
    /// Nobody signed in, so there is no method, no session and no ID token.
    pub fn vouched_for(user: Arc<State<User>>, now: Time) -> Self {
        let authentication =
            Authentication { user_epoch: user.epoch, time: now, is_undated: false, amr: Vec::new(), provider: None };
        Self { user, session: None, authentication }
    }
}
