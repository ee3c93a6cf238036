//! What happens to a browser's session.

use crate::Time;

/// The `cause` of a `SessionEnded` that ends the session's offline grants too.
pub const CONTAINED: &str = "contained";

events! {
    pub enum SessionEvent in "session" {
        /// A person proved who they are. The first of these starts the session.
        LoginSucceeded(Success) {
            method: String,
            amr: Vec<String>,
            /// The user's epoch as it was read together with the credential.
            user_epoch: u64,
            idle_seconds: u32,
            expires_at: Time,
            /// The upstream provider that vouched for the person, even if a second factor followed.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            provider: Option<String>,
            /// When the person signed in there, if the provider said.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            provider_auth_time: Option<Time>,
        } sealed { username: String as Activity },
        /// A client relied on the session, which keeps it from going idle.
        SessionUsed(Success) {},
        /// The person changed their password in this session, so it outlives the reset that ended their others.
        SessionKept(Success) { user_epoch: u64 },
        /// A session was ended, with all its grants that are not offline. `cause` is `logout`, or says who ended it.
        SessionEnded(Success) { cause: String } sealed { reason: String as Statement },
        /// A client acknowledged a back-channel logout for the session.
        LogoutDelivered(Success) {},
    }
}
