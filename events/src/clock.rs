//! The one source of the time of day.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};

pub type Time = DateTime<Utc>;

/// The system's time, in whole microseconds. Clones share an offset, which tests use to move time.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    offset_micros: Arc<AtomicI64>,
}

impl Clock {
    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub fn now(&self) -> Time {
        from_micros(Utc::now().timestamp_micros() + self.offset_micros.load(Ordering::Relaxed))
    }

    pub fn advance(&self, by: TimeDelta) {
        self.offset_micros.fetch_add(by.num_microseconds().unwrap_or_default(), Ordering::Relaxed);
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
