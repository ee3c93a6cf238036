//! What a browser's cookies say: which browser it is, and who is signed in in it.

use std::sync::Arc;

use annalist_events::{Digest, SessionId, random};
use annalist_projections::{State, client::ClientSettings, session::Session, user::User};
use serde::{Deserialize, Serialize};

use crate::{
    domain::{sector::sector, session},
    runtime::{InFlight, LiveRealm, RequestContext, RequestError},
};

const MAX_ACCOUNTS: usize = 5;
const SESSIONS: &str = "sessions";
const DEVICE: &str = "device";

/// A live session, and its person.
#[derive(Clone)]
pub struct Account {
    pub session: Arc<State<Session>>,
    pub user: Arc<State<User>>,
}

/// A session as of one sign-in. Signing in to it again retires the cookies that name an earlier one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct SessionRef {
    id: SessionId,
    logins: u64,
}

/// The latest first.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Sessions(Vec<SessionRef>);

impl InFlight for Sessions {
    const VERSION: u8 = 1;
}

/// Tells browsers apart in history. It is sealed, so nobody can pass for a device whose id they have seen there.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Device([u8; 8]);

impl InFlight for Device {
    const VERSION: u8 = 1;
}

/// What a form carries, with the id of the browser that it was given to.
#[derive(Serialize, Deserialize)]
struct Form<T> {
    browser: [u8; 16],
    value: T,
}

impl<T: InFlight> InFlight for Form<T> {
    const VERSION: u8 = T::VERSION;
}

/// All that a browser keeps for a realm.
#[derive(Serialize, Deserialize)]
pub(super) struct Cookies {
    id: Option<[u8; 16]>,
    sessions: Sessions,
    last_answer: String,
}

#[derive(Default)]
pub struct Browser {
    /// Forms are sealed to it, so that no other site can have this browser submit its own.
    id: Option<[u8; 16]>,
    device: Option<Device>,
    sessions: Sessions,
    /// The browser itself says that another site sent it.
    is_cross_site: bool,
    /// Names the last answer that the browser got to a form that works once.
    last_answer: String,
    pub id_changed: bool,
    pub sessions_changed: bool,
    pub last_answer_changed: bool,
}

impl Browser {
    /// A cookie that does not open is as good as none.
    pub fn new(realm: &LiveRealm, id: Option<&str>, sessions: Option<&str>, is_cross_site: bool) -> Self {
        let id = id.and_then(|text| hex::decode(text).ok()?.try_into().ok());
        let sessions = sessions.and_then(|text| realm.unseal(SESSIONS, text)).unwrap_or_default();
        Self { id, sessions, is_cross_site, ..Self::default() }
    }

    pub fn with_last_answer(self, cookie: Option<&str>) -> Self {
        Self { last_answer: cookie.unwrap_or_default().to_owned(), ..self }
    }

    pub fn with_device(self, realm: &LiveRealm, cookie: Option<&str>) -> Self {
        Self { device: cookie.and_then(|text| realm.unseal(DEVICE, text)), ..self }
    }

    /// Only a browser that has sent its cookie back has one.
    pub fn known_device(&self) -> Option<Arc<str>> {
        self.device.map(|Device(id)| hex::encode(id).into())
    }

    /// A new one for a browser that has been given a form, and the same again at each sign-in, so that it lasts.
    pub fn device_cookie(&self, realm: &LiveRealm) -> Option<String> {
        let is_due = if self.device.is_some() { self.sessions_changed } else { self.id.is_some() };
        is_due.then(|| realm.seal(DEVICE, &self.device.unwrap_or_else(|| Device(random()))).ok())?
    }

    pub fn last_answer_cookie(&self) -> &str {
        &self.last_answer
    }

    pub(super) fn cookies(&self) -> Cookies {
        Cookies { id: self.id, sessions: self.sessions.clone(), last_answer: self.last_answer.clone() }
    }

    /// Makes the cookies differ from those that the form came with, and gives them.
    pub(super) fn mark_answered(&mut self) -> Cookies {
        self.last_answer = hex::encode(random::<8>());
        self.last_answer_changed = true;
        self.cookies()
    }

    /// Takes the cookies of an answer that the browser dropped.
    pub(super) fn adopt(&mut self, Cookies { id, sessions, last_answer }: Cookies) {
        self.id_changed = self.id != id;
        self.sessions_changed = self.sessions != sessions;
        self.last_answer_changed = true;
        self.id = id;
        self.sessions = sessions;
        self.last_answer = last_answer;
    }

    /// Its id, which it is given now if it has none.
    pub(super) fn identify(&mut self) -> [u8; 16] {
        self.id_changed |= self.id.is_none();
        *self.id.get_or_insert_with(random)
    }

    pub fn id_cookie(&self) -> String {
        self.id.map(hex::encode).unwrap_or_default()
    }

    /// Empty if nobody is signed in.
    pub fn sessions_cookie(&self, realm: &LiveRealm) -> Result<String, RequestError> {
        Ok(if self.sessions.0.is_empty() { String::new() } else { realm.seal(SESSIONS, &self.sessions)? })
    }

    /// Session Management §3.2: changes with each sign-in and sign-out, and says nothing else. Scripts may read it.
    pub fn state(&self) -> String {
        let mut ids: Vec<&[u8]> = self.sessions.0.iter().map(|session| session.id.0.as_bytes().as_slice()).collect();
        ids.sort_unstable();
        if ids.is_empty() { String::new() } else { hex::encode(&Digest::of(&ids).0[..16]) }
    }

    /// Names this browser to a client, and tells nothing of its cookie. Each pairwise sector gets another name.
    pub fn device_id(&mut self, realm: &LiveRealm, client: &ClientSettings) -> String {
        let sector = if realm.is_pairwise(client) { sector(client) } else { String::new() };
        hex::encode(&Digest::of(&[&realm.pairwise_key, &self.identify(), sector.as_bytes()]).0[..10])
    }

    /// The hidden field of a form that only this browser can submit.
    pub fn seal_form(
        &mut self,
        realm: &LiveRealm,
        purpose: &str,
        value: impl InFlight,
    ) -> Result<String, RequestError> {
        Ok(realm.seal(purpose, &Form { browser: self.identify(), value })?)
    }

    /// What a form carried, and whether this browser was given it and sent it from our own page.
    pub fn open_form<T: InFlight>(&self, realm: &LiveRealm, purpose: &str, field: Option<&str>) -> Option<(T, bool)> {
        let Form { browser, value } = realm.unseal(purpose, field?)?;
        Some((value, self.id == Some(browser) && !self.is_cross_site))
    }

    /// The sessions that are live, for this client if one is given, the latest first.
    pub async fn accounts(
        &self,
        cx: &RequestContext<'_>,
        client: Option<&ClientSettings>,
    ) -> Result<Vec<Account>, RequestError> {
        let mut accounts = Vec::new();
        for SessionRef { id, logins } in &self.sessions.0 {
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
        let latest = SessionRef { id: session.id, logins: session.logins };
        if self.sessions.0.first() != Some(&latest) {
            self.remove(session.id);
            self.sessions.0.insert(0, latest);
            self.sessions.0.truncate(MAX_ACCOUNTS);
        }
    }

    pub fn remove(&mut self, id: SessionId) {
        self.sessions.0.retain(|session| session.id != id);
        self.sessions_changed = true;
    }
}
