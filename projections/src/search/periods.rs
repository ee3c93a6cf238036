//! Hours, days, weeks and months in a time zone, as SQL that both databases run without knowing the zone.

use std::ops::RangeInclusive;

use annalist_events::{
    Error, clock,
    store::sql::{Engine, Sql},
};
use chrono::{Offset, SecondsFormat, TimeZone};
use chrono_tz::Tz;

use super::{
    Listing, Search,
    counts::{DAY_MICROS, HOUR_MICROS, QUARTER_MICROS},
};

/// Day 0 was a Thursday.
const DAYS_SINCE_MONDAY: i64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Hour,
    Day,
    Week,
    Month,
}

/// A zone's offsets from UTC over a span of time, in microseconds.
pub(super) struct Periods {
    engine: Engine,
    zone: Tz,
    first: i64,
    /// When the clocks change, and by how much.
    changes: Vec<(i64, i64)>,
}

impl Periods {
    fn new(engine: Engine, zone: Tz, span: RangeInclusive<i64>) -> Self {
        let offset = |micros: i64| {
            let offset = zone.offset_from_utc_datetime(&clock::from_micros(micros).naive_utc());
            i64::from(offset.fix().local_minus_utc()) * 1_000_000
        };
        let start = span.start() - span.start().rem_euclid(DAY_MICROS);
        let days = (start..=*span.end()).step_by(DAY_MICROS as usize);
        let changes = days
            .filter(|day| offset(*day) != offset(day + DAY_MICROS))
            .flat_map(|day| (day..day + DAY_MICROS).step_by(QUARTER_MICROS as usize))
            .map(|quarter| (quarter + QUARTER_MICROS, offset(quarter + QUARTER_MICROS) - offset(quarter)))
            .filter(|(_, shift)| *shift != 0);
        Self { engine, zone, first: offset(start), changes: changes.collect() }
    }

    pub(super) fn is_utc(&self) -> bool {
        self.first == 0 && self.changes.is_empty()
    }

    fn wall_clock(&self) -> Sql {
        let shifted = |sql: Sql, (at, shift): &(i64, i64)| {
            sql.push(" + CASE WHEN time >= ? THEN ? ELSE 0 END").bind(*at).bind(*shift)
        };
        self.changes.iter().fold(Sql::new("(time + ?").bind(self.first), shifted).push(")")
    }

    /// A number for the period that a row is in. An hour's is the moment at which it began, so the hour that repeats
    /// in autumn counts as two. A month's is like 202603.
    pub(super) fn key(&self, period: Period) -> Sql {
        let day = self.wall_clock().push(&format!(" / {DAY_MICROS}"));
        let around_day = |before: &str, after: &str| Sql::new(before).append(day.clone()).push(after);
        match (period, self.engine) {
            (Period::Hour, _) => Sql::new("time - ").append(self.wall_clock()).push(&format!(" % {HOUR_MICROS}")),
            (Period::Day, _) => day,
            (Period::Week, _) => around_day("(", &format!(" + {DAYS_SINCE_MONDAY}) / 7")),
            (Period::Month, Engine::Sqlite) => {
                around_day("CAST(strftime('%Y%m', ", " * 86400, 'unixepoch') AS BIGINT)")
            }
            (Period::Month, Engine::Postgres) => {
                around_day("CAST(to_char(timestamp 'epoch' + ", " * interval '1 day', 'YYYYMM') AS BIGINT)")
            }
        }
    }

    /// A week is named by its Monday.
    pub(super) fn label(&self, period: Period, key: i64) -> String {
        let date = |day: i64| clock::from_micros(day * DAY_MICROS).date_naive().to_string();
        match period {
            Period::Hour => {
                clock::from_micros(key).with_timezone(&self.zone).to_rfc3339_opts(SecondsFormat::Secs, true)
            }
            Period::Day => date(key),
            Period::Week => date(key * 7 - DAYS_SINCE_MONDAY),
            Period::Month => format!("{}-{:02}", key / 100, key % 100),
        }
    }
}

impl Search {
    /// For all the time that a listing covers.
    pub(super) async fn periods(&self, listing: Listing, zone: Tz) -> Result<Periods, Error> {
        let oldest = Sql::new(format!("SELECT time FROM {} ORDER BY position LIMIT 1", listing.table()));
        let (oldest, newest) = (self.database.fetch(oldest).await?, self.log.head().time.timestamp_micros());
        Ok(Periods::new(self.database.engine(), zone, oldest.first().map_or(Ok(newest), |row| row.get(0))?..=newest))
    }
}
