//! What `/metrics` shows.

use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, gauge::Gauge, histogram::Histogram},
    registry::{Metric, Registry},
};

use super::Store;
use crate::actors::{BUCKETS_SECONDS, Journal};

/// A metric with one label.
type By<M, V = &'static str> = Family<[(&'static str, V); 1], M>;

pub struct Metrics {
    registry: Mutex<Registry>,
    /// By the first digit of the status, from 2 to 5.
    responses: [Counter; 4],
    latencies: By<Histogram>,
    levels: [Gauge; 3],
    duties: By<Gauge>,
    /// All that wait, and those that have failed.
    jobs: [By<Gauge, String>; 2],
    failed_chores: By<Counter>,
}

fn set(gauge: &Gauge, level: u64) {
    gauge.set(level.try_into().unwrap_or(i64::MAX));
}

impl Default for Metrics {
    fn default() -> Self {
        let metrics = Self {
            registry: Registry::with_prefix("annalist").into(),
            responses: Default::default(),
            latencies: Family::new_with_constructor(Self::durations as fn() -> Histogram),
            levels: Default::default(),
            duties: Family::default(),
            jobs: Default::default(),
            failed_chores: Family::default(),
        };
        for (class, counter) in (2..).zip(&metrics.responses) {
            let help = format!("Responses with a {class}xx status");
            metrics.register(&format!("responses_{class}xx"), &help, counter.clone());
        }
        let names = [
            ("log_events", "Events in the log"),
            ("journal_queue", "Appends that wait for a commit"),
            ("projection_lag", "Events that the search tables have yet to take in"),
        ];
        for ((name, help), gauge) in names.into_iter().zip(&metrics.levels) {
            metrics.register(name, help, gauge.clone());
        }
        metrics.register("request_duration_seconds", "How long requests took to answer", metrics.latencies.clone());
        metrics.register("duty", "1 if this node does this work for all", metrics.duties.clone());
        metrics.register("outbox_jobs", "Deliveries that wait", metrics.jobs[0].clone());
        metrics.register("outbox_failing_jobs", "Deliveries that wait for a retry", metrics.jobs[1].clone());
        metrics.register("chore_failures", "Periodic chores that failed", metrics.failed_chores.clone());
        metrics
    }
}

impl Metrics {
    /// A histogram of seconds.
    pub fn durations() -> Histogram {
        Histogram::new(BUCKETS_SECONDS)
    }

    /// The name gets the prefix `annalist_`.
    pub fn register(&self, name: &str, help: &str, metric: impl Metric) {
        self.registry.lock().register(name, help, metric);
    }

    pub fn show_commits(&self, journal: &Journal) {
        self.register("commit_duration_seconds", "How long commits took", journal.commit_durations());
        self.register("commit_failures", "Commits that the database failed", journal.commit_failures());
    }

    pub fn count_response(&self, endpoint: &'static str, status: u16, took: Duration) {
        self.responses.get(usize::from(status / 100).wrapping_sub(2)).map(Counter::inc);
        self.latencies.get_or_create(&[("endpoint", endpoint)]).observe(took.as_secs_f64());
    }

    pub fn count_failed_chore(&self, chore: &'static str) {
        self.failed_chores.get_or_create(&[("chore", chore)]).inc();
    }

    /// Takes what `Log::backlog` gives.
    pub fn show_backlog(&self, backlog: Vec<(String, u64, u64)>) {
        for (effect, waiting, failing) in backlog {
            let label = [("effect", effect)];
            for (family, jobs) in self.jobs.iter().zip([waiting, failing]) {
                set(&family.get_or_create(&label), jobs);
            }
        }
    }

    pub fn render(&self, store: &Store) -> String {
        let levels = [store.log.head().size(), store.journal.queued() as u64, store.projector.lag()];
        self.levels.iter().zip(levels).for_each(|(gauge, level)| set(gauge, level));
        for (duty, is_held) in store.log.duties() {
            set(&self.duties.get_or_create(&[("duty", duty)]), is_held.into());
        }
        let mut text = String::new();
        encode(&mut text, &self.registry.lock()).map(|()| text).unwrap_or_default()
    }
}
