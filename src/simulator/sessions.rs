//! The sign-ins that the simulator's phones have been asked for.

use std::{collections::VecDeque, time::Duration};

use annalist_events::random;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::{
    World, mobile_id,
    people::{Act, Persona},
    routes::Refusal,
    smart_id,
};
use crate::authn::eid::Method;

/// Beyond these, the oldest is forgotten.
const MAX_SESSIONS: usize = 1000;
const LOOK_EVERY: Duration = Duration::from_millis(20);

/// What the phone shows.
#[derive(Clone, Default, Serialize)]
pub(super) struct Screen {
    pub verification_code: Option<String>,
    pub text: Option<String>,
    pub format: Option<String>,
    pub language: Option<String>,
}

#[derive(Clone)]
pub(super) enum Asked {
    SmartId(Box<smart_id::Asked>),
    MobileId { hash: Vec<u8> },
}

#[derive(Clone)]
pub(super) struct Session {
    pub id: String,
    pub asked: Asked,
    pub screen: Screen,
    /// A link's session has nobody until the link is opened.
    pub person: Option<Persona>,
    pub answers_at: Option<Instant>,
    /// In place of the person's own.
    pub result: Option<String>,
}

impl Session {
    pub fn method(&self) -> Method {
        match self.asked {
            Asked::SmartId(_) => Method::SmartId,
            Asked::MobileId { .. } => Method::MobileId,
        }
    }

    pub fn is_answered(&self) -> bool {
        self.answers_at.is_some_and(|time| time <= Instant::now())
    }

    pub fn status(&self, world: &World) -> Result<Value, Refusal> {
        let Some(person) = self.person.as_ref().filter(|_| self.is_answered()) else {
            return Ok(json!({ "state": "RUNNING" }));
        };
        let result = self.result.as_deref().unwrap_or(person.end_result(self.method()));
        Ok(match &self.asked {
            Asked::SmartId(asked) => asked.outcome(world, person, result)?,
            Asked::MobileId { hash } => mobile_id::outcome(world, person, result, hash)?,
        })
    }
}

#[derive(Default)]
pub(super) struct Sessions(Mutex<VecDeque<Session>>);

impl Sessions {
    /// Gives the session's id.
    pub fn open(
        &self,
        asked: Asked,
        screen: Screen,
        person: Option<Persona>,
        delay: Duration,
    ) -> Result<String, Refusal> {
        let answers_at = match person.as_ref().map(|person| person.act) {
            Some(Act::HttpStatus(status)) => return Err(Refusal(status, "this person always gets this".to_owned())),
            None | Some(Act::Waits) => None,
            Some(_) => Instant::now().checked_add(delay),
        };
        let id = uuid::Builder::from_random_bytes(random()).into_uuid().to_string();
        let mut all = self.0.lock();
        if all.len() == MAX_SESSIONS {
            all.pop_front();
        }
        all.push_back(Session { id: id.clone(), asked, screen, person, answers_at, result: None });
        Ok(id)
    }

    /// Changes the newest unanswered session that fits.
    pub fn change<T>(
        &self,
        fits: impl Fn(&Session) -> bool,
        change: impl FnOnce(&mut Session) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let mut all = self.0.lock();
        let session = all.iter_mut().rev().find(|session| !session.is_answered() && fits(session));
        change(session.ok_or_else(|| Refusal::bad("there is no such session, or it has been answered"))?)
    }

    fn find(&self, method: Method, id: &str) -> Option<Session> {
        let found = self.0.lock().iter().rev().find(|session| session.id == id && session.method() == method).cloned();
        found.filter(|session| session.person.as_ref().is_none_or(|person| person.act != Act::SessionGone))
    }

    /// The session, once it has been answered or the time is up.
    pub async fn wait(&self, method: Method, id: &str, wait_ms: u64) -> Result<Session, Refusal> {
        let deadline = Instant::now() + Duration::from_millis(wait_ms);
        loop {
            let session = self.find(method, id).ok_or_else(|| Refusal(404, "there is no such session".to_owned()))?;
            if session.is_answered() || Instant::now() >= deadline {
                return Ok(session);
            }
            sleep(LOOK_EVERY).await;
        }
    }

    pub fn list(&self) -> Vec<Value> {
        let row = |session: &Session| {
            let mut row = json!(session.screen);
            row["id"] = json!(session.id);
            row["method"] = json!(session.method());
            row["person"] = json!(session.person.as_ref().map(|person| person.code.identifier()));
            row["answered"] = json!(session.is_answered());
            row
        };
        self.0.lock().iter().map(row).collect()
    }
}
