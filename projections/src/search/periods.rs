//! Hours and days in a time zone, as SQL that both databases run without knowing the zone.

use std::ops::RangeInclusive;

use annalist_events::{clock, store::sql::Sql};
use chrono::{Offset, SecondsFormat, TimeZone};
use chrono_tz::Tz;

use super::counts::{DAY_MICROS, HOUR_MICROS, QUARTER_MICROS};

/// A zone's offsets from UTC over a span of time, in microseconds.
pub(super) struct Periods {
    zone: Tz,
    first: i64,
    /// When the clocks change, and by how much.
    changes: Vec<(i64, i64)>,
}

impl Periods {
    pub(super) fn new(zone: Tz, span: RangeInclusive<i64>) -> Self {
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
        Self { zone, first: offset(start), changes: changes.collect() }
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

    /// The moment at which the hour began, so the hour that repeats in autumn counts as two.
    pub(super) fn hour(&self) -> Sql {
        Sql::new("time - ").append(self.wall_clock()).push(&format!(" % {HOUR_MICROS}"))
    }

    /// The number of the local date.
    pub(super) fn day(&self) -> Sql {
        self.wall_clock().push(&format!(" / {DAY_MICROS}"))
    }

    pub(super) fn hour_label(&self, hour: i64) -> String {
        clock::from_micros(hour).with_timezone(&self.zone).to_rfc3339_opts(SecondsFormat::Secs, true)
    }

    pub(super) fn day_label(day: i64) -> String {
        clock::from_micros(day * DAY_MICROS).date_naive().to_string()
    }
}
