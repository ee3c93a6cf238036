//! The rules of containment. It is recorded even if it changes nothing more, so that no responder's reason is lost.

use annalist_events::{
    client::ClientEvent,
    session::{CONTAINED, SessionEvent},
    user::UserEvent,
};
use annalist_projections::{client::Client, session::Session, user::User};

use super::{Decision, Refusal, ValidationError, client, user};

const MAX_REASON_CHARS: usize = 1000;

/// Why an administrator did something drastic.
#[derive(Clone, Debug)]
pub struct Reason(String);

impl Reason {
    pub fn new(text: Option<&str>) -> Result<Self, ValidationError> {
        let text = text.ok_or_else(|| ValidationError::new("reason", "is missing; say why, for the record"))?.trim();
        ValidationError::unless_plain("reason", text, MAX_REASON_CHARS).map(|()| Self(text.to_owned()))
    }

    /// As an event's sealed field holds it.
    pub fn stated(&self) -> Option<String> {
        Some(self.0.clone())
    }
}

pub fn contain_user(user: Option<&User>, reason: &Reason) -> Decision<UserEvent> {
    user::present(user).map(|_| vec![UserEvent::UserContained { reason: reason.stated() }]).into()
}

/// Gives whether the account was contained.
pub fn release_user(user: Option<&User>, reason: &Reason) -> Decision<UserEvent, bool> {
    let released = UserEvent::UserReleased { reason: reason.stated() };
    user::present(user).map_or_else(Decision::refuse, |user| {
        Decision::accept(user.contained.then_some(released)).giving(user.contained)
    })
}

/// The secrets go in the same commit, so that releasing the client does not let whoever copied one back in.
pub fn contain_client(client: Option<&Client>, reason: &Reason) -> Decision<ClientEvent> {
    let contained = ClientEvent::ClientContained { reason: reason.stated() };
    client::present(client).map_or_else(Decision::refuse, |client| {
        Decision::accept([contained]).recording(client::withdraw_secrets(client))
    })
}

/// Gives whether the client was contained.
pub fn release_client(client: Option<&Client>, reason: &Reason) -> Decision<ClientEvent, bool> {
    let released = ClientEvent::ClientReleased { reason: reason.stated() };
    client::present(client).map_or_else(Decision::refuse, |client| {
        Decision::accept(client.contained.then_some(released)).giving(client.contained)
    })
}

/// A session that is over already can be contained too, since its offline grants have outlived it.
pub fn contain_session(session: Option<&Session>, reason: &Reason) -> Decision<SessionEvent> {
    let ended = SessionEvent::SessionEnded { cause: CONTAINED.to_owned(), reason: reason.stated() };
    session.map(|_| vec![ended]).ok_or(Refusal::NotFound).into()
}
