//! One-time tickets, which bring a session that an API opened into a browser.

use annalist_events::{Principal, Secret, SessionId, Time};
use annalist_projections::{session::Session, user::User};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Account, Browser, Denial, Flow, Progress};
use crate::{
    actors::session::EndSession,
    domain::session,
    runtime::{InFlight, RequestContext, RequestError},
};

const KIND: &str = "session_ticket";
const LIFETIME: TimeDelta = TimeDelta::minutes(5);

#[derive(Serialize, Deserialize)]
struct Ticket {
    session: SessionId,
}

impl InFlight for Ticket {
    const VERSION: u8 = 1;
}

/// The ticket, which is safe in a URL, and when it expires.
pub async fn issue(cx: &RequestContext<'_>, session: &Session) -> Result<(String, Time), RequestError> {
    let (ticket, expires_at) = (Secret::generate(), cx.now + LIFETIME);
    cx.share(&cx.shared_id(KIND, ticket.expose()), &Ticket { session: session.id }, expires_at).await?;
    Ok((ticket.expose().to_owned(), expires_at))
}

/// Uses the ticket up, on every node. The person's other sessions in this browser end, or signing out would leave one
/// of them behind.
pub async fn redeem(
    cx: &RequestContext<'_>,
    browser: &mut Browser,
    ticket: &str,
) -> Result<Option<Account>, RequestError> {
    let id = cx.shared_id(KIND, ticket);
    let Some(Ticket { session }) = cx.shared(&id).await? else { return Ok(None) };
    if cx.runtime.log.remove_transient(&id).await?
        && let Some(session) = cx.runtime.states.get::<Session>(&session).await?
        && let Some(user) = cx.runtime.states.get::<User>(&session.user_id).await?
        && session::obstacle(&cx.realm.state, &session, &user, None, cx.now).is_none()
    {
        let is_displaced = |account: &&Account| account.user.id == user.id && account.session.id != session.id;
        for earlier in browser.accounts(cx, None).await?.iter().filter(is_displaced) {
            let envelope = cx.envelope(Principal::User(user.id), None);
            let end = EndSession { cause: "replaced" };
            cx.runtime.actors.send(&earlier.session.id, envelope, end).await?.map_err(RequestError::invalid)?;
            browser.remove(earlier.session.id);
        }
        browser.put_first(&session);
        return Ok(Some(Account { session, user }));
    }
    Ok(None)
}

impl Flow<'_> {
    /// A ticket that is no good never falls back on the cookie, which may be someone else's.
    pub(super) async fn take_ticket(&mut self, ticket: &str) -> Result<Progress, RequestError> {
        let redeemed = redeem(self.cx, self.browser, ticket).await?.map(|account| account.session.id);
        self.request.proved = redeemed;
        match self.accounts().await?.iter().find(|account| Some(account.session.id) == redeemed) {
            Some(account) => self.continue_as(account).await,
            None if self.request.needs.passive => {
                self.deny(Denial::LoginRequired("the session token is unknown, used or expired"))
            }
            None => self.ask_login(None, Some("signin.expired")),
        }
    }
}
