//! An event's stored form: one JSON object whose exact bytes are its Merkle leaf.

use chrono::DateTime;
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::value::RawValue;

use crate::{
    ClientId, Envelope, Error, Event, EventId, FlowId, Origin, Outcome, Principal, RealmName, Recorded, SessionId,
    Stream, Time, UserId, clock,
    sealing::{Part, Salted},
};

/// The format that this version writes, and the newest that it reads.
pub const FORMAT: u64 = 1;

/// The name of the sealed part that holds the address and the user agent.
pub const ORIGIN_PART: &str = "origin";

/// The type of the event whose commit destroys a person's keys.
pub(crate) const ERASURE: &str = crate::EventKind::UserErased.name();

#[derive(Clone, Debug, Deserialize)]
pub struct Body {
    pub v: u64,
    pub position: u64,
    pub revision: u64,
    #[serde(deserialize_with = "rfc_3339")]
    pub time: Time,
    pub id: EventId,
    pub stream: Stream,
    #[serde(rename = "type")]
    pub kind: String,
    pub outcome: Outcome,
    pub realm: Option<RealmName>,
    pub actor: Principal,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
    pub session_id: Option<SessionId>,
    pub correlation_id: FlowId,
    pub causation_id: Option<EventId>,
    pub data: Box<RawValue>,
    #[serde(default)]
    pub sealed: Vec<Part>,
}

/// Faster than the lenient way in which a `Time` reads itself.
fn rfc_3339<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Time, D::Error> {
    let time = DateTime::parse_from_rfc3339(Deserialize::deserialize(deserializer)?);
    time.map(|time| time.to_utc()).map_err(de::Error::custom)
}

impl Body {
    pub fn parse(text: &str) -> Result<Self, Error> {
        let body: Self = serde_json::from_str(text)?;
        match body.v {
            FORMAT => Ok(body),
            other => Err(Error::Format(format!("event {} has format {other}", body.position))),
        }
    }
}

/// All of a body that is known before its place in the log is, so that little is left to do under the head lock.
#[derive(Debug)]
pub(crate) struct Unplaced(String);

impl Unplaced {
    pub(crate) fn new(
        id: EventId,
        stream: &Stream,
        envelope: &Envelope,
        data: &Event,
        sealed: &[Part],
    ) -> Result<Self, Error> {
        #[derive(Serialize)]
        struct Members<'a> {
            id: EventId,
            stream: &'a Stream,
            #[serde(rename = "type")]
            kind: &'a str,
            outcome: Outcome,
            #[serde(skip_serializing_if = "Option::is_none")]
            realm: &'a Option<RealmName>,
            actor: &'a Principal,
            #[serde(skip_serializing_if = "Option::is_none")]
            user_id: &'a Option<UserId>,
            #[serde(skip_serializing_if = "Option::is_none")]
            client_id: &'a Option<ClientId>,
            #[serde(skip_serializing_if = "Option::is_none")]
            session_id: &'a Option<SessionId>,
            correlation_id: &'a FlowId,
            #[serde(skip_serializing_if = "Option::is_none")]
            causation_id: &'a Option<EventId>,
            data: &'a Event,
            #[serde(skip_serializing_if = "<[Part]>::is_empty")]
            sealed: &'a [Part],
        }
        let Envelope {
            realm,
            actor,
            user_id,
            client_id,
            session_id,
            correlation_id,
            causation_id,
            origin: _,
            named: _,
        } = envelope;
        let (kind, outcome) = (data.description().name, data.description().outcome);
        #[rustfmt::skip]
        let members = Members {
            id, stream, kind, outcome, realm, actor, user_id, client_id, session_id, correlation_id, causation_id, data, sealed,
        };
        Ok(Self(serde_json::to_string(&members)?))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn place(&self, position: u64, revision: u64, time: Time) -> String {
        let (time, members) = (clock::format(time), &self.0[1..]);
        format!(r#"{{"v":{FORMAT},"position":{position},"revision":{revision},"time":"{time}",{members}"#)
    }
}

/// What a reader got of one sealed part.
#[derive(Clone, PartialEq)]
pub enum Opening {
    Open(Salted),
    /// Its key was destroyed.
    Erased,
    /// It is of a kind that the reader did not ask for.
    Withheld,
}

/// A body, and the state of each of its sealed parts, in order.
#[derive(Clone)]
pub struct Opened {
    pub body: Body,
    pub parts: Vec<Opening>,
}

impl Opened {
    /// The JSON of a part, if it is there and open.
    pub fn part(&self, name: &str) -> Option<&[u8]> {
        match self.parts.get(self.body.sealed.iter().position(|part| part.name == name)?)? {
            Opening::Open(salted) => Some(salted.json()),
            Opening::Erased | Opening::Withheld => None,
        }
    }

    pub fn origin(&self) -> Result<Option<Origin>, Error> {
        Ok(self.part(ORIGIN_PART).map(serde_json::from_slice).transpose()?)
    }

    pub fn envelope(&self) -> Result<Envelope, Error> {
        let body = &self.body;
        Ok(Envelope {
            realm: body.realm.clone(),
            actor: body.actor.clone(),
            user_id: body.user_id,
            client_id: body.client_id.clone(),
            session_id: body.session_id,
            correlation_id: body.correlation_id,
            causation_id: body.causation_id,
            origin: self.origin()?,
            named: None,
        })
    }

    pub fn event(&self) -> Result<Event, Error> {
        Event::decode(self.body.stream.category(), &self.body.kind, self.body.data.get(), |name| self.part(name))
    }

    pub fn recorded(&self) -> Result<Recorded, Error> {
        let (Body { position, id, revision, time, .. }, stream) = (&self.body, self.body.stream.clone());
        let (envelope, event) = (self.envelope()?, self.event()?);
        Ok(Recorded { position: *position, id: *id, stream, revision: *revision, time: *time, envelope, event })
    }
}
