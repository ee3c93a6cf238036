//! An event as the API and exports show it: its personal parts opened, and never a secret one.

use std::net::IpAddr;

use annalist_events::{
    ClientId, Error, EventId, FlowId, Outcome, Principal, RealmName, SessionId, Stream, UserId,
    body::{ORIGIN_PART, Opened, Opening},
    clock,
    sealing::PartKind,
    store::{Access, Log},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EventView {
    pub position: u64,
    pub id: EventId,
    pub stream: Stream,
    pub revision: u64,
    #[serde(rename = "type")]
    pub kind: String,
    pub time: String,
    pub realm: Option<RealmName>,
    pub outcome: Outcome,
    pub actor: Principal,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
    pub session_id: Option<SessionId>,
    pub correlation_id: FlowId,
    pub causation_id: Option<EventId>,
    pub ip: Option<IpAddr>,
    pub user_agent: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device_id: Option<String>,
    /// The clear data, and each personal part under its name.
    pub data: Box<RawValue>,
    /// The parts whose key was destroyed. `origin` stands for `ip`, `user_agent` and `device_id`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub erased: Vec<String>,
}

impl EventView {
    /// A secret part is left out even if it was opened.
    pub fn new(opened: Opened) -> Result<Self, Error> {
        let origin = opened.origin()?;
        let Opened { body, parts } = opened;
        let (mut members, mut erased) = (String::new(), Vec::new());
        for (part, opening) in body.sealed.into_iter().zip(&parts).filter(|(part, _)| part.kind == PartKind::Personal) {
            let json = match opening {
                Opening::Open(salted) => String::from_utf8_lossy(salted.json()),
                Opening::Erased | Opening::Withheld => "null".into(),
            };
            if part.name != ORIGIN_PART {
                members.push_str(&format!(",{}:{json}", serde_json::to_string(&part.name)?));
            }
            if *opening == Opening::Erased {
                erased.push(part.name);
            }
        }
        // Joined as text, because an export cannot afford to parse every event's data into a tree.
        let data = match (body.data.get().strip_suffix('}'), members.strip_prefix(',')) {
            (Some("{"), Some(members)) => RawValue::from_string(format!("{{{members}}}"))?,
            (Some(clear), Some(_)) => RawValue::from_string(format!("{clear}{members}}}"))?,
            _ => body.data,
        };
        Ok(Self {
            position: body.position,
            id: body.id,
            stream: body.stream,
            revision: body.revision,
            kind: body.kind,
            time: clock::format(body.time),
            realm: body.realm,
            outcome: body.outcome,
            actor: body.actor,
            user_id: body.user_id,
            client_id: body.client_id,
            session_id: body.session_id,
            correlation_id: body.correlation_id,
            causation_id: body.causation_id,
            ip: origin.as_ref().map(|origin| origin.ip.to_canonical()),
            device_id: origin.as_ref().and_then(|origin| origin.device_id.as_deref()).map(str::to_owned),
            user_agent: origin.and_then(|origin| origin.user_agent).map(|text| text.to_string()),
            data,
            erased,
        })
    }
}

/// The events at these positions, oldest first. One that is missing is an error, never a shorter answer.
pub async fn events_at(log: &Log, positions: &[u64]) -> Result<Vec<EventView>, Error> {
    views_at(log, positions, EventView::new).await
}

/// The same, as whatever `view` makes of each.
pub(super) async fn views_at<T: Send + 'static>(
    log: &Log,
    positions: &[u64],
    view: fn(Opened) -> Result<T, Error>,
) -> Result<Vec<T>, Error> {
    // Another node may have taken the search tables past what this one has seen.
    if positions.iter().max().is_some_and(|last| *last > log.head().size()) {
        log.catch_up().await?;
    }
    log.open_positions(positions, Access::Personal, view).await
}
