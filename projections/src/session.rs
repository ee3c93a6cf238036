//! A session: one person, signed in in one browser.

use std::collections::BTreeSet;

use annalist_events::{
    ClientId, Envelope, Error, RealmName, Recorded, SessionId, Time, UserId,
    clock::seconds,
    grant::Authentication,
    key_id::Owner,
    session::{CONTAINED, SessionEvent},
};
use serde::{Deserialize, Serialize};

use crate::Entity;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Session {
    pub id: SessionId,
    pub realm: RealmName,
    pub user_id: UserId,
    pub user_epoch: u64,
    /// Of the latest sign-in, as login history names it.
    pub method: String,
    pub amr: Vec<String>,
    /// The upstream provider that vouched for the latest sign-in.
    pub provider: Option<String>,
    /// Of the latest sign-in.
    pub position: u64,
    /// How often the person has proved themselves in it. The cookie names the count, so each sign-in retires the last.
    pub logins: u64,
    pub started_at: Time,
    pub authenticated_at: Time,
    /// When the person last gave a credential, here or at the provider. `None` if the provider did not say.
    pub auth_time: Option<Time>,
    pub last_used_at: Time,
    pub idle_seconds: u32,
    pub expires_at: Time,
    /// The clients that have relied on it.
    pub clients: BTreeSet<ClientId>,
    pub ended: bool,
    /// Its offline grants are ended too.
    pub contained: bool,
}

impl Session {
    /// When it ends if nothing more happens.
    pub fn ends_at(&self) -> Time {
        self.expires_at.min(self.last_used_at + seconds(self.idle_seconds))
    }

    pub fn authentication(&self) -> Authentication {
        Authentication {
            user_epoch: self.user_epoch,
            time: self.auth_time.unwrap_or(self.authenticated_at),
            is_undated: self.auth_time.is_none(),
            amr: self.amr.clone(),
            provider: self.provider.clone(),
        }
    }
}

/// What the method of a sign-in through a provider begins with.
pub const UPSTREAM: &str = "upstream:";

/// Format 1 names the provider only in the method.
fn provider_in(provider: &Option<String>, method: &str) -> Option<String> {
    provider.as_deref().or(method.strip_prefix(UPSTREAM)).map(str::to_owned)
}

/// A provider may have answered from an old session of its own, so its word alone dates nothing.
fn auth_time_of(login: &SessionEvent, recorded: &Recorded) -> Option<Time> {
    match login {
        SessionEvent::LoginSucceeded { method, provider_auth_time, .. } if method.starts_with(UPSTREAM) => {
            *provider_auth_time
        }
        _ => Some(recorded.time),
    }
}

impl Entity for Session {
    type Id = SessionId;
    type Event = SessionEvent;

    fn start(event: &SessionEvent, recorded: &Recorded) -> Option<Self> {
        let SessionEvent::LoginSucceeded { method, amr, provider, user_epoch, idle_seconds, expires_at, .. } = event
        else {
            return None;
        };
        Some(Self {
            id: recorded.stream.id()?,
            realm: recorded.envelope.realm.clone()?,
            user_id: recorded.envelope.user_id?,
            user_epoch: *user_epoch,
            method: method.clone(),
            amr: amr.clone(),
            provider: provider_in(provider, method),
            position: recorded.position,
            logins: 1,
            started_at: recorded.time,
            authenticated_at: recorded.time,
            auth_time: auth_time_of(event, recorded),
            last_used_at: recorded.time,
            idle_seconds: *idle_seconds,
            expires_at: *expires_at,
            clients: BTreeSet::new(),
            ended: false,
            contained: false,
        })
    }

    fn apply(&mut self, event: &SessionEvent, recorded: &Recorded) -> Result<(), Error> {
        match event {
            SessionEvent::LoginSucceeded { method, amr, provider, idle_seconds, expires_at, .. } => {
                (self.provider, self.position) = (provider_in(provider, method), recorded.position);
                self.method.clone_from(method);
                (self.amr, self.idle_seconds, self.expires_at) = (amr.clone(), *idle_seconds, *expires_at);
                (self.authenticated_at, self.last_used_at) = (recorded.time, recorded.time);
                self.auth_time = auth_time_of(event, recorded);
                self.logins += 1;
            }
            SessionEvent::SessionUsed {} => {
                self.last_used_at = recorded.time;
                self.clients.extend(recorded.envelope.client_id.clone());
            }
            SessionEvent::SessionKept { user_epoch } => self.user_epoch = *user_epoch,
            SessionEvent::SessionEnded { cause, .. } => {
                (self.ended, self.contained) = (true, self.contained || cause == CONTAINED)
            }
            SessionEvent::LogoutDelivered {} => {}
        }
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        envelope.realm = Some(self.realm.clone());
        (envelope.user_id, envelope.session_id) = (Some(self.user_id), Some(self.id));
    }

    fn owner(&self) -> Owner<'_> {
        Owner::User(self.user_id)
    }

    fn weight_bytes(&self) -> usize {
        768
    }
}
