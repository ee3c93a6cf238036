//! The rules of a realm's own detection rules, and of triage.

use annalist_events::{Principal, Time, finding::FindingEvent};
use annalist_projections::{
    detect::{Condition, Rule, RuleSettings, Status, Triage},
    realm::Realm,
};
use chrono::TimeDelta;
use ipnet::IpNet;

use super::{Refusal, ValidationError, containment::Reason};

const MAX_RULES: usize = 100;
const MAX_WITHIN_MINUTES: u16 = 1440;
const MAX_NOTE_CHARS: usize = 4000;
pub const MAX_SUPPRESSION: TimeDelta = TimeDelta::days(366);

/// `realm` is as it will be, with this rule in it.
pub fn check_rule(realm: &Realm, rule: &RuleSettings) -> Result<(), ValidationError> {
    let RuleSettings { name, description, when, count, within_minutes, by, .. } = rule;
    ValidationError::unless(
        realm.rules.len() <= MAX_RULES,
        "name",
        format_args!("a realm may have {MAX_RULES} rules"),
    )?;
    ValidationError::unless_word("name", name)?;
    ValidationError::unless(Rule::named(name).is_none(), "name", "is that of a built-in rule")?;
    description.iter().try_for_each(|text| ValidationError::unless_plain("description", text, 300))?;
    ValidationError::unless(!when.trim().is_empty(), "when", "must not be empty")?;
    Condition::compile(when).map_err(|fault| ValidationError::in_expression("when", fault))?;
    let is_counted = count.is_some() || (within_minutes.is_none() && by.is_none());
    ValidationError::unless(is_counted, "count", "is needed beside `within_minutes` and `by`")?;
    let is_short = within_minutes.is_none_or(|minutes| minutes.get() <= MAX_WITHIN_MINUTES);
    ValidationError::unless(is_short, "within_minutes", format_args!("may be up to {MAX_WITHIN_MINUTES}"))?;
    match rule.counted_by().find(|field| !RuleSettings::COUNTED_BY.contains(field)) {
        Some(field) => Err(ValidationError::unknown("by", "field to count by named", field, RuleSettings::COUNTED_BY)),
        None => Ok(()),
    }
}

/// What a responder does about a finding.
pub enum Action {
    SetStatus { status: Status, reason: Option<String>, suppress_until: Option<Time>, suppress_range: Option<IpNet> },
    Assign(Option<Principal>),
    Note(String),
}

impl Action {
    pub fn decide(self, triage: &Triage, now: Time) -> Result<Vec<FindingEvent>, Refusal> {
        // The last places are kept for the status, so that no finding is left open for good.
        let room = Triage::MAX_EVENTS - if matches!(self, Self::SetStatus { .. }) { 0 } else { 20 };
        let events = match self {
            Self::SetStatus { status, reason, suppress_until, suppress_range } => {
                let needs_reason = reason.is_some() || matches!(status, Status::Resolved | Status::Dismissed);
                let reason = if needs_reason { Reason::new(reason.as_deref())?.stated() } else { None };
                let changed = FindingEvent::FindingStatusChanged { status: status.name().to_owned(), reason };
                let is_dated = suppress_until.is_some() || suppress_range.is_none();
                ValidationError::unless(is_dated, "suppress_until", "is needed beside `suppress_range`")?;
                let suppressed = suppress_until.map(|until| suppression(triage, status, until, suppress_range, now));
                [changed].into_iter().chain(suppressed.transpose()?).collect()
            }
            Self::Assign(assignee) if assignee == triage.assignee => Vec::new(),
            Self::Assign(assignee) => vec![FindingEvent::FindingAssigned { assignee }],
            Self::Note(note) => {
                ValidationError::unless_plain("note", &note.replace(['\r', '\n', '\t'], " "), MAX_NOTE_CHARS)?;
                vec![FindingEvent::FindingNoted { note: Some(note.trim().to_owned()) }]
            }
        };
        match triage.positions.len() + events.len() <= room {
            true => Ok(events),
            false => Err(Refusal::Conflict("this finding has had as many notes and changes as one may")),
        }
    }
}

fn suppression(
    triage: &Triage,
    status: Status,
    until: Time,
    range: Option<IpNet>,
    now: Time,
) -> Result<FindingEvent, ValidationError> {
    ValidationError::unless(status == Status::Dismissed, "suppress_until", "goes only with the status `dismissed`")?;
    let is_in_range = now < until && until <= now + MAX_SUPPRESSION;
    ValidationError::unless(is_in_range, "suppress_until", "must be within the next 366 days")?;
    let has_subject = range.is_some() || triage.finding.user_id.is_some();
    ValidationError::unless(has_subject, "suppress_range", "is needed, since this finding is about no one person")?;
    let is_narrow = range.is_none_or(|range| range.prefix_len() >= if range.addr().is_ipv4() { 8 } else { 32 });
    ValidationError::unless(is_narrow, "suppress_range", "may be as wide as a /8, or a /32 of IPv6")?;
    let (rule, range) = (triage.finding.rule.name().to_owned(), range.map(|range| range.trunc().to_string()));
    Ok(FindingEvent::FindingsSuppressed { rule, until, range })
}
