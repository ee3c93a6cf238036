//! The built-in rules: a pure fold from events to findings.

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
};

use annalist_events::{
    Event, EventKind, Recorded, Time, admin::AdminEvent, attempt::AttemptEvent, audit::AuditEvent, grant::GrantEvent,
    session::SessionEvent, user::UserEvent,
};

use super::{
    Finding, FoundBy, Rule, Thresholds, safeguards,
    tally::{Mark, Tally},
};
use crate::search::SSO;
use crate::{search::Coordinates, user::User};

/// The filters that narrow an export to one person.
const ABOUT_ONE: [&str; 4] = ["user", "username", "session", "device_id"];

/// A successful sign-in.
#[derive(Clone, Debug, PartialEq)]
pub struct Visit {
    pub position: u64,
    pub time: Time,
    pub user_agent: Option<String>,
    pub coordinates: Option<Coordinates>,
}

/// What came before an event and is too old or too much to remember, so it is looked up and handed in.
#[derive(Clone, Debug, Default)]
pub struct Earlier {
    /// For a successful sign-in: that one, and then the person's latest others, newest first.
    pub visits: Vec<Visit>,
    /// For a reused refresh token: the latest events of its grant, oldest first.
    pub grant: Vec<Recorded>,
}

/// It remembers addresses and names only as hashes under a key of its own, so an erasure has nothing to find in it.
#[derive(Default)]
pub struct Detector {
    hasher: RandomState,
    accounts_by_address: Tally,
    failures_by_account: Tally,
    failures_since_success: Tally,
    addresses_by_realm: Tally,
    exports_by_actor: Tally,
}

type Match = (Rule, Option<Vec<u64>>);

impl Detector {
    /// The only types of event that they look at.
    #[rustfmt::skip]
    pub const TYPES: [EventKind; 12] = [
        EventKind::LoginFailed, EventKind::LoginStepPassed, EventKind::LoginSucceeded, EventKind::RefreshTokenReused,
        EventKind::RealmChanged, EventKind::DefinitionChanged, EventKind::DefinitionRemoved, EventKind::ClientChanged,
        EventKind::RoleAssigned, EventKind::AdminTokenIssued, EventKind::FactorsReset, EventKind::AuditRead,
    ];

    pub fn observe(&mut self, recorded: &Recorded, earlier: &Earlier, thresholds: &Thresholds) -> Vec<Finding> {
        let matches = match &recorded.event {
            // The credential was right, so it is no guess.
            Event::Attempt(AttemptEvent::LoginFailed { policy: Some(_), method, .. }) if method == SSO => Vec::new(),
            Event::Attempt(AttemptEvent::LoginFailed { policy: Some(_), .. }) => {
                vec![(Rule::SuccessAfterFailures, self.success(recorded, thresholds))]
            }
            Event::Attempt(AttemptEvent::LoginFailed { username, .. }) => {
                self.failure(recorded, username.as_deref(), thresholds)
            }
            Event::Session(SessionEvent::LoginSucceeded { .. }) => vec![
                (Rule::SuccessAfterFailures, self.success(recorded, thresholds)),
                (Rule::NewDevice, new_device(&earlier.visits)),
                (Rule::ImpossibleTravel, impossible_travel(&earlier.visits, thresholds)),
            ],
            // A guessed password is worth knowing of, even if a second factor then stops the guesser.
            Event::User(UserEvent::LoginStepPassed { .. }) => {
                vec![(Rule::SuccessAfterFailures, self.success(recorded, thresholds))]
            }
            Event::Grant(reuse) => vec![(Rule::RefreshTokenReuse, refresh_token_reuse(reuse, &earlier.grant))],
            Event::Admin(AdminEvent::RoleAssigned { .. } | AdminEvent::AdminTokenIssued { .. }) => {
                vec![(Rule::RoleGiven, Some(Vec::new()))]
            }
            Event::User(UserEvent::FactorsReset { .. }) => vec![(Rule::FactorsReset, Some(Vec::new()))],
            Event::Audit(AuditEvent::AuditRead { action, query }) if action.ends_with(".export") => {
                let is_narrow =
                    query.iter().flat_map(|query| query.keys()).any(|name| ABOUT_ONE.contains(&name.as_str()));
                vec![(Rule::MassExport, self.export(recorded, is_narrow, thresholds))]
            }
            other => vec![(Rule::SafeguardOff, safeguards::is_switched_off(other).then(Vec::new))],
        };
        let enabled = matches.into_iter().filter(|(rule, _)| thresholds.enables(*rule));
        enabled.filter_map(|(rule, cited)| Some(Finding::new(FoundBy::BuiltIn(rule), cited?, recorded))).collect()
    }

    /// A name that is nobody's counts like an account, since the attacker cannot tell them apart either.
    fn account(&self, recorded: &Recorded, typed: Option<&str>) -> Option<u64> {
        let name = || Some(self.hasher.hash_one(User::name(recorded.envelope.realm.as_ref()?, typed?)));
        recorded.envelope.user_id.map(|id| self.hasher.hash_one(id)).or_else(name)
    }

    /// IPv6 counts by /64, which is what one subscriber gets.
    fn address(&self, recorded: &Recorded) -> Option<u64> {
        let realm = recorded.envelope.realm.as_ref();
        Some(match recorded.envelope.origin.as_ref()?.ip.to_canonical() {
            IpAddr::V4(ip) => self.hasher.hash_one((realm, ip)),
            IpAddr::V6(ip) => self.hasher.hash_one((realm, ip.to_bits() >> 64)),
        })
    }

    fn failure(&mut self, recorded: &Recorded, typed: Option<&str>, thresholds: &Thresholds) -> Vec<Match> {
        let Some(account) = self.account(recorded, typed) else { return Vec::new() };
        let window = thresholds.window();
        let each = Mark::new(recorded.position, recorded.time);
        if recorded.envelope.user_id.is_some() {
            self.failures_since_success.add(account, each, thresholds.failures_before_success(), window);
        }
        let brute_force = self.failures_by_account.add(account, each, thresholds.brute_force_failures(), window);
        let spraying = self.address(recorded).and_then(|address| {
            let per_account = Mark { distinct: account, ..each };
            self.accounts_by_address.add(address, per_account, thresholds.spraying_accounts(), window)
        });
        let distributed = self.address(recorded).and_then(|address| {
            let (realm, mark) =
                (self.hasher.hash_one(&recorded.envelope.realm), Mark { distinct: address, subject: account, ..each });
            self.addresses_by_realm.add(realm, mark, thresholds.spraying_addresses(), window)
        });
        vec![
            (Rule::PasswordSpraying, spraying),
            (Rule::BruteForce, brute_force),
            (Rule::DistributedSpraying, distributed),
        ]
    }

    /// A run of exports is reported once.
    fn export(&mut self, recorded: &Recorded, is_narrow: bool, thresholds: &Thresholds) -> Option<Vec<u64>> {
        let envelope = &recorded.envelope;
        let is_narrow = is_narrow || envelope.user_id.is_some();
        let key = self.hasher.hash_one((envelope.actor.to_string(), &envelope.realm, is_narrow));
        let distinct = envelope.user_id.map_or(recorded.position, |id| self.hasher.hash_one(id));
        let mark = Mark { distinct, ..Mark::new(recorded.position, recorded.time) };
        self.exports_by_actor.add(
            key,
            mark,
            if is_narrow { thresholds.exported_people() } else { 1 },
            thresholds.window(),
        )
    }

    /// Spraying tries each account once, so its one success shows only by its address.
    fn success(&mut self, recorded: &Recorded, thresholds: &Thresholds) -> Option<Vec<u64>> {
        let account = self.account(recorded, None)?;
        let now = recorded.time;
        let window = thresholds.window();
        let guessed = self.failures_since_success.reached(account, now, thresholds.failures_before_success(), window);
        self.failures_since_success.clear(account);
        // Whoever only mistyped gets in soon after.
        self.addresses_by_realm.withdraw(self.hasher.hash_one(&recorded.envelope.realm), account);
        guessed.or_else(|| {
            self.accounts_by_address.reached(self.address(recorded)?, now, thresholds.spraying_accounts(), window)
        })
    }
}

/// A user agent without its version numbers, so that an update is not a new device.
fn device(visit: &Visit) -> String {
    visit.user_agent.iter().flat_map(|text| text.chars()).filter(|c| c.is_alphabetic()).collect()
}

/// A first sign-in has nothing to differ from.
fn new_device(visits: &[Visit]) -> Option<Vec<u64>> {
    let (this, others) = visits.split_first()?;
    let (previous, used_now) = (others.first()?, device(this));
    others.iter().all(|other| device(other) != used_now).then(|| vec![previous.position])
}

fn impossible_travel(visits: &[Visit], thresholds: &Thresholds) -> Option<Vec<u64>> {
    let (this, others) = visits.split_first()?;
    let (previous, there) = others.iter().find_map(|other| Some((other, other.coordinates?)))?;
    let km = this.coordinates?.least_km_to(there);
    thresholds.is_impossible_travel(km, this.time - previous.time).then(|| vec![previous.position])
}

/// Cites the event that issued the token and the one that spent it. A grant is reported once.
fn refresh_token_reuse(event: &GrantEvent, grant: &[Recorded]) -> Option<Vec<u64>> {
    let GrantEvent::RefreshTokenReused { hash, .. } = event else { return None };
    let mut issues = Vec::new();
    for recorded in grant {
        match &recorded.event {
            Event::Grant(GrantEvent::RefreshTokenReused { .. }) => return None,
            Event::Grant(
                GrantEvent::CodeRedeemed { refresh_token: Some(token), .. }
                | GrantEvent::TokensIssued { refresh_token: Some(token), .. }
                | GrantEvent::RefreshTokenRotated { refresh_token: token, .. },
            ) => issues.push((recorded.position, token.hash)),
            _ => {}
        }
    }
    Some(issues.iter().skip_while(|(_, issued)| issued != hash).take(2).map(|(position, _)| *position).collect())
}
