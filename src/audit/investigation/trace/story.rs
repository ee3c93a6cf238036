//! All the events of what is traced, of which a trace lists some and counts all.

use std::collections::BTreeSet;

use annalist_events::Error;
use annalist_projections::search::{Among, Filter, Grouping, event_counts::EventDimension};
use chrono_tz::Tz;
use serde::Serialize;

use super::chain;
use crate::runtime::Store;

pub(super) enum Story {
    Search(Box<Filter>),
    Chain(BTreeSet<u64>),
}

#[derive(Default, Serialize)]
pub struct Totals {
    pub events: u64,
    /// Not counted for a token or a grant.
    pub failures: Option<u64>,
    /// Of a token: those that are recorded.
    pub uses: Option<usize>,
}

impl Story {
    pub(super) fn among(&self) -> Among<'_> {
        match self {
            Self::Search(filter) => Among::Matching(filter),
            Self::Chain(positions) => Among::Positions(positions.iter().copied().collect()),
        }
    }

    /// At most `limit`, from its two ends.
    pub(super) async fn positions(
        &self,
        store: &Store,
        limit: usize,
        cut: &mut Vec<String>,
    ) -> Result<Vec<u64>, Error> {
        let positions = match self {
            Self::Search(filter) => chain::ends_of_search(store, filter, limit).await?,
            Self::Chain(positions) => positions.clone(),
        };
        Ok(chain::trim(positions, limit, cut))
    }

    pub(super) async fn totals(&self, store: &Store) -> Result<Totals, Error> {
        let filter = match self {
            Self::Search(filter) => filter,
            Self::Chain(positions) => return Ok(Totals { events: positions.len() as u64, ..Totals::default() }),
        };
        let outcomes =
            store.search.count_events(filter, &Grouping::by(&[EventDimension::Outcome]), Tz::UTC, 0..2).await?;
        let failures = outcomes.iter().find(|group| group.values[0].as_deref() == Some("failure"));
        let events = outcomes.iter().map(|group| group.count).sum();
        Ok(Totals { events, failures: Some(failures.map_or(0, |group| group.count)), uses: None })
    }
}
