//! Reads times as people type them, and refuses those that could mean two things.

use annalist_events::Time;
use chrono::{DateTime, Datelike, MappedLocalTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;

const FORMS: &str = "write it like 2026-03-01, 2026-03-01 14:03, 2026-03-01T14:03:00+02:00, 24h or yesterday";
const MAX_CHARS: usize = 64;

/// A time without an offset is read in `zone`, or in UTC. A length of time, such as `24h`, means that long ago.
pub fn parse_time(text: &str, zone: Option<Tz>, now: Time) -> Result<Time, String> {
    if text.chars().count() > MAX_CHARS {
        return Err(format!("a time has at most {MAX_CHARS} characters; {FORMS}"));
    }
    let (text, zone) = (text.trim(), zone.unwrap_or(Tz::UTC));
    let today = now.with_timezone(&zone).date_naive();
    let time = match text.to_ascii_lowercase().as_str() {
        "now" => Ok(now),
        "today" => start_of(today, zone),
        "yesterday" => start_of(today.pred_opt().unwrap_or(today), zone),
        _ => absolute(text, zone).or_else(|| ago(text, now)).unwrap_or_else(|| Err(why_not(text))),
    };
    let in_range = |time: Time| match time.year() {
        1970..=9999 => Ok(time),
        _ => Err("is not between the years 1970 and 9999".to_owned()),
    };
    time.and_then(in_range).map_err(|reason| format!("{text:?} {reason}"))
}

fn absolute(text: &str, zone: Tz) -> Option<Result<Time, String>> {
    // Without this, 03-01-26 would be a day in the year 3.
    if text.find('-') != Some(4) {
        return None;
    }
    if let Ok(date) = NaiveDate::parse_from_str(text, "%Y-%m-%d") {
        return Some(start_of(date, zone));
    }
    let text = text.to_ascii_uppercase().replace(" UTC", "Z").replacen('T', " ", 1);
    // An unescaped plus in a URL arrives as a space.
    let with_plus = text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}")).unwrap_or_default();
    ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"].into_iter().find_map(|format| {
        if let Ok(wall_clock) = NaiveDateTime::parse_from_str(&text, format) {
            return Some(in_zone(wall_clock, zone));
        }
        let format = format!("{format}%#z");
        [&text, &with_plus]
            .into_iter()
            .find_map(|text| DateTime::parse_from_str(text, &format).ok())
            .map(|it| Ok(it.to_utc()))
    })
}

fn in_zone(wall_clock: NaiveDateTime, zone: Tz) -> Result<Time, String> {
    match zone.from_local_datetime(&wall_clock) {
        MappedLocalTime::Single(time) => Ok(time.to_utc()),
        MappedLocalTime::Ambiguous(first, second) => Err(format!(
            "happens twice in {zone}, because the clocks go back; write {} or {}",
            first.to_rfc3339(),
            second.to_rfc3339()
        )),
        MappedLocalTime::None => Err(format!("does not exist in {zone}, because the clocks go forward")),
    }
}

/// Where the clocks change at midnight, a day still has one first moment.
fn start_of(date: NaiveDate, zone: Tz) -> Result<Time, String> {
    let hours = (0..24).filter_map(|hour| NaiveTime::from_hms_opt(hour, 0, 0));
    let mut moments = hours.filter_map(|hour| zone.from_local_datetime(&date.and_time(hour)).earliest());
    moments.next().map(|time| time.to_utc()).ok_or_else(|| format!("does not exist in {zone}"))
}

fn ago(text: &str, now: Time) -> Option<Result<Time, String>> {
    let length = text.strip_suffix("ago").unwrap_or(text);
    let (count, unit) = length.split_at(length.find(|c: char| !c.is_ascii_digit()).filter(|digits| *digits > 0)?);
    let seconds = match unit.trim() {
        "s" | "sec" | "second" | "seconds" => 1,
        "m" | "min" | "minute" | "minutes" => 60,
        "h" | "hour" | "hours" => 3600,
        "d" | "day" | "days" => 86_400,
        "w" | "week" | "weeks" => 7 * 86_400,
        "M" | "mo" | "month" | "months" | "y" | "year" | "years" => {
            return Some(Err("is ambiguous, because months and years differ in length; count days, like 90d".into()));
        }
        _ => return None,
    };
    let length = count.parse::<i64>().ok().and_then(|count| TimeDelta::try_seconds(count.checked_mul(seconds)?));
    Some(length.and_then(|length| now.checked_sub_signed(length)).ok_or_else(|| "is too long ago".to_owned()))
}

fn why_not(text: &str) -> String {
    let date = text.split([' ', 'T']).next().unwrap_or_default();
    let parts: Vec<&str> = date.split(['/', '.', '-']).collect();
    let numeric = parts.iter().all(|part| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit()));
    let reason = match parts.as_slice() {
        [first, _, ..] if numeric && first.len() <= 2 => {
            "is ambiguous, because either the day or the month may be first"
        }
        [_] if numeric && date == text => "is ambiguous, because a bare number has no unit",
        _ if NaiveTime::parse_from_str(text, "%H:%M").is_ok() || text.parse::<NaiveTime>().is_ok() => {
            "is ambiguous, because it names no day"
        }
        _ => "is not a time",
    };
    format!("{reason}; {FORMS}")
}

#[cfg(test)]
mod tests {
    use chrono_tz::{America::Santiago, Asia::Kolkata, Europe::Tallinn};

    use super::*;

    fn read(text: &str, zone: Option<Tz>) -> Result<String, String> {
        parse_time(text, zone, "2026-03-10T22:30:00Z".parse().unwrap()).map(|time| format!("{time:?}"))
    }

    #[test]
    fn times_are_read_as_people_type_them() {
        for (text, zone, expected) in [
            ("2026-03-01", None, "2026-03-01T00:00:00Z"),
            ("2026-03-01", Some(Kolkata), "2026-02-28T18:30:00Z"),
            ("2026-09-06", Some(Santiago), "2026-09-06T04:00:00Z"),
            (" 2026-03-01 14:03 ", Some(Tallinn), "2026-03-01T12:03:00Z"),
            ("2026-03-01 14:03 UTC", Some(Tallinn), "2026-03-01T14:03:00Z"),
            ("2026-03-01T14:03:07.25Z", Some(Tallinn), "2026-03-01T14:03:07.250Z"),
            ("2026-03-01T14:03:00+05:30", None, "2026-03-01T08:33:00Z"),
            ("2026-03-01T14:03:00 05:30", None, "2026-03-01T08:33:00Z"),
            ("2026-03-01 14:03-02:00", None, "2026-03-01T16:03:00Z"),
            ("24h", None, "2026-03-09T22:30:00Z"),
            ("15 minutes ago", None, "2026-03-10T22:15:00Z"),
            ("today", Some(Tallinn), "2026-03-10T22:00:00Z"),
            ("Yesterday", None, "2026-03-09T00:00:00Z"),
        ] {
            assert_eq!(read(text, zone).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_or_impossible_time_is_refused_with_the_reason() {
        for (text, reason) in [
            ("03/01/2026", "the day or the month"),
            ("03-01-26", "the day or the month"),
            ("14:03", "names no day"),
            ("1700000000", "has no unit"),
            ("3M", "months and years"),
            ("2026-10-25 03:30", "2026-10-25T03:30:00+03:00 or 2026-10-25T03:30:00+02:00"),
            ("2026-03-29 03:30", "does not exist in Europe/Tallinn"),
            ("2026-02-30", "is not a time"),
            ("2026-03-01 14:03 IST", "is not a time"),
            ("99999999999999999999d", "too long ago"),
            ("0001-01-01", "between the years"),
            ("", "is not a time"),
        ] {
            let error = read(text, Some(Tallinn)).unwrap_err();
            assert!(error.contains(reason), "{text}: {error}");
        }
    }
}
