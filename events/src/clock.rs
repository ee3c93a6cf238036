//! The one source of the time of day.

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::Instant,
};

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};

pub type Time = DateTime<Utc>;

/// How far two clocks may differ before one of them counts as wrong.
pub const TOLERANCE: TimeDelta = TimeDelta::minutes(2);

static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

/// The system's time, in whole microseconds. Clones share their offsets, which tests use to move time.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    passed_micros: Arc<AtomicI64>,
    jumped_micros: Arc<AtomicI64>,
}

impl Clock {
    pub fn now(&self) -> Time {
        from_micros(self.unadvanced_micros() + self.passed_micros.load(Relaxed))
    }

    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    fn unadvanced_micros(&self) -> i64 {
        Utc::now().timestamp_micros() + self.jumped_micros.load(Relaxed)
    }

    /// The time of day at which `elapsed` was zero. It stays the same until the clock is set.
    pub(crate) fn origin(&self) -> Time {
        from_micros(self.unadvanced_micros()) - TimeDelta::from_std(STARTED.elapsed()).unwrap_or_default()
    }

    /// The time that has passed since some moment. Setting the system's clock does not change it.
    pub fn elapsed(&self) -> TimeDelta {
        let passed = TimeDelta::microseconds(self.passed_micros.load(Relaxed));
        TimeDelta::from_std(STARTED.elapsed()).unwrap_or_default() + passed
    }

    /// Lets time pass.
    pub fn advance(&self, by: TimeDelta) {
        self.passed_micros.fetch_add(by.num_microseconds().unwrap_or_default(), Relaxed);
    }

    /// Sets the time of day, with no time passing.
    pub fn jump(&self, by: TimeDelta) {
        self.jumped_micros.fetch_add(by.num_microseconds().unwrap_or_default(), Relaxed);
    }
}

pub fn from_micros(micros: i64) -> Time {
    DateTime::from_timestamp_micros(micros).unwrap_or_default()
}

/// RFC 3339 with a fixed width, so that times sort as text.
pub fn format(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Micros, true)
}

pub fn seconds(count: u32) -> TimeDelta {
    TimeDelta::seconds(count.into())
}
