//! Lists findings: those that were raised at the time, or those that today's rules make of any past range.

use std::{net::IpAddr, time::Duration};

use annalist_events::{
    ClientId, Envelope, Error, Event, EventKind, RealmName, SessionId, UserId, clock,
    session::{CONTAINED, SessionEvent},
};
use annalist_projections::{
    detect::{Finding, Rule, Scan},
    search::{Filter, Listing},
};
use serde::Serialize;

use super::{
    Query, Read, events_at, one_of, prepare,
    reuse::{self, Presenter},
};
use crate::{
    directory::{Problem, ProblemKind},
    runtime::Store,
};

pub const FINDING_FILTERS: &[&str] = &["rule", "user", "client", "since", "until", "tz", "replay"];

/// One request reads at most this many pages, and then answers with `next` even if it has found nothing.
const MAX_STEPS: usize = 40;
const RAISED_PAGE: u64 = 500;
/// A session that has ended can still be contained, so it can have several.
const MAX_ENDINGS: u64 = 10;
const PATIENCE: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(25);

/// A finding as the webhook gets it, with nothing personal in it.
#[derive(Serialize)]
pub struct FindingView {
    pub id: String,
    /// Of its `FindingRaised` event. A replay raises none.
    pub position: Option<u64>,
    pub rule: Rule,
    pub severity: &'static str,
    pub description: &'static str,
    pub time: String,
    pub realm: Option<RealmName>,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
    pub session_id: Option<SessionId>,
    pub positions: Vec<u64>,
}

impl FindingView {
    pub(super) fn new(finding: Finding, position: Option<u64>) -> Self {
        let id = finding.id();
        let Finding { rule, positions, matched_at, realm, user_id, client_id, session_id } = finding;
        let severity = rule.severity();
        let description = rule.meaning();
        let time = clock::format(matched_at);
        Self { id, position, rule, severity, description, time, realm, user_id, client_id, session_id, positions }
    }
}

#[derive(Serialize)]
pub struct ListedFinding {
    #[serde(flatten)]
    pub finding: FindingView,
    /// Of the event that made the rule match.
    pub ip: Option<IpAddr>,
    /// For a reused refresh token: where it was issued, spent and reused.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub addresses: Vec<Presenter>,
    /// The event that contained its session afterwards, if one did.
    pub session_contained: Option<Containment>,
}

#[derive(Serialize)]
pub struct Containment {
    pub position: u64,
    pub time: String,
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

impl Source {
    fn position(&self) -> u64 {
        match self {
            Self::Raised { position, .. } => *position,
            Self::Replay(scan) => scan.position(),
        }
    }

    /// The next findings, each with the position that pages go by.
    async fn step(&mut self, store: &Store, end: u64) -> Result<Vec<(u64, Finding)>, Error> {
        Ok(match self {
            Self::Raised { filter, position } => {
                let positions = store.search.positions(filter, *position, RAISED_PAGE).await?;
                *position = positions.get(RAISED_PAGE as usize - 1).copied().unwrap_or(end);
                let events = store.log.recorded_at(&positions).await?;
                events.iter().filter_map(|event| Some((event.position, Finding::raised_by(event)?))).collect()
            }
            Self::Replay(scan) => scan.step(end).await?.into_iter().map(|it| (it.matched_position(), it)).collect(),
        })
    }
}

/// So that whoever has just seen an attack in the history also finds what was made of it.
async fn wait_for_detection(store: &Store, up_to: u64) -> Result<(), Problem> {
    let waiting = async {
        while !store.read_only && !Scan::is_marked(&store.search, up_to).await? {
            tokio::time::sleep(POLL).await;
        }
        Ok(())
    };
    let behind =
        Problem::new(ProblemKind::Unavailable, "live detection is behind the log; try again, or ask for a replay");
    tokio::time::timeout(PATIENCE, waiting).await.unwrap_or(Err(behind))
}

/// Where to read, and up to which position.
async fn open(store: &Store, query: &Query, is_replay: bool) -> Result<(Source, u64, Filter), Problem> {
    let (head, mut filter) = prepare(store, query, Listing::Events).await?;
    // A finding is about a person, and never their doing.
    filter.user = filter.involving.take();
    let mut start = query.after()?.unwrap_or_default();
    if let Some(since) = filter.since {
        start = start.max(store.search.position_before(since).await?);
    }
    if is_replay {
        let end =
            if let Some(until) = filter.until { store.search.position_before(until).await?.min(head) } else { head };
        let scan = Scan::after(&store.search, &store.states, filter.realm.clone(), start).await?;
        return Ok((Source::Replay(scan.into()), end, filter));
    }
    wait_for_detection(store, head).await?;
    let (head, _) = prepare(store, query, Listing::Events).await?;
    // A finding is raised a little after it matched, and `until` is about when it matched.
    let raised = Filter { types: vec![EventKind::FindingRaised], until: None, ..filter.clone() };
    Ok((Source::Raised { filter: raised.into(), position: start }, head, filter))
}

async fn session_containment(store: &Store, finding: &Finding) -> Result<Option<Containment>, Error> {
    let Some(session) = finding.session_id else { return Ok(None) };
    let endings = Filter { session: Some(session), types: vec![EventKind::SessionEnded], ..Filter::default() };
    let positions = store.search.positions(&endings, finding.matched_position(), MAX_ENDINGS).await?;
    if positions.is_empty() {
        return Ok(None);
    }
    let events = store.log.recorded_at(&positions).await?;
    let contained = events
        .iter()
        .find(|it| matches!(&it.event, Event::Session(SessionEvent::SessionEnded { cause, .. }) if cause == CONTAINED));
    Ok(contained.map(|it| Containment { position: it.position, time: clock::format(it.time) }))
}

pub async fn findings(store: &Store, caller: &Envelope, query: &Query) -> Result<Findings, Problem> {
    let (limit, is_replay) = (query.limit()? as usize, query.parsed("replay", "true or false")?.unwrap_or(false));
    let rule = query.get("rule").map(|typed| one_of("rule", typed, &Rule::ALL, Rule::name)).transpose()?;
    let (mut source, end, filter) = open(store, query, is_replay).await?;
    let wanted = |finding: &Finding| {
        rule.is_none_or(|rule| rule == finding.rule)
            && filter.user.is_none_or(|user| Some(user) == finding.user_id)
            && (filter.client.is_none() || filter.client == finding.client_id)
            && filter.since.is_none_or(|since| finding.matched_at >= since)
            && filter.until.is_none_or(|until| finding.matched_at < until)
    };
    // Steps that only fill the rules' memory are not counted, or a page might never get anywhere.
    let start = source.position();
    let mut steps = 0;
    let mut found = Vec::new();
    while source.position() < end && steps < MAX_STEPS && found.len() <= limit {
        found.extend(source.step(store, end).await?.into_iter().filter(|(_, finding)| wanted(finding)));
        steps += usize::from(source.position() > start);
    }
    let mut next = Some(source.position()).filter(|position| *position < end);
    // One event can match several rules, and a page never ends between them.
    if let Some(&(last, _)) = found.get(limit - 1)
        && found.last().is_some_and(|(position, _)| *position > last)
    {
        found.retain(|(position, _)| *position <= last);
        next = Some(last);
    }

    let matched = events_at(&store.log, &Vec::from_iter(found.iter().map(|(_, it)| it.matched_position()))).await?;
    let mut findings = Vec::new();
    for (position, finding) in found {
        findings.push(ListedFinding {
            ip: matched.iter().find(|event| event.position == finding.matched_position()).and_then(|event| event.ip),
            addresses: reuse::presenters(&store.log, &finding).await?,
            session_contained: session_containment(store, &finding).await?,
            finding: FindingView::new(finding, (!is_replay).then_some(position)),
        });
    }
    if let Some(pseudonyms) = query.pseudonyms(&store.log) {
        for ListedFinding { finding, ip, addresses, .. } in &mut findings {
            addresses.iter_mut().for_each(|presenter| presenter.ip = pseudonyms.address(presenter.ip));
            (finding.user_id, *ip) =
                (finding.user_id.map(|id| pseudonyms.user(id)), ip.map(|ip| pseudonyms.address(ip)));
        }
    }
    Read { action: "findings.search", query, filter: &filter }.record(store, caller, findings.is_empty()).await?;
    Ok(Findings { findings, next })
}
