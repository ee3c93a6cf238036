//! What has been done about a finding: the fold of its stream.

use std::{collections::HashMap, net::IpAddr};

use annalist_events::{
    Category, Error, EventKind, Principal, Recorded, Stream, Time,
    finding::FindingEvent,
    store::{Access, Log},
};
use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Finding;
use crate::{
    search::{Filter, Search},
    timeline::{Mark, Timeline},
};

const PAGE: u64 = 500;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
    Open,
    Acknowledged,
    Resolved,
    Dismissed,
}

impl Status {
    pub const ALL: [Self; 4] = [Self::Open, Self::Acknowledged, Self::Resolved, Self::Dismissed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Acknowledged => "acknowledged",
            Self::Resolved => "resolved",
            Self::Dismissed => "dismissed",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|status| status.name() == name)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Suppression {
    pub until: Time,
    /// Without one, it is for the finding's person.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range: Option<IpNet>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Triage {
    pub finding: Finding,
    pub status: Status,
    /// While it was open or acknowledged.
    pub unsettled: Timeline,
    /// Given for the present status.
    pub reason: Option<String>,
    pub assignee: Option<Principal>,
    pub notes: u64,
    /// Any later change of status ends it.
    pub suppression: Option<Suppression>,
    /// The id of the finding whose suppression dismissed this one as it was raised.
    pub suppressed_by: Option<String>,
    /// Of all its events, from `FindingRaised` on.
    pub positions: Vec<u64>,
}

impl Triage {
    pub const MAX_EVENTS: usize = 200;

    /// Those of these findings that have been raised, by stream.
    pub async fn of(log: &Log, streams: &[Stream]) -> Result<HashMap<Stream, Self>, Error> {
        let mut all = HashMap::<Stream, Self>::new();
        if streams.is_empty() {
            return Ok(all);
        }
        for recorded in
            log.decode(log.read_beginnings(streams, Self::MAX_EVENTS as u64).await?, Access::Personal).await?
        {
            match all.get_mut(&recorded.stream) {
                Some(triage) => triage.apply(&recorded),
                None => all.extend(Self::start(&recorded).map(|triage| (recorded.stream.clone(), triage))),
            }
        }
        Ok(all)
    }

    /// A page of those that were raised after a position, oldest first, and where the next begins if there may be one.
    pub async fn page(search: &Search, filter: &Filter, after: u64) -> Result<(Vec<Self>, Option<u64>), Error> {
        let events = Filter { types: vec![EventKind::FindingRaised], ..filter.clone() };
        let (log, positions) = (search.log(), search.positions(&events, after, PAGE).await?);
        if positions.is_empty() {
            return Ok((Vec::new(), None));
        }
        // Another node may have taken the search tables past what this one has seen.
        log.catch_up().await?;
        let streams: Vec<_> = log.read_positions(&positions).await?.into_iter().map(|row| row.stream).collect();
        let mut all = Self::of(log, &streams).await?;
        Ok((
            streams.iter().filter_map(|stream| all.remove(stream)).collect(),
            positions.get(PAGE as usize - 1).copied(),
        ))
    }

    pub fn start(recorded: &Recorded) -> Option<Self> {
        let FindingEvent::FindingRaised { suppressed_by, .. } = FindingEvent::of(&recorded.event)? else { return None };
        let mut unsettled = Timeline::default();
        unsettled.set(suppressed_by.is_none(), Mark::of(recorded));
        Some(Self {
            unsettled,
            finding: Finding::raised_by(recorded)?,
            status: if suppressed_by.is_some() { Status::Dismissed } else { Status::Open },
            reason: None,
            assignee: None,
            notes: 0,
            suppression: None,
            suppressed_by: suppressed_by.clone(),
            positions: vec![recorded.position],
        })
    }

    fn apply(&mut self, recorded: &Recorded) {
        self.positions.push(recorded.position);
        match FindingEvent::of(&recorded.event) {
            Some(FindingEvent::FindingStatusChanged { status, reason }) => {
                (self.status, self.reason) = (Status::named(status).unwrap_or_default(), reason.clone());
                self.suppression = None;
                self.unsettled.set(matches!(self.status, Status::Open | Status::Acknowledged), Mark::of(recorded));
            }
            Some(FindingEvent::FindingAssigned { assignee }) => self.assignee.clone_from(assignee),
            Some(FindingEvent::FindingNoted { .. }) => self.notes += 1,
            Some(FindingEvent::FindingsSuppressed { until, range, .. }) => {
                let range = range.as_deref().map(str::parse).transpose();
                self.suppression = range.ok().map(|range| Suppression { until: *until, range });
            }
            Some(FindingEvent::FindingRaised { .. }) | None => {}
        }
    }

    /// Whether its dismissal covers a later finding, whose rule matched a request from `ip`.
    pub fn suppresses(&self, later: &Finding, ip: Option<IpAddr>) -> bool {
        let (own, Some(Suppression { until, range })) = (&self.finding, &self.suppression) else { return false };
        let is_covered = match range {
            Some(range) => ip.is_some_and(|ip| range.contains(&ip.to_canonical())),
            None => own.user_id.is_some() && own.user_id == later.user_id,
        };
        is_covered && (&own.realm, own.rule.name()) == (&later.realm, later.rule.name()) && later.matched_at < *until
    }
}
