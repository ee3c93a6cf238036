//! The rules by name, and what one of them found.

use annalist_events::{
    ClientId, Envelope, Event, EventId, Principal, RealmName, Recorded, SessionId, Stream, Time, UserId,
    finding::FindingEvent,
    store::{Expected, NewEvent, Write},
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    PasswordSpraying,
    BruteForce,
    SuccessAfterFailures,
    RefreshTokenReuse,
    NewDevice,
    ImpossibleTravel,
}

impl Rule {
    #[rustfmt::skip]
    pub const ALL: [Self; 6] = [
        Self::PasswordSpraying, Self::BruteForce, Self::SuccessAfterFailures, Self::RefreshTokenReuse, Self::NewDevice,
        Self::ImpossibleTravel,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::PasswordSpraying => "password_spraying",
            Self::BruteForce => "brute_force",
            Self::SuccessAfterFailures => "success_after_failures",
            Self::RefreshTokenReuse => "refresh_token_reuse",
            Self::NewDevice => "new_device",
            Self::ImpossibleTravel => "impossible_travel",
        }
    }

    /// High where someone is likely to have got in.
    pub fn severity(self) -> &'static str {
        match self {
            Self::NewDevice => "low",
            Self::PasswordSpraying | Self::BruteForce => "medium",
            Self::SuccessAfterFailures | Self::RefreshTokenReuse | Self::ImpossibleTravel => "high",
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::PasswordSpraying => "One address failed to sign in to many accounts.",
            Self::BruteForce => "Many sign-ins to one account failed.",
            Self::SuccessAfterFailures => "A sign-in succeeded after many failures on its account or from its address.",
            Self::RefreshTokenReuse => "A spent refresh token came back, so it was copied.",
            Self::NewDevice => "A person signed in with a browser that they have not used lately.",
            Self::ImpossibleTravel => "A person signed in from two places that are too far apart for the time between.",
        }
    }
}

/// It holds our own ids and nothing personal. The events that it cites have the rest.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub rule: Rule,
    /// Oldest first. The last is the event that made the rule match.
    pub positions: Vec<u64>,
    pub matched_at: Time,
    pub realm: Option<RealmName>,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
    pub session_id: Option<SessionId>,
}

impl Finding {
    pub(super) fn new(rule: Rule, mut positions: Vec<u64>, matched: &Recorded) -> Self {
        positions.push(matched.position);
        positions.sort_unstable();
        positions.dedup();
        let mut finding = Self::about(rule, positions, matched.time, &matched.envelope);
        if rule == Rule::PasswordSpraying {
            // Which account happened to be tried last says nothing.
            finding.user_id = None;
        }
        finding
    }

    fn about(rule: Rule, positions: Vec<u64>, matched_at: Time, envelope: &Envelope) -> Self {
        let Envelope { realm, user_id, client_id, session_id, .. } = envelope.clone();
        Self { rule, positions, matched_at, realm, user_id, client_id, session_id }
    }

    /// The finding that a `FindingRaised` event records.
    pub fn raised_by(recorded: &Recorded) -> Option<Self> {
        let Event::Finding(FindingEvent::FindingRaised { rule, positions, matched_at }) = &recorded.event else {
            return None;
        };
        let rule = Rule::ALL.into_iter().find(|known| known.name() == rule)?;
        Some(Self::about(rule, positions.clone(), *matched_at, &recorded.envelope))
    }

    pub fn matched_position(&self) -> u64 {
        self.positions.last().copied().unwrap_or_default()
    }

    /// The same whoever finds it, and whenever.
    pub fn id(&self) -> String {
        format!("{}-{}", self.matched_position(), self.rule.name())
    }

    /// Each finding has a stream of its own, so a second node or a restart cannot record it twice.
    pub fn to_write(&self, now: Time) -> Write {
        let Self { rule, positions, matched_at, realm, user_id, client_id, session_id } = self.clone();
        let envelope =
            Envelope { realm, user_id, client_id, session_id, ..Envelope::new(Principal::System, None, now) };
        let event = FindingEvent::FindingRaised { rule: rule.name().to_owned(), positions, matched_at }.into();
        let events = vec![NewEvent { id: EventId::new(now), envelope, event }];
        Write::new(Stream::of::<FindingEvent>(self.id()), Expected::NoStream, events)
    }
}
