//! What a client is told of a person, in any protocol: the claims of its scopes, and those of its mappers.

pub mod mapping;
mod release;

use std::sync::Arc;

use annalist_events::{SessionId, Time, grant::Authentication};
use annalist_projections::{State, user::User};

pub use self::release::{groups, release};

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
