//! What every event says besides its own data: who, when, from where, and on what.

use std::{fmt, net::IpAddr, str::FromStr, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Category, ClientId, Event, EventId, FlowId, RealmName, SessionId, Time, UserId, key_id::NameKeys};

/// A stream's name: `<category>-<id>`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Stream(Arc<str>);

impl Stream {
    pub fn of<C: Category>(id: impl fmt::Display) -> Self {
        Self(format!("{}-{id}", C::NAME).into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn category(&self) -> &str {
        self.0.split_once('-').map_or(&self.0, |(category, _)| category)
    }

    pub fn id<I: FromStr>(&self) -> Option<I> {
        self.0.split_once('-')?.1.parse().ok()
    }
}

impl From<&str> for Stream {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Success,
    Failure,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Failure => "failure",
        }
    }
}

/// Who acted, as far as they have proved it. Stored as text, such as `client:portal`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Principal {
    Anonymous,
    /// The server itself, or whoever started it.
    System,
    User(UserId),
    Client(ClientId),
    Api(String),
    /// A named token of the admin API.
    AdminToken(String),
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anonymous => f.write_str("anonymous"),
            Self::System => f.write_str("system"),
            Self::User(id) => write!(f, "user:{id}"),
            Self::Client(id) => write!(f, "client:{id}"),
            Self::Api(name) => write!(f, "api:{name}"),
            Self::AdminToken(name) => write!(f, "admin:{name}"),
        }
    }
}

impl FromStr for Principal {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text.split_once(':') {
            None if text == "anonymous" => Self::Anonymous,
            None if text == "system" => Self::System,
            Some(("user", id)) => Self::User(id.parse().map_err(|_| "not a user id")?),
            Some(("client", id)) => Self::Client(id.into()),
            Some(("api", name)) => Self::Api(name.into()),
            Some(("admin", name)) => Self::AdminToken(name.into()),
            _ => return Err("unknown kind of actor"),
        })
    }
}

impl Serialize for Principal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Principal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// Where a request came from. It is personal data, and is stored in the sealed part `origin`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    pub ip: IpAddr,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<Arc<str>>,
    /// The browser, if it sent the cookie that the realm gave it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device_id: Option<Arc<str>>,
}

impl Origin {
    pub fn new(ip: IpAddr, user_agent: Option<Arc<str>>) -> Self {
        Self { ip, user_agent, device_id: None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Envelope {
    pub realm: Option<RealmName>,
    pub actor: Principal,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
    pub session_id: Option<SessionId>,
    pub correlation_id: FlowId,
    pub causation_id: Option<EventId>,
    pub origin: Option<Origin>,
    /// If the event holds a name that may be a person's, but is not about an account: where that name's keys are. It
    /// only chooses a key, and is not stored.
    pub named: Option<NameKeys>,
}

impl Envelope {
    /// The start of a new flow that concerns nothing in particular yet.
    pub fn new(actor: Principal, origin: Option<Origin>, now: Time) -> Self {
        Self {
            realm: None,
            actor,
            user_id: None,
            client_id: None,
            session_id: None,
            correlation_id: FlowId::new(now),
            causation_id: None,
            origin,
            named: None,
        }
    }

    pub fn in_realm(&self, realm: &RealmName) -> Self {
        Self { realm: Some(realm.clone()), ..self.clone() }
    }

    /// The user that the event is about, unless an administrator is the one at the keyboard.
    pub fn person_acting(&self) -> Option<UserId> {
        match self.actor {
            Principal::User(id) => Some(id),
            Principal::AdminToken(_) | Principal::System => None,
            Principal::Anonymous | Principal::Client(_) | Principal::Api(_) => self.user_id,
        }
    }
}

/// An event at its place in the log. Sealed fields that were erased, or not opened, are `None`.
#[derive(Clone, Debug, PartialEq)]
pub struct Recorded {
    pub position: u64,
    pub id: EventId,
    pub stream: Stream,
    pub revision: u64,
    pub time: Time,
    pub envelope: Envelope,
    pub event: Event,
}
