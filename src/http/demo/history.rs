//! Gives a new demo store 90 days of office life, by turning the clock back and putting each day through the real rules.

use annalist_events::{Clock, Digest, Secret, Time, clock::seconds};
use anyhow::Context;
use chrono::{Datelike, NaiveTime, TimeDelta, Weekday};

use super::{
    staff::{Employee, STAFF},
    visitor::Visitor,
};
use crate::{login::Browser, runtime::Runtime};

pub(super) const DAYS: u32 = 90;
/// Times of day are counted from midnight, UTC.
pub(super) const BEFORE_WORK: TimeDelta = TimeDelta::hours(6);
const OFFICE_OPENS: TimeDelta = TimeDelta::hours(7);
const RETYPING: TimeDelta = TimeDelta::seconds(9);

/// A clock that was turned back. It only goes forwards from there, and ends at the true time.
pub(super) struct Rewound {
    clock: Clock,
    behind: TimeDelta,
    /// The midnight with which the true day began.
    today: Time,
}

impl Rewound {
    /// Before the store is opened, since no event may be older than its log.
    pub fn new(clock: &Clock) -> Self {
        let behind = TimeDelta::days(DAYS.into());
        let today = clock.now().date_naive().and_time(NaiveTime::MIN).and_utc();
        clock.advance(-behind);
        Self { clock: clock.clone(), behind, today }
    }

    /// Lets time pass until that time of that day, unless it is later already.
    pub fn go_to(&mut self, days_ago: u32, time: TimeDelta) {
        let moment = self.midnight(days_ago) + time;
        let step = (moment - self.clock.now()).clamp(TimeDelta::zero(), self.behind);
        self.pass(step);
    }

    fn pass(&mut self, time: TimeDelta) {
        self.clock.advance(time);
        self.behind -= time;
    }

    fn midnight(&self, days_ago: u32) -> Time {
        self.today - TimeDelta::days(days_ago.into())
    }

    fn is_weekend(&self, days_ago: u32) -> bool {
        matches!(self.midnight(days_ago).weekday(), Weekday::Sat | Weekday::Sun)
    }
}

impl Drop for Rewound {
    fn drop(&mut self) {
        self.pass(self.behind);
    }
}

/// Someone opens an application.
struct Visit {
    time: TimeDelta,
    /// An index into `STAFF`.
    employee: usize,
    client_id: &'static str,
    /// Counts only if they are asked for their password.
    mistypes: bool,
}

/// What one person does on a working day. It looks random, and is the same at each start.
fn visits_of(employee: usize, days_ago: u32) -> Vec<Visit> {
    let Employee { username, is_teller, joined, last_seen, .. } = STAFF[employee];
    let dice = Digest::of(&[username.as_bytes(), &days_ago.to_be_bytes()]).0.map(u32::from);
    let happens = |die: usize, percent: u32| dice[die] * 100 < percent * 256;
    if !(last_seen..=joined).contains(&days_ago) || !happens(0, 70) {
        return Vec::new();
    }
    let arrival = OFFICE_OPENS + seconds(dice[1] * 29);
    let mut visits = vec![Visit { time: arrival, employee, client_id: "intranet", mistypes: happens(2, 20) }];
    if is_teller && happens(3, 35) {
        let time = arrival + seconds(1800 + dice[4] * 83);
        visits.push(Visit { time, employee, client_id: "payments", mistypes: false });
    }
    visits
}

/// The staff's browsers, which keep their sessions from day to day.
#[derive(Default)]
pub(super) struct Office {
    browsers: [Browser; STAFF.len()],
}

impl Office {
    pub async fn work(
        &mut self,
        runtime: &Runtime,
        clock: &mut Rewound,
        days_ago: u32,
        password: &Secret,
    ) -> anyhow::Result<()> {
        if clock.is_weekend(days_ago) {
            return Ok(());
        }
        let mut visits: Vec<_> = (0..STAFF.len()).flat_map(|employee| visits_of(employee, days_ago)).collect();
        visits.sort_by_key(|visit| visit.time);
        for Visit { time, employee, client_id, mistypes } in visits {
            clock.go_to(days_ago, time);
            let (person, browser) = (&STAFF[employee], &mut self.browsers[employee]);
            let visitor = Visitor::new(runtime, person.origin()).await?.using(client_id);
            if mistypes {
                let is_signed_in = visitor.sign_in(browser, person.username, "a slip of the finger").await?.is_some();
                if is_signed_in {
                    continue;
                }
                clock.go_to(days_ago, time + RETYPING);
            }
            let tokens = visitor.sign_in(browser, person.username, password.expose()).await?;
            tokens.with_context(|| format!("{} was refused", person.username))?;
        }
        Ok(())
    }
}
