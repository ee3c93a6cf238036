//! Routes for findings: listing, replaying, trying a rule, and triage.

use annalist_projections::detect::{RuleSettings, Status};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Answer, Call, Right, Route,
    history::{in_realm, with_names},
    route::PAGING,
    waiting::triage_lifts_nothing,
};
use crate::{
    audit::{
        findings::{self, FILTERS, Origin, triage},
        history::{parse_network, parse_time},
    },
    domain::{
        ValidationError,
        detection::{self, Action},
    },
};

pub(super) const ROUTES: &[Route] = &[
    route!(GET "/realms/{realm}/findings", History, "List findings, or replay the detection rules", list).query(LIST),
    // Not for analysts: a condition could ask what a pseudonym stands for.
    route!(POST "/realms/{realm}/findings/trial", Inspect, "Try a rule on the past", trial)
        .query(TRIAL)
        .takes::<RuleSettings>(),
    route!(GET "/realms/{realm}/findings/{finding}", History, "Show a finding and its history", show),
    route!(POST "/realms/{realm}/findings/{finding}/status", Respond, "Set a finding's status", set_status)
        .waits_unless(triage_lifts_nothing)
        .takes::<Verdict>(),
    route!(POST "/realms/{realm}/findings/{finding}/assignee", Respond, "Give a finding to someone", assign)
        .never_waits()
        .takes::<Assignment>(),
    route!(POST "/realms/{realm}/findings/{finding}/notes", Respond, "Add a note to a finding", add_note)
        .never_waits()
        .takes::<Note>(),
];

const LIST: &[&[&str]] = &[FILTERS, PAGING, &["rule", "status", "severity", "replay"]];
const TRIAL: &[&[&str]] = &[FILTERS, PAGING];

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Verdict {
    status: Option<Status>,
    reason: Option<String>,
    suppress_until: Option<String>,
    suppress_range: Option<String>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Assignment {
    assignee: Option<String>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
struct Note {
    note: String,
}

async fn list(call: Call) -> Answer {
    let query = in_realm(&call, LIST).await?;
    let origin = if query.parsed("replay", "true or false")? == Some(true) { Origin::Replay } else { Origin::Raised };
    with_names(&call, &findings::list(&call.runtime, &call.envelope, &query, origin).await?).await
}

async fn trial(call: Call) -> Answer {
    let mut rule: RuleSettings = call.fields()?;
    if rule.name.is_empty() {
        rule.name = "trial".to_owned();
    }
    detection::check_rule(&call.realm().await?.state, &rule)?;
    let query = in_realm(&call, TRIAL).await?.with("when", &rule.when);
    with_names(&call, &findings::list(&call.runtime, &call.envelope, &query, Origin::Trial(rule)).await?).await
}

async fn show(call: Call) -> Answer {
    let query = in_realm(&call, &[]).await?.with("finding", call.parameter("finding"));
    with_names(&call, &triage::show(&call.runtime, &call.envelope, &query).await?).await
}

async fn act(call: &Call, action: impl Fn() -> Action) -> Answer {
    let realm = call.realm().await?;
    let is_global = call.caller.may(Right::Respond, None);
    let case =
        triage::act(&call.runtime, &call.envelope, &realm.name, is_global, call.parameter("finding"), action).await?;
    with_names(call, &case).await
}

async fn set_status(call: Call) -> Answer {
    let Verdict { status, reason, suppress_until, suppress_range } = call.fields()?;
    let status = status.ok_or_else(|| ValidationError::new("status", "is missing"))?;
    let until = suppress_until.map(|text| parse_time(&text, None, call.runtime.now())).transpose();
    let suppress_until = until.map_err(|fault| ValidationError::new("suppress_until", fault))?;
    let not_a_range = || ValidationError::new("suppress_range", "must be an address or a range like 203.0.113.0/24");
    let suppress_range = suppress_range.map(|text| parse_network(text.trim()).ok_or_else(not_a_range)).transpose()?;
    act(&call, || Action::SetStatus { status, reason: reason.clone(), suppress_until, suppress_range }).await
}

async fn assign(call: Call) -> Answer {
    let assignee = match call.fields::<Assignment>()?.assignee {
        Some(typed) => {
            Some(triage::assignee(&call.runtime, &call.caller, &call.realm().await?.name, typed.trim()).await?)
        }
        None => None,
    };
    act(&call, || Action::Assign(assignee.clone())).await
}

async fn add_note(call: Call) -> Answer {
    let Note { note } = call.fields()?;
    act(&call, || Action::Note(note.clone())).await
}
