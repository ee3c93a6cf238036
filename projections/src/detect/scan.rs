//! Feeds the rules from any point of the log on. Live detection and a replay of the past both do it this way.

use std::sync::Arc;

use annalist_events::{
    Error, Event, EventKind, RealmName, Recorded, realm::RealmEvent, session::SessionEvent, store::Access,
};

use super::{Detector, Earlier, Finding, Thresholds, Visit};
use crate::{
    States,
    realm::Realm,
    search::{Filter, Search, SignIn},
};

const PAGE: u64 = 500;
/// How many of a person's sign-ins a device is remembered for.
const VISITS: u64 = 50;
const GRANT_EVENTS: u64 = 200;
const BOOKMARK: &str = "detection";

pub struct Scan {
    search: Search,
    states: Arc<States>,
    filter: Filter,
    detector: Detector,
    /// Events up to here only fill the rules' memory.
    start: u64,
    position: u64,
}

fn watched(realm: Option<RealmName>) -> Filter {
    Filter { realm, types: Detector::TYPES.into(), ..Filter::default() }
}

impl Scan {
    /// Finds what matches after a position, exactly as a scan from the start of the log would: it first reads the two
    /// windows before, which is all that the rules remember.
    pub async fn after(
        search: &Search,
        states: &Arc<States>,
        realm: Option<RealmName>,
        start: u64,
    ) -> Result<Self, Error> {
        let mut scan = Self {
            search: search.clone(),
            states: states.clone(),
            filter: watched(realm),
            detector: Detector::default(),
            start,
            position: start,
        };
        let realms = match &scan.filter.realm {
            Some(realm) => vec![realm.clone()],
            None => search.log().streams::<RealmEvent>(None, u64::MAX).await?.iter().filter_map(|it| it.id()).collect(),
        };
        let mut window = Thresholds::default().window();
        for realm in &realms {
            window = window.max(scan.thresholds(Some(realm)).await?.window());
        }
        if let Some(last) = search.log().read_positions(&[start]).await?.first() {
            scan.position = search.position_before(last.time()? - window * 2).await?;
        }
        Ok(scan)
    }

    /// Goes on from where live detection was last marked or, if the mark is lost, from the last finding.
    pub async fn resume(search: &Search, states: &Arc<States>) -> Result<Self, Error> {
        let start = match search.bookmark(BOOKMARK).await? {
            Some(position) => position,
            None => {
                let raised = Filter { types: vec![EventKind::FindingRaised], ..Filter::default() };
                let last = search.log().recorded_at(&search.latest_positions(&raised, None, 1).await?).await?;
                last.iter().find_map(Finding::raised_by).map_or(0, |it| it.matched_position().saturating_sub(1))
            }
        };
        Self::after(search, states, None, start).await
    }

    /// Notes that every finding so far is in the log.
    pub async fn mark(&self) -> Result<(), Error> {
        self.search.move_bookmark(BOOKMARK, self.position()).await
    }

    /// Whether live detection, on any node, has marked every event up to a position that a rule looks at.
    pub async fn is_marked(search: &Search, up_to: u64) -> Result<bool, Error> {
        let next = search.positions(&watched(None), search.bookmark(BOOKMARK).await?.unwrap_or_default(), 1).await?;
        Ok(next.iter().all(|position| *position > up_to))
    }

    /// Every finding that an event up to here makes has been returned.
    pub fn position(&self) -> u64 {
        self.position.max(self.start)
    }

    /// Reads one page towards `up_to`, which the search tables must have reached. After an error, start a new scan.
    pub async fn step(&mut self, up_to: u64) -> Result<Vec<Finding>, Error> {
        let mut positions = self.search.positions(&self.filter, self.position, PAGE).await?;
        positions.retain(|position| *position <= up_to);
        let mut findings = Vec::new();
        if !positions.is_empty() {
            for recorded in self.search.log().recorded_at(&positions).await? {
                let counts = recorded.position > self.start;
                let earlier = if counts { self.earlier(&recorded).await? } else { Earlier::default() };
                let thresholds = self.thresholds(recorded.envelope.realm.as_ref()).await?;
                findings.extend(self.detector.observe(&recorded, &earlier, &thresholds).into_iter().filter(|_| counts));
            }
        }
        self.position = positions.get(PAGE as usize - 1).copied().unwrap_or(up_to.max(self.position));
        Ok(findings)
    }

    async fn thresholds(&self, realm: Option<&RealmName>) -> Result<Thresholds, Error> {
        let Some(realm) = realm else { return Ok(Thresholds::default()) };
        Ok(self.states.get::<Realm>(realm).await?.map(|realm| realm.settings.detection.clone()).unwrap_or_default())
    }

    async fn earlier(&self, recorded: &Recorded) -> Result<Earlier, Error> {
        let (mut earlier, log) = (Earlier::default(), self.search.log());
        match (&recorded.event, recorded.envelope.user_id) {
            (Event::Session(SessionEvent::LoginSucceeded { .. }), Some(user)) => {
                let sign_ins = self.search.sign_ins(user, recorded.position, VISITS + 1).await?;
                earlier.visits = sign_ins.into_iter().map(|sign_in| self.visit(sign_in)).collect();
            }
            (Event::Grant(_), _) => {
                let from = recorded.revision.saturating_sub(GRANT_EVENTS);
                let rows = log.read_stream(&recorded.stream, from, recorded.revision - from).await?;
                earlier.grant = log.decode(rows, Access::Personal).await?;
            }
            _ => {}
        }
        Ok(earlier)
    }

    fn visit(&self, SignIn { position, time, ip, user_agent }: SignIn) -> Visit {
        let coordinates = self.search.geo().zip(ip).and_then(|(geo, ip)| geo.locate(ip).coordinates);
        Visit { position, time, user_agent, coordinates }
    }
}
