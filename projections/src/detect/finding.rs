//! The rules by name, and what one of them found.

use annalist_events::{
    ClientId, Envelope, Event, EventId, Principal, RealmName, Recorded, SessionId, Stream, Time, UserId,
    finding::FindingEvent,
    store::{Expected, NewEvent, Write},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Low,
    #[default]
    Medium,
    High,
    Critical,
}

impl Severity {
    pub const ALL: [Self; 4] = [Self::Low, Self::Medium, Self::High, Self::Critical];

    pub fn name(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Medium => "medium",
            Self::High => "high",
            Self::Critical => "critical",
        }
    }
}

/// A built-in rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    PasswordSpraying,
    BruteForce,
    SuccessAfterFailures,
    RefreshTokenReuse,
    NewDevice,
    ImpossibleTravel,
    DistributedSpraying,
    SafeguardOff,
    RoleGiven,
    FactorsReset,
    MassExport,
}

impl Rule {
    #[rustfmt::skip]
    pub const ALL: [Self; 11] = [
        Self::PasswordSpraying, Self::BruteForce, Self::SuccessAfterFailures, Self::RefreshTokenReuse, Self::NewDevice,
        Self::ImpossibleTravel, Self::DistributedSpraying, Self::SafeguardOff, Self::RoleGiven, Self::FactorsReset,
        Self::MassExport,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::PasswordSpraying => "password_spraying",
            Self::BruteForce => "brute_force",
            Self::SuccessAfterFailures => "success_after_failures",
            Self::RefreshTokenReuse => "refresh_token_reuse",
            Self::NewDevice => "new_device",
            Self::ImpossibleTravel => "impossible_travel",
            Self::DistributedSpraying => "distributed_spraying",
            Self::SafeguardOff => "safeguard_off",
            Self::RoleGiven => "role_given",
            Self::FactorsReset => "factors_reset",
            Self::MassExport => "mass_export",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|rule| rule.name() == name)
    }

    /// High where someone is likely to have got in, or has made that easier.
    pub fn severity(self) -> Severity {
        match self {
            Self::NewDevice => Severity::Low,
            Self::PasswordSpraying
            | Self::BruteForce
            | Self::DistributedSpraying
            | Self::RoleGiven
            | Self::FactorsReset
            | Self::MassExport => Severity::Medium,
            Self::SuccessAfterFailures | Self::RefreshTokenReuse | Self::ImpossibleTravel | Self::SafeguardOff => {
                Severity::High
            }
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
            Self::DistributedSpraying => "Many addresses each failed on another account, and nobody then got in.",
            Self::SafeguardOff => {
                "A second factor, a detection or a limit on who may enter was switched off or loosened."
            }
            Self::RoleGiven => "A person or a token was given a role in the admin API.",
            Self::FactorsReset => "An administrator removed a person's second factors.",
            Self::MassExport => "Someone exported the history of everyone, or of many people one by one.",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum FoundBy {
    BuiltIn(Rule),
    /// One of the realm's own rules, as it was then.
    Custom {
        name: String,
        severity: Severity,
        description: Option<String>,
    },
}

impl FoundBy {
    /// From the fields of a `FindingRaised`.
    pub fn recorded(name: &str, severity: Option<&str>, description: Option<&str>) -> Option<Self> {
        let Some(severity) = severity else { return Rule::named(name).map(Self::BuiltIn) };
        let severity = Severity::ALL.into_iter().find(|known| known.name() == severity)?;
        Some(Self::Custom { name: name.to_owned(), severity, description: description.map(str::to_owned) })
    }

    pub fn name(&self) -> &str {
        match self {
            Self::BuiltIn(rule) => rule.name(),
            Self::Custom { name, .. } => name,
        }
    }

    pub fn severity(&self) -> Severity {
        match self {
            Self::BuiltIn(rule) => rule.severity(),
            Self::Custom { severity, .. } => *severity,
        }
    }

    pub fn meaning(&self) -> &str {
        match self {
            Self::BuiltIn(rule) => rule.meaning(),
            Self::Custom { description, .. } => {
                description.as_deref().unwrap_or("One of the realm's own rules matched.")
            }
        }
    }
}

/// It holds our own ids and nothing personal. The events that it cites have the rest.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub rule: FoundBy,
    /// Oldest first. The last is the event that made the rule match.
    pub positions: Vec<u64>,
    pub matched_at: Time,
    pub realm: Option<RealmName>,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
    pub session_id: Option<SessionId>,
}

impl Finding {
    pub(super) fn new(rule: FoundBy, mut positions: Vec<u64>, matched: &Recorded) -> Self {
        positions.push(matched.position);
        positions.sort_unstable();
        positions.dedup();
        let mut finding = Self::about(rule, positions, matched.time, &matched.envelope);
        if matches!(
            finding.rule,
            FoundBy::BuiltIn(Rule::PasswordSpraying | Rule::DistributedSpraying | Rule::MassExport)
        ) {
            // Which account happened to be tried last says nothing.
            finding.user_id = None;
        }
        finding
    }

    fn about(rule: FoundBy, positions: Vec<u64>, matched_at: Time, envelope: &Envelope) -> Self {
        let Envelope { realm, user_id, client_id, session_id, .. } = envelope.clone();
        Self { rule, positions, matched_at, realm, user_id, client_id, session_id }
    }

    /// The finding that a `FindingRaised` event records.
    pub fn raised_by(recorded: &Recorded) -> Option<Self> {
        let Event::Finding(FindingEvent::FindingRaised { rule, positions, matched_at, severity, description, .. }) =
            &recorded.event
        else {
            return None;
        };
        let rule = FoundBy::recorded(rule, severity.as_deref(), description.as_deref())?;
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
    pub fn stream(&self) -> Stream {
        Stream::of::<FindingEvent>(self.id())
    }

    pub fn to_write(&self, suppressed_by: Option<String>, now: Time) -> Write {
        let Self { rule, positions, matched_at, realm, user_id, client_id, session_id } = self.clone();
        let envelope =
            Envelope { realm, user_id, client_id, session_id, ..Envelope::new(Principal::System, None, now) };
        let (rule, severity, description) = match rule {
            FoundBy::BuiltIn(rule) => (rule.name().to_owned(), None, None),
            FoundBy::Custom { name, severity, description } => (name, Some(severity.name().to_owned()), description),
        };
        let event = FindingEvent::FindingRaised { rule, positions, matched_at, severity, description, suppressed_by };
        let events = vec![NewEvent { id: EventId::new(now), envelope, event: event.into() }];
        Write::new(self.stream(), Expected::NoStream, events)
    }
}
