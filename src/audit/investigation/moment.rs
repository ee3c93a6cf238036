//! A point of the log: how many events had happened, and what time it was.

use annalist_events::{Time, clock, store::Log};
use chrono_tz::Tz;
use serde::{Serialize, Serializer};

use crate::{audit::history::parse_time, directory::Problem, domain::ValidationError};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Moment {
    pub position: u64,
    #[serde(serialize_with = "as_text")]
    pub time: Time,
    /// The time has not come yet, so an answer holds only if nothing more happens.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub future: bool,
    /// It is the present, which the cache answers for.
    #[serde(skip)]
    pub(super) live: bool,
}

fn as_text<S: Serializer>(time: &Time, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&clock::format(*time))
}

impl Moment {
    pub fn now(log: &Log) -> Self {
        Self { position: log.head().size(), time: log.clock().now(), future: false, live: true }
    }

    /// Digits alone are a position, and mean just after that event. Anything else is a time, and nothing is now.
    pub async fn parse(log: &Log, field: &str, text: Option<&str>, zone: Tz) -> Result<Self, Problem> {
        let now = Self::now(log);
        let Some(text) = text.map(str::trim) else { return Ok(now) };
        if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_digit()) {
            let time = parse_time(text, Some(zone), now.time).map_err(|why| ValidationError::new(field, why))?;
            return Ok(Self { position: log.position_at(time).await?, time, future: time > now.time, live: false });
        }
        let beyond = || ValidationError::new(field, format_args!("is past the log's last position, {}", now.position));
        let position = text.parse().ok().filter(|position| *position <= now.position).ok_or_else(beyond)?;
        let time = log.read_positions(&[position]).await?.first().map(|row| row.time()).transpose()?;
        Ok(Self { position, time: time.unwrap_or_default(), future: false, live: false })
    }
}
