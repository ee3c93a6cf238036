//! Counts of logins and of events, a page at a time.

use std::ops::Range;

use annalist_events::{Envelope, Time, clock, store::Span};
use annalist_projections::search::{Filter, Group, Listing, event_counts::EventDimension};
use chrono::TimeDelta;
use serde::Serialize;
use serde_json::{Map, Value};

use super::{Query, Read, archived, one_of, prepare};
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

/// A field to group by: as the caller spelt it, and as logins and events do.
struct Field<'a> {
    asked_as: &'a str,
    name: &'static str,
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

    async fn answer(self, store: &Store, by: &[Field<'_>], groups: Vec<Group>) -> Result<Summary, Problem> {
        let (truncated, pseudonyms) = (groups.len() as u64 > self.limit, self.query.pseudonyms(&store.log));
        let cell = |(field, value): (&Field<'_>, Option<String>)| {
            let shown = match (field.name, &pseudonyms) {
                ("mfa", _) => value.map(|text| text == "true").into(),
                (name, Some(pseudonyms)) => pseudonyms.field(name, value).into(),
                (_, None) => value.into(),
            };
            (field.asked_as.to_owned(), shown)
        };
        let row = |group: Group| {
            by.iter().zip(group.values).map(cell).chain([("count".to_owned(), group.count.into())]).collect()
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
    let (by, dimensions): (Vec<_>, Vec<_>) =
        query.dimensions()?.into_iter().map(|(asked_as, it)| (Field { asked_as, name: it.name() }, it)).unzip();
    let page = Page::of(store, query, Listing::Logins).await?;
    let groups = store.search.summary(&page.filter, &dimensions, query.zone()?, page.groups()).await?;
    Read { action: "logins.summary", query, filter: &page.filter }.record(store, caller, false).await?;
    page.answer(store, &by, groups).await
}

pub async fn of_events(store: &Store, caller: &Envelope, query: &Query) -> Result<Summary, Problem> {
    let (mut by, mut dimensions) = (Vec::new(), Vec::new());
    for typed in query.list("by") {
        let dimension = one_of("field to group by", typed, &EventDimension::ALL, EventDimension::name)?;
        if dimensions.contains(&dimension) {
            return Err(Problem::invalid(format_args!("by names {typed} twice")));
        }
        dimensions.push(dimension);
        by.push(Field { asked_as: typed, name: dimension.name() });
    }
    let page = Page::of(store, query, Listing::Events).await?;
    let groups = store.search.count_events(&page.filter, &dimensions, query.zone()?, page.groups()).await?;
    Read { action: "events.summary", query, filter: &page.filter }.record(store, caller, false).await?;
    page.answer(store, &by, groups).await
}
