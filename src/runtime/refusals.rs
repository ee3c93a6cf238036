//! Keeps strangers from filling the log: each address has a budget of refusals that become events. Past it they are
//! only counted, and a credential that could be guessed is not even checked.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashMap},
    net::{IpAddr, Ipv6Addr},
};

use annalist_events::{
    Category, Clock, Envelope, Error, Origin, Principal, RealmName, Time, attempt::AttemptEvent, store::Append,
};
use chrono::TimeDelta;
use parking_lot::Mutex;

use super::LiveRealm;
use crate::actors::{self, Journal};

pub const DEFAULT_FAILURES: u32 = 200;
const WINDOW: TimeDelta = TimeDelta::minutes(10);
/// For each of the two tables. Further addresses all count as `::`.
const MAX_ENTRIES: usize = 50_000;
const SUMMARIES_PER_APPEND: usize = 500;
const OVERFLOW: IpAddr = IpAddr::V6(Ipv6Addr::UNSPECIFIED);

/// One address's allowance for one kind of refusal.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Budget {
    realm: Option<RealmName>,
    network: IpAddr,
    kind: &'static str,
    /// Keeps one client's wrong secret from locking out its neighbours.
    subject: Option<String>,
    limit: u32,
}

impl Budget {
    pub fn new(realm: Option<&LiveRealm>, ip: IpAddr, kind: &'static str) -> Self {
        let limit = Self::limit(realm);
        Self { realm: realm.map(|realm| realm.name.clone()), network: Self::network(ip), kind, subject: None, limit }
    }

    /// Itself, or the budget that all further addresses share once the table is full.
    fn key_in(&self, spent: &Spent) -> Cow<'_, Self> {
        match spent.len() < MAX_ENTRIES || spent.contains_key(self) {
            true => Cow::Borrowed(self),
            false => Cow::Owned(Self { network: OVERFLOW, subject: None, ..self.clone() }),
        }
    }

    pub fn limit(realm: Option<&LiveRealm>) -> u32 {
        realm.and_then(|realm| realm.state.settings.failures_per_address).unwrap_or(DEFAULT_FAILURES)
    }

    /// The address, or for IPv6 its /64.
    pub fn network(ip: IpAddr) -> IpAddr {
        match ip {
            IpAddr::V4(_) => ip,
            IpAddr::V6(ip) => IpAddr::V6((ip.to_bits() & (u128::MAX << 64)).into()),
        }
    }

    pub fn on(self, subject: &str) -> Self {
        Self { subject: Some(subject.to_owned()), ..self }
    }
}

/// When each budget's window ends, and how much of it is spent.
type Spent = HashMap<Budget, (Time, u32)>;
type Source = (Option<RealmName>, IpAddr);
/// Since when, and how many of each kind.
type Summary = (Time, BTreeMap<String, u64>);

pub struct Refusals {
    journal: Journal,
    clock: Clock,
    spent: Mutex<Spent>,
    summaries: Mutex<HashMap<Source, Summary>>,
}

impl Refusals {
    pub(super) fn new(journal: &Journal, clock: &Clock) -> Self {
        Self { journal: journal.clone(), clock: clock.clone(), spent: Mutex::default(), summaries: Mutex::default() }
    }

    /// If the budget is spent, counts this request as refused and gives the seconds until it is renewed.
    pub fn throttles(&self, budget: &Budget) -> Option<u32> {
        let (ends, count) = {
            let spent = self.spent.lock();
            *spent.get(&*budget.key_in(&spent))?
        };
        let left = u32::try_from((ends - self.clock.now()).num_seconds()).ok().filter(|_| count >= budget.limit)?;
        self.count(budget);
        Some(left + 1)
    }

    /// Spends one from the budget. If it was spent already, counts the request as refused and gives false.
    pub fn spend(&self, budget: &Budget) -> bool {
        let (now, mut spent) = (self.clock.now(), self.spent.lock());
        let key = budget.key_in(&spent).into_owned();
        let (ends, count) = spent.entry(key).or_insert((now, 0));
        if *ends <= now {
            (*ends, *count) = (now + WINDOW, 0);
        }
        *count = count.saturating_add(1);
        let is_within = *count <= budget.limit;
        drop(spent);
        if !is_within {
            self.count(budget);
        }
        is_within
    }

    /// Records a refusal: as its own event while the budget lasts, and in the address's summary after that.
    pub async fn record(&self, budget: &Budget, envelope: Envelope, event: impl Category) -> Result<(), Error> {
        if self.spend(budget) {
            self.journal.write(actors::alone(envelope, event, self.clock.now())).await?;
        }
        Ok(())
    }

    /// For a request that was refused before any credential was checked.
    pub fn count(&self, budget: &Budget) {
        let (mut summaries, key) = (self.summaries.lock(), (budget.realm.clone(), budget.network));
        let key = if summaries.len() < MAX_ENTRIES || summaries.contains_key(&key) { key } else { (key.0, OVERFLOW) };
        let (_, counts) = summaries.entry(key).or_insert_with(|| (self.clock.now(), BTreeMap::new()));
        *counts.entry(budget.kind.to_owned()).or_default() += 1;
    }

    /// Writes one event for each address that was counted since the last time. Counts that cannot be written are kept.
    pub async fn summarise(&self) -> Result<(), Error> {
        let now = self.clock.now();
        self.spent.lock().retain(|_, (ends, _)| *ends > now);
        let sources: Vec<Source> = self.summaries.lock().keys().cloned().collect();
        for chunk in sources.chunks(SUMMARIES_PER_APPEND) {
            let take = |source| self.summaries.lock().remove_entry(source);
            let taken: Vec<(Source, Summary)> = chunk.iter().filter_map(take).collect();
            let writes = taken.iter().cloned().map(|((realm, ip), (since, counts))| {
                let envelope = Envelope::new(Principal::Anonymous, Some(Origin::new(ip, None)), now);
                actors::alone(Envelope { realm, ..envelope }, AttemptEvent::RequestsRefused { since, counts }, now)
            });
            let append = Append { writes: writes.collect(), consumes: Vec::new() };
            self.journal.append(append).await.inspect_err(|_| self.put_back(taken))?;
        }
        Ok(())
    }

    fn put_back(&self, taken: Vec<(Source, Summary)>) {
        let mut summaries = self.summaries.lock();
        for (source, (since, counts)) in taken {
            let kept = summaries.entry(source).or_insert_with(|| (since, BTreeMap::new()));
            kept.0 = since;
            counts.into_iter().for_each(|(kind, count)| *kept.1.entry(kind).or_default() += count);
        }
    }
}
