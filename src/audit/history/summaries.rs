//! Counts of logins and of events, a page at a time.

use std::ops::Range;

use annalist_events::{Envelope, Time, clock, store::Span};
use annalist_projections::search::{Field, Filter, Group, Grouping, Listing};
use chrono::TimeDelta;
use serde::Serialize;
use serde_json::{Map, Value};

use super::{Query, Read, archived, prepare};
use crate::{directory::Problem, runtime::Store};

const MAX_GROUPS: u64 = 10_000;

#[derive(Serialize)]
pub struct Summary {
    pub rows: Vec<Map<String, Value>>,
    /// There are more groups, which `next` leads to.
    pub truncated: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
    /// The span of the archive, if the summary reaches into that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archived: Option<Span>,
}

/// One page of a summary. All its pages count what had happened when the first was asked for, so no group moves
/// from one page to another.
struct Page<'a> {
    query: &'a Query,
    filter: Filter,
    asked_at: Time,
    skipped: u64,
    limit: u64,
}

fn read_after(after: &str) -> Option<(Time, u64)> {
    let (micros, skipped) = after.split_once('-')?;
    let asked_at = Time::from_timestamp_micros(micros.parse().ok()?)?;
    Some((asked_at, skipped.parse::<u32>().ok()?.into()))
}

impl<'a> Page<'a> {
    async fn of(store: &Store, query: &'a Query, listing: Listing) -> Result<Self, Problem> {
        let limit = query.limit_within(MAX_GROUPS, MAX_GROUPS)?;
        store.log.catch_up().await?;
        let (asked_at, skipped) = match query.get("after") {
            Some(after) => read_after(after).ok_or_else(|| Problem::invalid("after must be a page's next"))?,
            None => {
                let just_after_head = store.log.head().time + TimeDelta::microseconds(1);
                (clock::from_micros(store.now().max(just_after_head).timestamp_micros()), 0)
            }
        };
        let (_, mut filter) = prepare(store, &query.clone().asked_at(asked_at), listing).await?;
        filter.until = Some(filter.until.map_or(asked_at, |until| until.min(asked_at)));
        Ok(Self { query, filter, asked_at, skipped, limit })
    }

    /// One group too many, which tells whether there are more.
    fn groups(&self) -> Range<u64> {
        self.skipped..self.skipped + self.limit + 1
    }

    /// A row's fields are named as the caller spelt them.
    async fn answer<F: Field>(
        self,
        store: &Store,
        grouping: &Grouping<F>,
        groups: Vec<Group>,
    ) -> Result<Summary, Problem> {
        let (truncated, pseudonyms) = (groups.len() as u64 > self.limit, self.query.pseudonyms(&store.log));
        let cell = |((asked_as, field), value): ((&str, &F), Option<String>)| {
            let shown: Value = match (field.name(), &pseudonyms) {
                ("mfa", _) => value.map(|text| text == "true").into(),
                ("asn", _) => value.and_then(|text| text.parse::<u32>().ok()).into(),
                (name, Some(pseudonyms)) => pseudonyms.field(name, value).into(),
                (_, None) => value.into(),
            };
            (asked_as.to_owned(), shown)
        };
        let row = |Group { values, count, distinct }| {
            let counts = [("count", Some(count)), ("distinct", distinct)].into_iter();
            let counts = counts.filter_map(|(name, number)| Some((name.to_owned(), Value::from(number?))));
            self.query.list("by").zip(&grouping.by).zip(values).map(cell).chain(counts).collect()
        };
        Ok(Summary {
            rows: groups.into_iter().take(self.limit as usize).map(row).collect(),
            truncated,
            next: truncated.then(|| format!("{}-{}", self.asked_at.timestamp_micros(), self.skipped + self.limit)),
            archived: archived(store, &self.filter).await?,
        })
    }
}

pub async fn of_logins(store: &Store, caller: &Envelope, query: &Query) -> Result<Summary, Problem> {
    let grouping = query.grouping()?;
    let page = Page::of(store, query, Listing::Logins).await?;
    let groups = store.search.summary(&page.filter, &grouping, query.zone()?, page.groups()).await?;
    Read { action: "logins.summary", query, filter: &page.filter }.record(store, caller, false).await?;
    page.answer(store, &grouping, groups).await
}

pub async fn of_events(store: &Store, caller: &Envelope, query: &Query) -> Result<Summary, Problem> {
    let grouping = query.grouping()?;
    let page = Page::of(store, query, Listing::Events).await?;
    let groups = store.search.count_events(&page.filter, &grouping, query.zone()?, page.groups()).await?;
    Read { action: "events.summary", query, filter: &page.filter }.record(store, caller, false).await?;
    page.answer(store, &grouping, groups).await
}
