//! What the tables need of an event, whether it was read from the log or has just been written.

use annalist_events::{
    Envelope, Error, Event, EventKind, Outcome, Recorded, SecretId, Stream, Time,
    body::{ORIGIN_PART, Opened},
    grant::{ClientProof, GrantEvent},
    key_id::{KeyId, Owner},
    store::Access,
};
use serde::Deserialize;

use super::{account_names, counts::DAY_MICROS, directory, entering};

pub(super) struct Entry {
    pub(super) position: u64,
    pub(super) time: Time,
    pub(super) stream: Stream,
    pub(super) kind: EventKind,
    pub(super) outcome: Outcome,
    pub(super) envelope: Envelope,
    /// Only for the few types whose data the tables look at.
    pub(super) event: Option<Box<Event>>,
    /// The secret that its client authenticated with.
    pub(super) secret_id: Option<SecretId>,
    sealing: Sealing,
}

/// All that is read of most events of grants.
#[derive(Deserialize)]
struct Proved {
    client_proof: Option<ClientProof>,
}

/// What is known of the key that sealed an event's origin.
enum Sealing {
    Read(KeyId),
    /// It is the key for the event's own time.
    Implied,
    /// The event was made on one day and committed on another.
    Unknown,
}

const LOGINS: [EventKind; 3] = [EventKind::LoginSucceeded, EventKind::LoginStepPassed, EventKind::LoginFailed];

/// Only the changes to accounts need more than the keys of activity.
pub(super) fn access_to(kind: &str) -> Access {
    let needs_profile = |kind| matches!(kind, EventKind::User(_)) && needs_data(kind) && !LOGINS.contains(&kind);
    if EventKind::named(kind).is_some_and(needs_profile) { Access::Personal } else { Access::Activity }
}

fn needs_data(kind: EventKind) -> bool {
    LOGINS.contains(&kind)
        || [EventKind::StreamsArchived, EventKind::PersonalDataExpired].contains(&kind)
        || account_names::READS.contains(&kind)
        || entering::READS.contains(&kind)
        || directory::READS.contains(&kind)
}

/// A grant with no session is no login, and most grants have none.
fn is_worth_decoding(kind: EventKind, envelope: &Envelope) -> bool {
    needs_data(kind) && (kind != EventKind::TokensIssued || envelope.session_id.is_some())
}

fn secret_of(event: &Event) -> Option<SecretId> {
    match event {
        Event::Grant(
            GrantEvent::CodeRedeemed { client_proof, .. }
            | GrantEvent::CodeReused { client_proof }
            | GrantEvent::TokensIssued { client_proof, .. }
            | GrantEvent::RefreshTokenRotated { client_proof, .. }
            | GrantEvent::RefreshTokenRetried { client_proof, .. }
            | GrantEvent::RefreshTokenUsed { client_proof, .. }
            | GrantEvent::RefreshTokenReused { client_proof, .. },
        ) => client_proof.secret_id,
        _ => None,
    }
}

impl Entry {
    pub(super) fn read(opened: Opened) -> Result<Self, Error> {
        let envelope = opened.envelope()?;
        let unknown = || Error::Format(format!("unknown event {}", opened.body.kind));
        let kind = EventKind::named(&opened.body.kind).ok_or_else(unknown)?;
        let event = is_worth_decoding(kind, &envelope).then(|| opened.event().map(Box::new));
        let event = event.transpose()?;
        let body = opened.body;
        let proved = matches!(kind, EventKind::Grant(_)).then(|| serde_json::from_str::<Proved>(body.data.get()));
        let secret_id = proved.transpose()?.and_then(|proved| proved.client_proof?.secret_id);
        let origin = body.sealed.into_iter().find(|part| part.name == ORIGIN_PART);
        Ok(Self {
            position: body.position,
            time: body.time,
            stream: body.stream,
            kind,
            outcome: body.outcome,
            envelope,
            event,
            secret_id,
            sealing: origin.map_or(Sealing::Implied, |part| Sealing::Read(part.key)),
        })
    }

    pub(super) fn written(recorded: &Recorded) -> Self {
        let description = recorded.event.description();
        // An event is sealed after it gets its id, whose first 48 bits are milliseconds, and before it gets its time.
        let made_at_micros = (recorded.id.0.as_u128() >> 80) as i64 * 1000;
        let is_of_one_day = made_at_micros / DAY_MICROS == recorded.time.timestamp_micros() / DAY_MICROS;
        Self {
            position: recorded.position,
            time: recorded.time,
            stream: recorded.stream.clone(),
            kind: description.kind,
            outcome: description.outcome,
            envelope: recorded.envelope.clone(),
            event: is_worth_decoding(description.kind, &recorded.envelope).then(|| recorded.event.clone().into()),
            secret_id: secret_of(&recorded.event),
            sealing: if is_of_one_day { Sealing::Implied } else { Sealing::Unknown },
        }
    }

    /// Whether it tells as much as the log would.
    pub(super) fn is_complete(&self) -> bool {
        !matches!(self.sealing, Sealing::Unknown)
    }

    /// The key whose destruction takes the event's origin away.
    pub(super) fn activity_key(&self) -> KeyId {
        match &self.sealing {
            Sealing::Read(key) => key.clone(),
            Sealing::Implied | Sealing::Unknown => {
                Owner::of(self.envelope.person_acting(), self.envelope.realm.as_ref()).activity(self.time)
            }
        }
    }

    /// An empty text stands for none.
    pub(super) fn realm(&self) -> &str {
        self.envelope.realm.as_ref().map_or("", |realm| realm.as_str())
    }
}
