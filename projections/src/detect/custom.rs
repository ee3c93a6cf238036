//! A realm's own rules: their settings, and the fold that makes findings of them.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    num::{NonZeroU8, NonZeroU16},
    sync::Arc,
};

use annalist_events::{Error, EventKind, Recorded};
use chrono::TimeDelta;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Condition, Finding, FoundBy, Severity, condition,
    tally::{Mark, Tally},
};

const WITHIN_MINUTES: u16 = 15;
/// A rule that matches everything must not fill the log.
const MAX_FINDINGS_A_MINUTE: u32 = 60;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RuleSettings {
    /// Up to 63 letters, digits, `-` and `_`. It is the `rule` of its findings.
    pub name: String,
    /// What its findings say.
    pub description: Option<String>,
    /// Of its findings.
    pub severity: Severity,
    /// A CEL expression over `event`.
    pub when: String,
    /// How many events must match before there is a finding. Without it, each is one.
    pub count: Option<NonZeroU8>,
    /// How long an event counts, up to 1,440. By default, 15.
    pub within_minutes: Option<NonZeroU16>,
    /// The fields that the counted events must share, such as `ip` or `user_id,client_id`.
    pub by: Option<String>,
}

impl RuleSettings {
    pub const COUNTED_BY: [&str; 8] =
        ["user_id", "client_id", "session_id", "actor", "ip", "country", "user_agent", "type"];

    /// As a condition names them. `user` and `client` do for their ids, as they do in a summary.
    pub fn counted_by(&self) -> impl Iterator<Item = &str> {
        self.by.iter().flat_map(|list| list.split(',')).map(|name| match name.trim().trim_start_matches("event.") {
            "user" => "user_id",
            "client" => "client_id",
            name => name,
        })
    }

    pub(super) fn window(&self) -> TimeDelta {
        TimeDelta::minutes(self.within_minutes.map_or(WITHIN_MINUTES, NonZeroU16::get).into())
    }
}

pub(super) struct CustomRule {
    pub(super) settings: RuleSettings,
    pub(super) condition: Arc<Condition>,
    /// It looks only at later events.
    after: u64,
}

impl CustomRule {
    pub(super) fn new(settings: &RuleSettings, after: u64) -> Result<Self, Error> {
        let unreadable = |_| Error::Format(format!("the rule {} needs a newer version", settings.name));
        Ok(Self {
            condition: Condition::compile(&settings.when).map_err(unreadable)?,
            settings: settings.clone(),
            after,
        })
    }

    /// No rule looks at findings, or it could feed itself.
    fn looks_at(&self, recorded: &Recorded) -> bool {
        let kind = recorded.event.kind();
        recorded.position > self.after
            && !matches!(kind, EventKind::Finding(_))
            && self.condition.kinds().is_none_or(|kinds| kinds.contains(&kind))
    }
}

/// Like the built-in rules, it remembers what it counts by only as hashes.
#[derive(Default)]
pub(super) struct CustomDetector {
    hasher: RandomState,
    matches: Tally,
    /// The minute, and how many findings each rule has had in it.
    raised: (i64, HashMap<u64, u32>),
}

impl CustomDetector {
    pub(super) fn observe(
        &mut self,
        recorded: &Recorded,
        rules: &[CustomRule],
        country: impl Fn() -> Option<String>,
    ) -> Vec<Finding> {
        let (mut subject, mut findings) = (None, Vec::new());
        for rule in rules.iter().filter(|rule| rule.looks_at(recorded)) {
            let subject = subject.get_or_insert_with(|| condition::subject(recorded, country()));
            if rule.condition.is_met_by(subject) {
                findings.extend(self.matched(recorded, &rule.settings, subject));
            }
        }
        findings
    }

    fn matched(&mut self, recorded: &Recorded, rule: &RuleSettings, subject: &Value) -> Option<Finding> {
        let mut cited = Vec::new();
        let id = self.hasher.hash_one((&recorded.envelope.realm, &rule.name, &rule.when));
        if let Some(count) = rule.count {
            let shared: Vec<&str> = rule.counted_by().map(|field| subject[field].as_str()).collect::<Option<_>>()?;
            let mark = Mark::new(recorded.position, recorded.time);
            cited = self.matches.add(self.hasher.hash_one((id, shared)), mark, count.get().into(), rule.window())?;
        }
        let minute = recorded.time.timestamp() / 60;
        if self.raised.0 != minute {
            self.raised = (minute, HashMap::new());
        }
        let raised = self.raised.1.entry(id).or_default();
        *raised += 1;
        let RuleSettings { name, description, severity, .. } = rule.clone();
        let mut finding = Finding::new(FoundBy::Custom { name, severity, description }, cited, recorded);
        // Whom the last of many events happened to be about says nothing.
        if rule.count.is_some() && !rule.counted_by().any(|field| ["user_id", "session_id"].contains(&field)) {
            (finding.user_id, finding.session_id) = (None, None);
        }
        (*raised <= MAX_FINDINGS_A_MINUTE).then_some(finding)
    }
}
