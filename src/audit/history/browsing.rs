//! Counts events, fetches them by position, and names the people in an answer.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{Envelope, Error, UserId};
use annalist_projections::{
    search::{Listing, event_counts::EventDimension},
    user::User,
};
use serde_json::Value;

use super::{
    EventView, Query, Read,
    answers::{Summarised, Summary},
    events_at, one_of, prepare,
    pseudonyms::veil_events,
};
use crate::{admin::Problem, app::App};

const MAX_GROUPS: u64 = 10_000;
pub const MAX_POSITIONS: usize = 1000;
/// Further people in one answer go by their ids.
const MAX_NAMED: usize = 2000;

fn dimensions(query: &Query) -> Result<Vec<EventDimension>, Problem> {
    let mut dimensions = Vec::new();
    for typed in query.get("by").into_iter().flat_map(|list| list.split(',')).map(str::trim) {
        let dimension = one_of("field to group by", typed, &EventDimension::ALL, EventDimension::name)?;
        if dimensions.contains(&dimension) {
            return Err(Problem::invalid(format_args!("by names {typed} twice")));
        }
        dimensions.push(dimension);
    }
    Ok(dimensions)
}

pub async fn event_summary(app: &App, caller: &Envelope, query: &Query) -> Result<Summarised, Problem> {
    let (by, limit) = (dimensions(query)?, query.limit_within(MAX_GROUPS, MAX_GROUPS)?);
    let ((_, filter), pseudonyms) = (prepare(app, query, Listing::Events).await?, query.pseudonyms(&app.log));
    let groups = app.search.count_events(&filter, &by, query.zone()?, limit + 1).await?;
    let truncated = groups.len() as u64 > limit;
    let rows = groups.into_iter().take(limit as usize).map(|group| {
        let fields = by.iter().zip(group.values).map(|(dimension, value)| {
            let shown = match &pseudonyms {
                Some(pseudonyms) => pseudonyms.field(dimension.name(), value),
                None => value,
            };
            (dimension.name().to_owned(), Value::from(shown))
        });
        fields.chain([("count".to_owned(), group.count.into())]).collect()
    });
    let rows = rows.collect();
    Read { action: "events.summary", query, filter: &filter }.record(app, caller, false).await?;
    Ok(Summarised { summary: Summary { rows, truncated }, archived: super::archived(app, &filter).await? })
}

/// Oldest first. An event of another realm than the query's is left out, like one that does not exist.
pub async fn events_by_position(
    app: &App,
    caller: &Envelope,
    query: &Query,
    positions: BTreeSet<u64>,
) -> Result<Vec<EventView>, Problem> {
    let (head, filter) = prepare(app, query, Listing::Events).await?;
    let positions: Vec<u64> = positions.into_iter().filter(|position| (1..=head).contains(position)).collect();
    let mut events = events_at(&app.log, &positions).await?;
    events.retain(|event| filter.realm.is_none() || event.realm == filter.realm);
    let listed = positions.iter().map(u64::to_string).collect::<Vec<_>>().join(",");
    let query = &query.clone().with("positions", &listed);
    Read { action: "events.at", query, filter: &filter }.record(app, caller, false).await?;
    Ok(veil_events(query.pseudonyms(&app.log).as_ref(), events)?)
}

/// Today's username of each person that the rows name as `user_id` or as `actor`. People of another realm than the
/// query's are left out, and so is everyone if the query is pseudonymised.
pub async fn usernames(app: &App, query: &Query, rows: &[Value]) -> Result<BTreeMap<UserId, String>, Error> {
    if query.pseudonyms(&app.log).is_some() {
        return Ok(BTreeMap::new());
    }
    let named = rows
        .iter()
        .flat_map(|row| [row["user_id"].as_str(), row["actor"].as_str().and_then(|actor| actor.strip_prefix("user:"))]);
    let ids: BTreeSet<UserId> = named.flatten().filter_map(|id| id.parse().ok()).collect();
    let users = app.states.get_all::<User>(&Vec::from_iter(ids.into_iter().take(MAX_NAMED))).await?;
    let visible = users.into_iter().flatten().filter(|user| {
        !user.profile.username.is_empty() && query.get("realm").is_none_or(|realm| realm == user.realm.as_str())
    });
    Ok(visible.map(|user| (user.id, user.profile.username.clone())).collect())
}
