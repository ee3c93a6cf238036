//! Whether a grant and its tokens are alive. The same rule answers for now and for any moment of the past.

use annalist_events::Time;
use annalist_projections::{
    client::Client,
    grant::{AccessToken, Grant},
    session::Session,
    user::User,
};

use super::{access, session};

/// A grant, and what it depends on, all as of one moment.
#[derive(Clone, Copy)]
pub struct Footing<'a> {
    pub grant: &'a Grant,
    pub client: Option<&'a Client>,
    pub user: Option<&'a User>,
    pub session: Option<&'a Session>,
}

impl Footing<'_> {
    /// Why the grant has ended, if it has. Epochs only rise, so enabling something again revives nothing.
    pub fn obstacle(&self, now: Time) -> Option<&'static str> {
        let terms = &self.grant.terms;
        if self.grant.revoked {
            return Some("grant_revoked");
        }
        if !self.client.is_some_and(|client| client.is_active() && client.epoch == terms.client_epoch) {
            return Some("client_ended");
        }
        if self.client.is_some_and(|client| client.settings.has_lapsed(now)) {
            return Some("client_expired");
        }
        let authentication = terms.authentication.as_ref()?;
        let Some(user) = self.user else { return Some("user_deleted") };
        let is_withdrawn = user.withdrawals.get(&terms.client_uid).is_some_and(|time| self.grant.created_at <= *time);
        let obstacles = [
            (user.epoch != authentication.user_epoch, "user_reset"),
            (is_withdrawn, "consent_withdrawn"),
            (self.client.is_some_and(|client| !access::admits(&client.settings, user)), "not_assigned"),
        ];
        let user_obstacle =
            user.obstacle(now).or(obstacles.into_iter().find_map(|(stands, why)| stands.then_some(why)));
        let needs_session = !terms.offline && self.grant.session_id.is_some();
        user_obstacle.or_else(|| match self.session {
            Some(state) if state.contained => Some("session_ended"),
            _ if !needs_session => None,
            Some(state) => session::obstacle(state, user, self.client.map(|client| &client.settings), now),
            None => Some("session_ended"),
        })
    }
}

/// Why an access token is no good even if its grant is alive.
pub fn token_obstacle(token: &AccessToken, now: Time) -> Option<&'static str> {
    token.revoked.then_some("token_revoked").or((token.issued.expires_at <= now).then_some("expired"))
}
