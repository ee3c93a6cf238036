//! A finding as the webhook and the admin API show it.

use std::net::IpAddr;

use annalist_events::{
    ClientId, Error, Event, EventKind, Principal, RealmName, SessionId, UserId, clock,
    session::{CONTAINED, SessionEvent},
};
use annalist_projections::{
    detect::{Finding, Severity, Status, Suppression, Triage},
    search::Filter,
};
use serde::Serialize;

use super::reuse::{self, Presenter};
use crate::{
    audit::history::{Pseudonyms, events_at},
    runtime::Store,
};

/// A session that has ended can still be contained, so it can have several.
const MAX_ENDINGS: u64 = 10;

/// What the webhook gets, with nothing personal in it.
#[derive(Serialize)]
pub struct FindingView {
    pub id: String,
    /// Of its `FindingRaised` event. A replay raises none.
    pub position: Option<u64>,
    pub rule: String,
    pub severity: Severity,
    pub description: String,
    /// A replay's findings have none.
    pub status: Option<Status>,
    pub time: String,
    pub realm: Option<RealmName>,
    pub user_id: Option<UserId>,
    pub client_id: Option<ClientId>,
    pub session_id: Option<SessionId>,
    pub positions: Vec<u64>,
}

impl FindingView {
    pub(super) fn new(finding: &Finding, triage: Option<&Triage>) -> Self {
        let Finding { rule, positions, matched_at, realm, user_id, client_id, session_id } = finding.clone();
        Self {
            id: finding.id(),
            position: triage.and_then(|triage| triage.positions.first().copied()),
            rule: rule.name().to_owned(),
            severity: rule.severity(),
            description: rule.meaning().to_owned(),
            status: triage.map(|triage| triage.status),
            time: clock::format(matched_at),
            realm,
            user_id,
            client_id,
            session_id,
            positions,
        }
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assignee: Option<Principal>,
    /// How many there are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notes: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suppression: Option<Suppression>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suppressed_by: Option<String>,
}

#[derive(Serialize)]
pub struct Containment {
    pub position: u64,
    pub time: String,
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

impl ListedFinding {
    fn veil(&mut self, pseudonyms: &Pseudonyms) {
        self.addresses.iter_mut().for_each(|presenter| presenter.ip = pseudonyms.address(presenter.ip));
        self.finding.user_id = self.finding.user_id.map(|id| pseudonyms.user(id));
        self.ip = self.ip.map(|ip| pseudonyms.address(ip));
        self.assignee = self.assignee.take().map(|assignee| pseudonyms.actor(assignee));
        // Its range would tell where a pseudonym's address is.
        self.suppression = None;
    }
}

/// A finding that is only replayed has no triage.
pub(super) async fn listed(
    store: &Store,
    found: &[(Finding, Option<Triage>)],
    pseudonyms: Option<&Pseudonyms>,
) -> Result<Vec<ListedFinding>, Error> {
    let mut positions = Vec::from_iter(found.iter().map(|(finding, _)| finding.matched_position()));
    // An event that has been archived since is left out, and with it the address.
    let rows = store.log.read_positions(&positions).await?;
    positions.retain(|position| !rows.iter().any(|row| row.position == *position && row.is_archived()));
    let (matched, mut findings) = (events_at(&store.log, &positions).await?, Vec::new());
    for (finding, triage) in found {
        let triage = triage.as_ref();
        let mut listed = ListedFinding {
            finding: FindingView::new(finding, triage),
            ip: matched.iter().find(|event| event.position == finding.matched_position()).and_then(|event| event.ip),
            addresses: reuse::presenters(&store.log, finding).await?,
            session_contained: session_containment(store, finding).await?,
            assignee: triage.and_then(|it| it.assignee.clone()),
            notes: triage.map(|it| it.notes).filter(|notes| *notes > 0),
            suppression: triage.and_then(|it| it.suppression.clone()),
            suppressed_by: triage.and_then(|it| it.suppressed_by.clone()),
        };
        pseudonyms.into_iter().for_each(|pseudonyms| listed.veil(pseudonyms));
        findings.push(listed);
    }
    Ok(findings)
}
