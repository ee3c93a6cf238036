//! One-time tickets, which bring a session that an API opened into a browser.

use annalist_events::{Principal, Secret, SessionId, Time};
use annalist_projections::{session::Session, user::User};
use chrono::TimeDelta;

use super::{Account, Browser, Flow, Step};
use crate::{
    actors::session::EndSession,
    domain::session,
    protocols::oauth::{Context, Error},
};

const KIND: &str = "session_ticket";
const LIFETIME: TimeDelta = TimeDelta::minutes(5);

/// The ticket, which is safe in a URL, and when it expires.
pub async fn issue(cx: &Context<'_>, session: &Session) -> Result<(String, Time), Error> {
    let (ticket, expires_at) = (Secret::generate(), cx.now + LIFETIME);
    cx.share(&cx.shared_id(KIND, ticket.expose()), &session.id, expires_at).await?;
    Ok((ticket.expose().to_owned(), expires_at))
}

/// Uses the ticket up, on every node. The person's other sessions in this browser end, or signing out would leave one
/// of them behind.
pub async fn redeem(cx: &Context<'_>, browser: &mut Browser, ticket: &str) -> Result<Option<Account>, Error> {
    let id = cx.shared_id(KIND, ticket);
    let Some(session) = cx.shared::<SessionId>(&id).await? else { return Ok(None) };
    if cx.runtime.log.remove_transient(&id).await?
        && let Some(session) = cx.runtime.states.get::<Session>(&session).await?
        && let Some(user) = cx.runtime.states.get::<User>(&session.user_id).await?
        && session::obstacle(&cx.realm.state, &session, &user, None, cx.now).is_none()
    {
        let is_displaced = |account: &&Account| account.user.id == user.id && account.session.id != session.id;
        for earlier in browser.accounts(cx, None).await?.iter().filter(is_displaced) {
            let envelope = cx.envelope(Principal::User(user.id), None);
            let end = EndSession { cause: "replaced" };
            cx.runtime.actors.send(&earlier.session.id, envelope, end).await?.map_err(Error::invalid_request)?;
            browser.remove(earlier.session.id);
        }
        browser.put_first(&session);
        return Ok(Some(Account { session, user }));
    }
    Ok(None)
}

impl Flow<'_> {
    /// A ticket that is no good never falls back on the cookie, which may be someone else's.
    pub(crate) async fn take_ticket(&mut self, ticket: &str) -> Result<Step, Error> {
        let redeemed = redeem(self.cx, self.browser, ticket).await?.map(|account| account.session.id);
        match self.accounts().await?.iter().find(|account| Some(account.session.id) == redeemed) {
            Some(account) => self.continue_as(account).await,
            None if self.request.prompt.none => {
                self.refuse(Error::login_required("the session token is unknown, used or expired")).await
            }
            None => self.ask_login(None, Some("signin.expired")),
        }
    }
}
