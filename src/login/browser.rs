//! What a browser's cookies say: which browser it is, and who is signed in in it.

use std::sync::Arc;

use annalist_events::{Digest, SessionId, random};
use annalist_projections::{State, client::ClientSettings, session::Session, user::User};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    domain::{sector::sector, session},
    protocols::oauth::{Context, Error},
    runtime::LiveRealm,
};

const MAX_ACCOUNTS: usize = 5;
const SESSIONS: &str = "sessions";

/// A live session, and its person.
#[derive(Clone)]
pub struct Account {
    pub session: Arc<State<Session>>,
    pub user: Arc<State<User>>,
}

#[derive(Default)]
pub struct Browser {
    /// Forms are sealed to it, so that no other site can have this browser submit its own.
    id: Option<[u8; 16]>,
    /// The latest first, each with its count of logins.
    sessions: Vec<(SessionId, u64)>,
    /// The browser itself says that another site sent it.
    is_cross_site: bool,
    pub id_changed: bool,
    pub sessions_changed: bool,
}

impl Browser {
    /// A cookie that does not open is as good as none.
    pub fn new(realm: &LiveRealm, id: Option<&str>, sessions: Option<&str>, is_cross_site: bool) -> Self {
        let id = id.and_then(|text| hex::decode(text).ok()?.try_into().ok());
        let sessions = sessions.and_then(|text| realm.unseal(SESSIONS, text)).unwrap_or_default();
        Self { id, sessions, is_cross_site, ..Self::default() }
    }

    pub fn id_cookie(&self) -> String {
        self.id.map(hex::encode).unwrap_or_default()
    }

    /// Empty if nobody is signed in.
    pub fn sessions_cookie(&self, realm: &LiveRealm) -> Result<String, Error> {
        Ok(if self.sessions.is_empty() { String::new() } else { realm.seal(SESSIONS, &self.sessions)? })
    }

    /// Session Management §3.2: changes with each sign-in and sign-out, and says nothing else. Scripts may read it.
    pub fn state(&self) -> String {
        let mut ids: Vec<&[u8]> = self.sessions.iter().map(|(id, _)| id.0.as_bytes().as_slice()).collect();
        ids.sort_unstable();
        if ids.is_empty() { String::new() } else { hex::encode(&Digest::of(&ids).0[..16]) }
    }

    /// Names this browser to a client, and tells nothing of its cookie. Each pairwise sector gets another name.
    pub fn device_id(&mut self, realm: &LiveRealm, client: &ClientSettings) -> String {
        self.id_changed |= self.id.is_none();
        let sector = if realm.is_pairwise(client) { sector(client) } else { String::new() };
        hex::encode(&Digest::of(&[&realm.pairwise_key, self.id.get_or_insert_with(random), sector.as_bytes()]).0[..10])
    }

    /// The hidden field of a form that only this browser can submit.
    pub fn seal_form(&mut self, realm: &LiveRealm, purpose: &str, value: &impl Serialize) -> Result<String, Error> {
        self.id_changed |= self.id.is_none();
        Ok(realm.seal(purpose, &(self.id.get_or_insert_with(random), value))?)
    }

    /// What a form carried, and whether this browser was given it and sent it from our own page.
    pub fn open_form<T: DeserializeOwned>(
        &self,
        realm: &LiveRealm,
        purpose: &str,
        field: Option<&str>,
    ) -> Option<(T, bool)> {
        let (id, value): ([u8; 16], T) = realm.unseal(purpose, field?)?;
        Some((value, self.id == Some(id) && !self.is_cross_site))
    }

    /// The sessions that are live, for this client if one is given, the latest first.
    pub async fn accounts(&self, cx: &Context<'_>, client: Option<&ClientSettings>) -> Result<Vec<Account>, Error> {
        let mut accounts = Vec::new();
        for (id, logins) in &self.sessions {
            if let Some(session) =
                cx.runtime.states.get::<Session>(id).await?.filter(|session| session.logins == *logins)
                && let Some(user) = cx.runtime.states.get::<User>(&session.user_id).await?
                && session::obstacle(&cx.realm.state, &session, &user, client, cx.now).is_none()
            {
                accounts.push(Account { session, user });
            }
        }
        Ok(accounts)
    }

    /// Makes it the one that single sign-on uses.
    pub fn put_first(&mut self, session: &Session) {
        if self.sessions.first() != Some(&(session.id, session.logins)) {
            self.remove(session.id);
            self.sessions.insert(0, (session.id, session.logins));
            self.sessions.truncate(MAX_ACCOUNTS);
        }
    }

    pub fn remove(&mut self, id: SessionId) {
        self.sessions.retain(|(known, _)| *known != id);
        self.sessions_changed = true;
    }
}
