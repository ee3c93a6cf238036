//! Lists findings: those that were raised at the time, or those that rules make of any past range.

use std::time::Duration;

use annalist_events::{Envelope, Error};
use annalist_projections::{
    detect::{Finding, Rule, RuleSettings, Scan, Severity, Status, Triage},
    realm::Realm,
    search::{Filter, Listing},
};
use serde::Serialize;

use super::view::{self, ListedFinding};
use crate::{
    audit::history::{Query, QueryError, Read, one_of, prepare, unknown},
    directory::{Problem, ProblemKind},
    runtime::Store,
};

pub const FILTERS: &[&str] = &["user", "client", "since", "until", "tz"];

/// One request reads at most this many pages, and then answers with `next` even if it has found nothing.
const MAX_STEPS: usize = 40;
const PATIENCE: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(25);

/// Where a list's findings come from.
pub enum Origin {
    Raised,
    /// The realm's present rules, run over the past.
    Replay,
    /// One rule that need not be saved, run over the past.
    Trial(RuleSettings),
}

#[derive(Serialize)]
pub struct Findings {
    pub findings: Vec<ListedFinding>,
    pub next: Option<u64>,
}

enum Source {
    Raised { filter: Box<Filter>, position: u64 },
    Replay(Box<Scan>),
}

/// A finding, and its triage if it was raised.
type Found = (Finding, Option<Triage>);

/// The position that pages go by.
fn place((finding, triage): &Found) -> u64 {
    triage.as_ref().and_then(|triage| triage.positions.first().copied()).unwrap_or(finding.matched_position())
}

/// A page of the findings that were raised after a position, oldest first, and where the next begins if there may be one.
pub async fn raised(store: &Store, filter: &Filter, after: u64) -> Result<(Vec<Triage>, Option<u64>), Error> {
    // A finding is raised a little after it matched, and `until` is about when it matched.
    let (mut page, next) = Triage::page(&store.search, &Filter { until: None, ..filter.clone() }, after).await?;
    page.retain(|it| is_within(&it.finding, filter));
    Ok((page, next))
}

fn is_within(finding: &Finding, filter: &Filter) -> bool {
    (finding.realm.is_some() || filter.with_realmless)
        && filter.user.is_none_or(|user| Some(user) == finding.user_id)
        && (filter.client.is_none() || filter.client == finding.client_id)
        && filter.since.is_none_or(|since| finding.matched_at >= since)
        && filter.until.is_none_or(|until| finding.matched_at < until)
}

impl Source {
    fn position(&self) -> u64 {
        match self {
            Self::Raised { position, .. } => *position,
            Self::Replay(scan) => scan.position(),
        }
    }

    async fn step(&mut self, store: &Store, end: u64) -> Result<Vec<Found>, Error> {
        Ok(match self {
            Self::Raised { filter, position } => {
                let (page, next) = raised(store, filter, *position).await?;
                *position = next.unwrap_or(end);
                page.into_iter().map(|triage| (triage.finding.clone(), Some(triage))).collect()
            }
            Self::Replay(scan) => scan.step(end).await?.into_iter().map(|finding| (finding, None)).collect(),
        })
    }
}

/// So that whoever has just seen an attack in the history also finds what was made of it.
async fn wait_for_detection(store: &Store, up_to: u64) -> Result<(), Problem> {
    let waiting = async {
        if !store.read_only {
            let watched = Scan::watched(&store.search, &store.states).await?;
            while !Scan::is_marked(&store.search, &watched, up_to).await? {
                tokio::time::sleep(POLL).await;
            }
        }
        Ok(())
    };
    let behind =
        Problem::new(ProblemKind::Unavailable, "live detection is behind the log; try again, or ask for a replay");
    tokio::time::timeout(PATIENCE, waiting).await.unwrap_or(Err(behind))
}

/// Where to read, and up to which position.
async fn open(store: &Store, query: &Query, origin: Origin) -> Result<(Source, u64, Filter), Problem> {
    let (head, mut filter) = prepare(store, query, Listing::Events).await?;
    // A finding is about a person, and never their doing.
    filter.user = filter.involving.take();
    filter.with_realmless = query.is_global;
    let mut start = query.after()?.unwrap_or_default();
    if let Some(since) = filter.since {
        start = start.max(store.search.position_before(since).await?);
    }
    let (search, states, realm) = (&store.search, &store.states, filter.realm.clone());
    let scan = match origin {
        Origin::Replay => Scan::after(search, states, realm, start).await?,
        Origin::Trial(rule) => Scan::trying(search, states, realm, start, rule).await?,
        Origin::Raised => {
            wait_for_detection(store, head).await?;
            let (head, _) = prepare(store, query, Listing::Events).await?;
            return Ok((Source::Raised { filter: filter.clone().into(), position: start }, head, filter));
        }
    };
    let end = if let Some(until) = filter.until { search.position_before(until).await?.min(head) } else { head };
    Ok((Source::Replay(scan.into()), end, filter))
}

/// The findings of a rule that has been removed can still be asked for.
async fn check_rule(store: &Store, filter: &Filter, typed: &str) -> Result<(), QueryError> {
    let realm = store.states.get::<Realm>(&filter.realm.clone().unwrap_or_default()).await?;
    let mut known: Vec<&str> = Rule::ALL.map(Rule::name).into();
    known.extend(realm.iter().flat_map(|realm| realm.rules_added_at.keys()).map(String::as_str));
    if known.contains(&typed) { Ok(()) } else { Err(QueryError::Invalid(unknown("rule", typed, &known))) }
}

pub async fn list(store: &Store, caller: &Envelope, query: &Query, origin: Origin) -> Result<Findings, Problem> {
    let (limit, rule) = (query.limit()? as usize, query.get("rule"));
    let status = query.get("status").map(|typed| one_of("status", typed, &Status::ALL, Status::name)).transpose()?;
    let severity =
        query.get("severity").map(|it| one_of("severity", it, &Severity::ALL, Severity::name)).transpose()?;
    if status.is_some() && !matches!(origin, Origin::Raised) {
        return Err(Problem::invalid("a replay's findings have no status"));
    }
    let (mut source, end, filter) = open(store, query, origin).await?;
    if let Some(typed) = rule {
        check_rule(store, &filter, typed).await?;
    }
    let wanted = |(finding, triage): &Found| {
        is_within(finding, &filter)
            && rule.is_none_or(|rule| rule == finding.rule.name())
            && severity.is_none_or(|severity| severity == finding.rule.severity())
            && status.is_none_or(|status| triage.as_ref().is_some_and(|triage| triage.status == status))
    };
    // Steps that only fill the rules' memory are not counted, or a page might never get anywhere.
    let start = source.position();
    let mut steps = 0;
    let mut found = Vec::new();
    while source.position() < end && steps < MAX_STEPS && found.len() <= limit {
        found.extend(source.step(store, end).await?.into_iter().filter(wanted));
        steps += usize::from(source.position() > start);
    }
    let mut next = Some(source.position()).filter(|position| *position < end);
    // One event can match several rules, and a page never ends between them.
    if let Some(last) = found.get(limit - 1).map(place)
        && found.last().is_some_and(|it| place(it) > last)
    {
        found.retain(|it| place(it) <= last);
        next = Some(last);
    }
    let findings = view::listed(store, &found, query.pseudonyms(&store.log).as_ref()).await?;
    Read { action: "findings.search", query, filter: &filter }.record(store, caller, findings.is_empty()).await?;
    Ok(Findings { findings, next })
}
