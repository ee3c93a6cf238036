//! What `/metrics` shows.

use parking_lot::Mutex;
use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, gauge::Gauge},
    registry::{Metric, Registry},
};

use super::App;

pub struct Metrics {
    registry: Mutex<Registry>,
    /// By the first digit of the status, from 2 to 5.
    responses: [Counter; 4],
    levels: [Gauge; 3],
}

impl Default for Metrics {
    fn default() -> Self {
        let (mut registry, responses, levels): (_, [Counter; 4], [Gauge; 3]) =
            (Registry::with_prefix("annalist"), Default::default(), Default::default());
        for (class, counter) in (2..).zip(&responses) {
            registry.register(
                format!("responses_{class}xx"),
                format!("Responses with a {class}xx status"),
                counter.clone(),
            );
        }
        let names = [
            ("log_events", "Events in the log"),
            ("journal_queue", "Appends that wait for a commit"),
            ("projection_lag", "Events that the search tables have yet to take in"),
        ];
        for ((name, help), gauge) in names.into_iter().zip(&levels) {
            registry.register(name, help, gauge.clone());
        }
        Self { registry: registry.into(), responses, levels }
    }
}

impl Metrics {
    /// The name gets the prefix `annalist_`.
    pub fn register(&self, name: &str, help: &str, metric: impl Metric) {
        self.registry.lock().register(name, help, metric);
    }

    pub fn count_response(&self, status: u16) {
        self.responses.get(usize::from(status / 100).wrapping_sub(2)).map(Counter::inc);
    }

    pub fn render(&self, app: &App) -> String {
        for (gauge, level) in
            self.levels.iter().zip([app.log.head().size(), app.journal.queued() as u64, app.projector.lag()])
        {
            gauge.set(level.try_into().unwrap_or(i64::MAX));
        }
        let mut text = String::new();
        encode(&mut text, &self.registry.lock()).map(|()| text).unwrap_or_default()
    }
}
