//! A mailed link. It is sealed with the realm's key and stored nowhere, so neither the log nor its reader has it.

use std::sync::Arc;

use annalist_events::{
    Error, Time, UserId, clock,
    store::{Access, Append, OneTime},
};
use annalist_projections::{Entity, State, user::User};
use serde::{Deserialize, Serialize};

use crate::{
    domain::{
        dialects::Endpoint,
        self_service::{Background, Purpose},
    },
    runtime::{InFlight, LiveRealm, RequestContext, Runtime},
};

const SEAL: &str = "mail link";
const PAGE_EVENTS: u64 = 500;
/// In one lifetime of a reset link, so whoever uses them up leaves the person with links that work. A reset does not
/// renew them: it lifts a lock, and so would give whoever holds the mailbox endless guesses at a second factor.
const MAILS_PER_ACCOUNT: u64 = 3;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Link {
    pub user: UserId,
    pub purpose: Purpose,
    /// Of the event that asked for it.
    pub position: u64,
    pub expires_at: Time,
}

impl InFlight for Link {
    const VERSION: u8 = 1;
}

pub(super) async fn background(runtime: &Runtime, user: UserId) -> Result<Background, Error> {
    let (mut background, mut revision) = (Background::default(), 0);
    loop {
        let rows = runtime.log.read_stream(&User::stream(&user), revision, PAGE_EVENTS).await?;
        let is_last = (rows.len() as u64) < PAGE_EVENTS;
        runtime.log.decode(rows, Access::Personal).await?.iter().for_each(|event| background.note(event));
        revision += PAGE_EVENTS;
        if is_last {
            return Ok(background);
        }
    }
}

/// Counts a request for a link against its account. False if that has had too many.
pub async fn may_send_link(cx: &RequestContext<'_>, purpose: Purpose, holder: &str) -> Result<bool, Error> {
    let (id, window) = (cx.shared_id(purpose.as_str(), holder), Purpose::ResetPassword.lifetime());
    Ok(cx.runtime.log.count_transient(&id, 1, cx.now + window).await? <= MAILS_PER_ACCOUNT)
}

impl Link {
    pub const PARAMETER: &str = "token";

    pub fn open(realm: &LiveRealm, token: &str) -> Option<Self> {
        realm.unseal(SEAL, token)
    }

    pub(super) fn url(&self, realm: &LiveRealm) -> Result<String, Error> {
        Ok(format!("{}?{}={}", realm.url_of(Endpoint::MailLink), Self::PARAMETER, realm.seal(SEAL, self)?))
    }

    /// The account, if the link is still good for it.
    pub async fn holder(&self, runtime: &Runtime, realm: &LiveRealm) -> Result<Option<Arc<State<User>>>, Error> {
        let (user, now) = (runtime.states.get::<User>(&self.user).await?, runtime.now());
        let Some(user) = user.filter(|user| now < self.expires_at && user.obstacle(now).is_none()) else {
            return Ok(None);
        };
        // A clock that was wrongly in the future would otherwise have made a link that lasts until then.
        let requested_at = self.expires_at - self.purpose.lifetime();
        if requested_at > now + clock::TOLERANCE {
            return Ok(None);
        }
        // The backup may lack the link's use, or the change that superseded it.
        if runtime.log.last_restored_at().await?.is_some_and(|time| requested_at <= time) {
            return Ok(None);
        }
        let is_allowed = background(runtime, self.user).await?.allows(&realm.state, &user, self.purpose, self.position);
        Ok(is_allowed.then_some(user))
    }

    /// What uses it up, in the commit that acts on it.
    pub fn spent(&self) -> Append {
        let once = OneTime { id: format!("{SEAL}/{}", self.position), expires_at: self.expires_at };
        Append { writes: Vec::new(), consumes: vec![once] }
    }
}
