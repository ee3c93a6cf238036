//! Feeds the rules from any point of the log on. Live detection and a replay of the past both do it this way.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use annalist_events::{
    Error, Event, EventKind, RealmName, Recorded, realm::RealmEvent, session::SessionEvent, store::Access,
};
use chrono::TimeDelta;

use super::{
    Detector, Earlier, Finding, RuleSettings, Thresholds, Visit,
    custom::{CustomDetector, CustomRule},
};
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

/// Which rules a scan runs.
enum Mode {
    /// Each custom rule from when it was added.
    Live,
    /// The present ones, however new.
    Replay,
    /// This one alone.
    Trial(RuleSettings),
}

/// The rules as they were when last read.
struct Rules {
    realm_changes: u64,
    custom: HashMap<RealmName, Vec<CustomRule>>,
    /// The events that any of them looks at.
    watched: Filter,
    longest_window: TimeDelta,
}

pub struct Scan {
    search: Search,
    states: Arc<States>,
    mode: Mode,
    rules: Rules,
    detector: Detector,
    custom_detector: CustomDetector,
    /// Events up to here only fill the rules' memory.
    start: u64,
    position: u64,
}

impl Rules {
    async fn read(search: &Search, states: &States, realm: Option<RealmName>, mode: &Mode) -> Result<Self, Error> {
        let (realm_changes, mut longest_window) = (states.realm_changes(), Thresholds::default().window());
        let names = match &realm {
            Some(realm) => vec![realm.clone()],
            None => search.log().streams::<RealmEvent>(None, u64::MAX).await?.iter().filter_map(|it| it.id()).collect(),
        };
        let mut custom = HashMap::new();
        for name in names {
            let Some(state) = states.get::<Realm>(&name).await? else { continue };
            let added_at = |rule: &RuleSettings| state.rules_added_at.get(&rule.name).copied().unwrap_or_default();
            let rules: Result<Vec<_>, _> = match mode {
                Mode::Live => state.rules.values().map(|rule| CustomRule::new(rule, added_at(rule))).collect(),
                Mode::Replay => state.rules.values().map(|rule| CustomRule::new(rule, 0)).collect(),
                Mode::Trial(rule) => CustomRule::new(rule, 0).map(|rule| vec![rule]),
            };
            longest_window = longest_window.max(state.settings.detection.window());
            custom.insert(name, rules?);
        }
        let all = || custom.values().flatten();
        longest_window = all().map(|rule| rule.settings.window()).fold(longest_window, TimeDelta::max);
        let kinds: Option<Vec<_>> = all().map(|rule| rule.condition.kinds()).collect();
        let built_in = Detector::TYPES.iter().filter(|_| !matches!(mode, Mode::Trial(_)));
        let kinds = kinds.map(|sets| sets.into_iter().flatten().chain(built_in).copied().collect::<HashSet<_>>());
        let watched =
            Filter { realm, with_realmless: true, types: kinds.into_iter().flatten().collect(), ..Filter::default() };
        Ok(Self { realm_changes, custom, watched, longest_window })
    }
}

impl Scan {
    /// Finds what matches after a position, exactly as a scan from the start of the log would: it first reads the two
    /// windows before, which is all that the rules remember.
    async fn new(
        search: &Search,
        states: &Arc<States>,
        realm: Option<RealmName>,
        start: u64,
        mode: Mode,
    ) -> Result<Self, Error> {
        let rules = Rules::read(search, states, realm, &mode).await?;
        let position = match search.log().read_positions(&[start]).await?.first() {
            Some(last) => search.position_before(last.time()? - rules.longest_window * 2).await?,
            None => start,
        };
        let (search, states) = (search.clone(), states.clone());
        let (detector, custom_detector) = Default::default();
        Ok(Self { search, states, mode, rules, detector, custom_detector, start, position })
    }

    /// With the present rules.
    pub async fn after(
        search: &Search,
        states: &Arc<States>,
        realm: Option<RealmName>,
        start: u64,
    ) -> Result<Self, Error> {
        Self::new(search, states, realm, start, Mode::Replay).await
    }

    /// With one rule, which need not be the realm's.
    pub async fn trying(
        search: &Search,
        states: &Arc<States>,
        realm: Option<RealmName>,
        start: u64,
        rule: RuleSettings,
    ) -> Result<Self, Error> {
        Self::new(search, states, realm, start, Mode::Trial(rule)).await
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
        Self::new(search, states, None, start, Mode::Live).await
    }

    /// Notes that every finding so far is in the log.
    pub async fn mark(&self) -> Result<(), Error> {
        self.search.move_bookmark(BOOKMARK, self.position()).await
    }

    /// The events that live detection looks at.
    pub async fn watched(search: &Search, states: &States) -> Result<Filter, Error> {
        Ok(Rules::read(search, states, None, &Mode::Live).await?.watched)
    }

    /// Whether live detection, on any node, has marked all of those up to a position.
    pub async fn is_marked(search: &Search, watched: &Filter, up_to: u64) -> Result<bool, Error> {
        let next = search.positions(watched, search.bookmark(BOOKMARK).await?.unwrap_or_default(), 1).await?;
        Ok(next.iter().all(|position| *position > up_to))
    }

    /// Every finding that an event up to here makes has been returned.
    pub fn position(&self) -> u64 {
        self.position.max(self.start)
    }

    /// Reads one page towards `up_to`, which the search tables must have reached. After an error, start a new scan.
    pub async fn step(&mut self, up_to: u64) -> Result<Vec<Finding>, Error> {
        if self.rules.realm_changes != self.states.realm_changes() {
            self.rules = Rules::read(&self.search, &self.states, self.rules.watched.realm.clone(), &self.mode).await?;
        }
        let mut positions = self.search.positions(&self.rules.watched, self.position, PAGE).await?;
        positions.retain(|position| *position <= up_to);
        let mut findings = Vec::new();
        if !positions.is_empty() {
            for recorded in self.search.log().recorded_at(&positions).await? {
                let found = self.observe(&recorded).await?;
                findings.extend(found.into_iter().filter(|_| recorded.position > self.start));
            }
        }
        self.position = positions.get(PAGE as usize - 1).copied().unwrap_or(up_to.max(self.position));
        Ok(findings)
    }

    async fn observe(&mut self, recorded: &Recorded) -> Result<Vec<Finding>, Error> {
        let (realm, mut findings) = (recorded.envelope.realm.as_ref(), Vec::new());
        if Detector::TYPES.contains(&recorded.event.kind()) && !matches!(self.mode, Mode::Trial(_)) {
            let earlier =
                if recorded.position > self.start { self.earlier(recorded).await? } else { Earlier::default() };
            let thresholds = self.thresholds(realm).await?;
            findings = self.detector.observe(recorded, &earlier, &thresholds);
        }
        if let Some(rules) = realm.and_then(|realm| self.rules.custom.get(realm)) {
            let country = || self.search.geo()?.locate(recorded.envelope.origin.as_ref()?.ip.to_canonical()).country;
            findings.extend(self.custom_detector.observe(recorded, rules, country));
        }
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
