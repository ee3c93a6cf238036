//! How much a node takes on at once, and how often from one address. What is over a limit is refused at once.

use std::{
    hash::{BuildHasher, RandomState},
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, AtomicU32, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use annalist_events::Clock;
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use quick_cache::sync::Cache;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};

use crate::runtime::{Budget, Metrics};

/// Addresses that hash alike have one share between them.
const SHARES: usize = 4096;
const LARGE_BODIES_BYTES: usize = 32 << 20;
/// The one that was heard of longest ago is forgotten, and so starts afresh.
const PACED_ADDRESSES: usize = 100_000;
const POLL: Duration = Duration::from_millis(10);
const MINUTE_MICROS: i64 = 60_000_000;
/// Requests in a minute.
const MAX_RATE: u32 = 10_000_000;

#[derive(clap::Args, Clone)]
pub struct LoadOptions {
    /// How many requests may be under way, half of them from one address; further ones get 503
    #[arg(long, env = "ANNALIST_MAX_REQUESTS", value_name = "COUNT", default_value_t = 2048)]
    #[arg(value_parser = clap::value_parser!(u32).range(2..=1_000_000))]
    pub max_requests: u32,
    /// How many connections may be open; further ones wait
    #[arg(long, env = "ANNALIST_MAX_CONNECTIONS", value_name = "COUNT", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub max_connections: u32,
    /// How many requests one address may send to this node in a minute; further ones get 429 [default: any number]
    #[arg(long, env = "ANNALIST_RATE_LIMIT", value_name = "COUNT")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_RATE)))]
    pub rate_limit: Option<u32>,
    /// How long an idle connection stays open; make it longer than the load balancer's own limit
    #[arg(long, env = "ANNALIST_KEEP_ALIVE", value_name = "SECONDS", default_value_t = 75)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    pub keep_alive: u64,
}

pub struct Load {
    pub(crate) options: LoadOptions,
    in_flight: Gauge,
    shares: Vec<AtomicU32>,
    hasher: RandomState,
    large_bodies: Arc<Semaphore>,
    /// When each address's allowance will be whole again, in microseconds since 1970.
    paces: Option<Cache<IpAddr, Arc<AtomicI64>>>,
    shed: Counter,
    throttled: Counter,
    draining: AtomicBool,
    closed: AtomicBool,
    pub readiness: Mutex<Option<Check>>,
}

/// What an address may still send.
pub struct Allowance {
    pub limit: u32,
    pub remaining: i64,
    /// When it is whole again or, if nothing remains, when it has one request. In seconds since 1970.
    pub resets_at: i64,
}

/// When a check of readiness began, and what it found.
type Check = (Instant, Result<(), &'static str>);

/// One request's place among those under way.
pub struct Place<'a> {
    in_flight: &'a Gauge,
    share: &'a AtomicU32,
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.in_flight.dec();
        self.share.fetch_sub(1, Relaxed);
    }
}

impl Load {
    pub(crate) fn new(options: &LoadOptions, metrics: &Metrics) -> Self {
        let (in_flight, shed, throttled): (Gauge, Counter, Counter) = Default::default();
        metrics.register("requests_in_flight", "Requests under way", in_flight.clone());
        metrics.register("requests_shed", "Requests that got 503 because too much was under way", shed.clone());
        metrics.register("requests_throttled", "Requests that got 429 from the rate limit", throttled.clone());
        Self {
            options: options.clone(),
            in_flight,
            shares: (0..SHARES).map(|_| AtomicU32::default()).collect(),
            hasher: RandomState::new(),
            large_bodies: Semaphore::new(LARGE_BODIES_BYTES).into(),
            paces: options.rate_limit.map(|_| Cache::new(PACED_ADDRESSES)),
            shed,
            throttled,
            draining: AtomicBool::default(),
            closed: AtomicBool::default(),
            readiness: Mutex::default(),
        }
    }

    /// One address gets half the places at most, so that its slow requests cannot shut out everyone else.
    pub fn admit(&self, ip: IpAddr) -> Option<Place<'_>> {
        let (max, share) = (self.options.max_requests, self.hasher.hash_one(Budget::network(ip)) as usize % SHARES);
        let place = Place { in_flight: &self.in_flight, share: &self.shares[share] };
        let (all, own) = (place.in_flight.inc(), place.share.fetch_add(1, Relaxed));
        let fits = all < max.into() && own < max / 2 && !self.closed.load(Relaxed);
        if !fits {
            self.shed.inc();
        }
        fits.then_some(place)
    }

    /// Room for a piece of a large body.
    pub fn reserve(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        let room = self.large_bodies.clone().try_acquire_many_owned(bytes.try_into().unwrap_or(u32::MAX));
        if room.is_err() {
            self.shed.inc();
        }
        room.ok()
    }

    /// Spends one of the address's requests. If none is left, gives the seconds until there is one. A minute's worth
    /// may come at once, and they grow back evenly.
    pub fn throttles(&self, ip: IpAddr, clock: &Clock) -> Option<u32> {
        let (paces, step) = (self.paces.as_ref()?, MINUTE_MICROS / i64::from(self.options.rate_limit?));
        let pace = paces.get_or_insert_with(&Budget::network(ip), || Ok::<_, ()>(Arc::default())).ok()?;
        let now = clock.now().timestamp_micros();
        let spend = |whole_at: i64| Some(whole_at.max(now) + step).filter(|later| *later <= now + MINUTE_MICROS);
        let whole_at = pace.fetch_update(Relaxed, Relaxed, spend).err()?;
        self.throttled.inc();
        (whole_at + step - now - MINUTE_MICROS).unsigned_abs().div_ceil(1_000_000).try_into().ok()
    }

    /// With no limit, it is that of the highest limit that could be set.
    pub fn allowance(&self, ip: IpAddr, clock: &Clock) -> Allowance {
        let limit = self.options.rate_limit.unwrap_or(MAX_RATE);
        let (step, now) = (MINUTE_MICROS / i64::from(limit), clock.now().timestamp_micros());
        let pace = self.paces.as_ref().and_then(|paces| paces.get(&Budget::network(ip)));
        let whole_at = pace.map_or(now, |pace| pace.load(Relaxed).max(now));
        let remaining = (now + MINUTE_MICROS - whole_at).max(0) / step;
        let resets_at = if remaining == 0 { whole_at + step - MINUTE_MICROS } else { whole_at };
        Allowance { limit, remaining, resets_at: resets_at / 1_000_000 + 1 }
    }

    pub(crate) fn drain(&self) {
        self.draining.store(true, Relaxed);
    }

    /// Takes on no more requests, and returns when none is under way.
    pub(crate) async fn close(&self) {
        self.drain();
        self.closed.store(true, Relaxed);
        while self.in_flight.get() > 0 {
            tokio::time::sleep(POLL).await;
        }
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(Relaxed)
    }
}
