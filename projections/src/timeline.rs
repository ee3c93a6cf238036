//! When a fact held. Asking whether it held without a break keeps access that was withdrawn from coming back.

use std::{borrow::Borrow, collections::BTreeMap};

use annalist_events::{Recorded, Time};
use serde::{Deserialize, Serialize};

/// A moment: just after the event at `position`, when the clock read `time`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub position: u64,
    pub time: Time,
}

impl Mark {
    pub fn of(recorded: &Recorded) -> Self {
        Self { position: recorded.position, time: recorded.time }
    }

    /// After every event that has been folded.
    pub fn latest(time: Time) -> Self {
        Self { position: u64::MAX, time }
    }
}

/// Since when something has held without a break. `None` if it does not hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Since(Option<Mark>);

impl Since {
    pub const NEVER: Self = Self(None);
    pub const ALWAYS: Self = Self(Some(Mark { position: 0, time: Time::UNIX_EPOCH }));

    pub fn holds(self) -> bool {
        self.0.is_some()
    }

    pub fn start(self) -> Option<Mark> {
        self.0
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0.zip(other.0).map(|(one, other)| std::cmp::max_by_key(one, other, |mark| mark.position)))
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0.into_iter().chain(other.0).min_by_key(|mark| mark.position))
    }

    pub fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::NEVER }
    }

    pub fn any(all: impl IntoIterator<Item = Self>) -> Self {
        all.into_iter().fold(Self::NEVER, Self::or)
    }
}

/// From one moment to a later one, both included.
#[derive(Clone, Copy, Debug)]
pub struct Period {
    pub from: Mark,
    pub to: Mark,
}

impl Period {
    /// Only the present.
    pub fn instant(now: Time) -> Self {
        Self { from: Mark::latest(now), to: Mark::latest(now) }
    }

    /// Whether something held all the while. One ground may take over from another, so it walks back from each start.
    pub fn throughout(self, since: impl Fn(Mark) -> Since) -> bool {
        let mut at = self.to;
        loop {
            match since(at).0 {
                None => return false,
                Some(start) if start.position <= self.from.position => return true,
                Some(start) => at = Mark { position: start.position - 1, time: start.time },
            }
        }
    }

    /// Whether something held at any moment. It can only begin to hold when one of these timelines begins a span.
    pub fn ever(self, timelines: &[&Timeline], since: impl Fn(Mark) -> Since) -> bool {
        let starts = timelines.iter().flat_map(|timeline| &timeline.0).map(|span| span.start);
        let mut moments = [self.from].into_iter().chain(starts.filter(|start| start.position > self.from.position));
        moments.any(|at| since(at).holds())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Span {
    start: Mark,
    /// The position of the event that ended it.
    ended_at: Option<u64>,
    expires_at: Option<Time>,
}

/// The spans in which one fact held, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timeline(Vec<Span>);

impl Timeline {
    pub fn at(&self, at: Mark) -> Since {
        let begun = self.0.partition_point(|span| span.start.position <= at.position);
        let lasts = |span: &&Span| {
            span.ended_at.is_none_or(|end| at.position < end) && span.expires_at.is_none_or(|end| at.time < end)
        };
        Since(self.0[..begun].last().filter(lasts).map(|span| span.start))
    }

    /// When the span that no event has ended runs out, if it does.
    pub fn expires_at(&self) -> Option<Time> {
        self.0.last().filter(|span| span.ended_at.is_none())?.expires_at
    }

    /// How many of its spans have reached the time at which they run out.
    pub fn expiries(&self, now: Time) -> u64 {
        self.0.iter().filter(|span| span.expires_at.is_some_and(|end| end <= now)).count() as u64
    }

    /// How many of its spans an event has ended.
    pub fn ends(&self) -> u64 {
        self.0.iter().filter(|span| span.ended_at.is_some()).count() as u64
    }

    pub(crate) fn set(&mut self, holds: bool, mark: Mark) {
        match (self.0.last_mut().filter(|span| span.ended_at.is_none()), holds) {
            (None, true) => self.0.push(Span { start: mark, ended_at: None, expires_at: None }),
            (Some(open), false) => open.ended_at = Some(mark.position),
            _ => {}
        }
    }

    /// Begins a span in place of any that is open.
    pub(crate) fn renew(&mut self, expires_at: Option<Time>, mark: Mark) {
        self.set(false, mark);
        self.0.push(Span { start: mark, ended_at: None, expires_at });
    }
}

/// The timelines of facts of one kind, by name or id.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timelines(BTreeMap<String, Timeline>);

impl Timelines {
    pub fn get(&self, key: &str) -> Option<&Timeline> {
        self.0.get(key)
    }

    pub fn at(&self, key: &str, at: Mark) -> Since {
        self.get(key).map_or(Since::NEVER, |timeline| timeline.at(at))
    }

    /// Every fact that has ever held.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Timeline)> {
        self.0.iter().map(|(key, timeline)| (key.as_str(), timeline))
    }

    pub(crate) fn of(&mut self, key: &str) -> &mut Timeline {
        self.0.entry(key.to_owned()).or_default()
    }

    /// From now on these hold, and no others.
    pub(crate) fn set<K: Borrow<str>>(&mut self, keys: impl IntoIterator<Item = K>, mark: Mark) {
        let keys: Vec<K> = keys.into_iter().collect();
        let held: std::collections::BTreeSet<&str> = keys.iter().map(Borrow::borrow).collect();
        self.0.iter_mut().filter(|(key, _)| !held.contains(key.as_str())).for_each(|(_, it)| it.set(false, mark));
        held.into_iter().for_each(|key| self.of(key).set(true, mark));
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;

    fn mark(position: u64) -> Mark {
        Mark { position, time: Time::UNIX_EPOCH + TimeDelta::seconds(position as i64) }
    }

    fn toggled(positions: &[u64]) -> Timeline {
        let mut timeline = Timeline::default();
        positions.iter().enumerate().for_each(|(index, position)| timeline.set(index % 2 == 0, mark(*position)));
        timeline
    }

    fn since(position: u64) -> Period {
        Period { from: mark(position), to: Mark::latest(mark(100).time) }
    }

    #[test]
    fn a_break_counts_for_what_began_before_its_end() {
        let fact = toggled(&[10, 20, 30]);
        let held = [5, 15, 25, 30, 35].map(|position| since(position).throughout(|at| fact.at(at)));
        assert_eq!(held, [false, false, false, true, true]);
    }

    #[test]
    fn one_ground_takes_over_from_another_only_without_a_gap() {
        let first = toggled(&[10, 20]);
        for (start, is_unbroken) in [(19, true), (20, true), (21, false)] {
            let second = toggled(&[start]);
            assert_eq!(since(15).throughout(|at| first.at(at).or(second.at(at))), is_unbroken, "{start}");
        }
    }

    #[test]
    fn a_span_that_is_renewed_after_it_ran_out_has_a_break() {
        for (renewed_at, is_unbroken) in [(19, true), (21, false)] {
            let mut fact = Timeline::default();
            fact.renew(Some(mark(20).time), mark(10));
            fact.renew(None, mark(renewed_at));
            assert_eq!(since(15).throughout(|at| fact.at(at)), is_unbroken, "{renewed_at}");
        }
    }

    #[test]
    fn two_facts_have_held_together_only_if_their_spans_overlap_in_the_period() {
        let one = toggled(&[10, 20]);
        for (other, from, expected) in [([19, 30], 5, true), ([20, 30], 5, false), ([19, 30], 20, false)] {
            let other = toggled(&other);
            assert_eq!(since(from).ever(&[&one, &other], |at| one.at(at).and(other.at(at))), expected);
        }
    }
}
