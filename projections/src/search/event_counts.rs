//! Counts events by the fields of the event index, from a rollup whenever that can answer.

use std::{collections::BTreeMap, ops::Range};

use annalist_events::{
    Error, EventKind,
    store::{
        Transaction,
        sql::{Sql, Value},
    },
};
use chrono_tz::Tz;

use super::{
    Entry, Filter, Group, Listing, Search, Tables,
    counts::{Grain, QUARTER_MICROS, Span},
    grouping::{Field, Grouping, Source},
    origins,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventDimension {
    Hour,
    Day,
    Week,
    Month,
    Type,
    Outcome,
    Client,
    User,
    Ip,
    Actor,
}

impl Field for EventDimension {
    #[rustfmt::skip]
    const ALL: &'static [Self] = &[
        Self::Hour, Self::Day, Self::Week, Self::Month, Self::Type, Self::Outcome, Self::Client, Self::User, Self::Ip,
        Self::Actor,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
            Self::Type => "type",
            Self::Outcome => "outcome",
            Self::Client => "client_id",
            Self::User => "user_id",
            Self::Ip => "ip",
            Self::Actor => "actor",
        }
    }
}

impl EventDimension {
    fn column(self) -> Sql {
        if self == Self::Ip { origins::column("ip") } else { Sql::new(format!("coalesce({}, '')", self.name())) }
    }
}

/// A quarter of an hour, and a realm, an outcome, a type and a client. An empty text stands for no value.
type Counted<'a> = (i64, [&'a str; 4]);

async fn add(transaction: &mut Transaction, tables: Tables, changes: Vec<(Counted<'_>, i64)>) -> Result<(), Error> {
    let mut sums = BTreeMap::<_, i64>::new();
    for ((time, [realm, outcome, kind, client_id]), events) in changes {
        *sums.entry((0_i64, realm, time, outcome, kind, "")).or_default() += events;
        *sums.entry((1, realm, time, outcome, kind, client_id)).or_default() += events;
    }
    let rows = sums.into_iter().map(|((by_client, realm, time, outcome, kind, client_id), events)| {
        [by_client.into(), realm.into(), time.into(), outcome.into(), kind.into(), client_id.into(), events.into()]
    });
    let key = "by_client, realm, time, outcome, type, client_id";
    let sum = format!("ON CONFLICT ({key}) DO UPDATE SET events = {tables}event_counts.events + excluded.events");
    transaction.insert(&format!("{tables}event_counts ({key}, events)"), rows.collect(), &sum).await
}

pub(super) async fn record(transaction: &mut Transaction, tables: Tables, page: &[Entry]) -> Result<(), Error> {
    let changes = page.iter().map(|Entry { time, kind, outcome, envelope, .. }| {
        let realm = envelope.realm.as_ref().map_or("", |realm| realm.as_str());
        let texts = [realm, outcome.as_str(), kind.name(), envelope.client_id.as_ref().map_or("", |id| id.as_str())];
        ((Grain::Quarter.floor(time.timestamp_micros()), texts), 1)
    });
    add(transaction, tables, changes.collect()).await
}

/// Takes out the events at the positions that a query selects, which are about to leave the index.
pub(super) async fn subtract(transaction: &mut Transaction, tables: Tables, positions: &Sql) -> Result<(), Error> {
    let select = Sql::new(format!(
        "SELECT time - time % {QUARTER_MICROS}, coalesce(realm, ''), outcome, type, coalesce(client_id, ''), -count(*) \
         FROM {tables}event_index WHERE position IN ("
    ));
    let rows = transaction.fetch(select.append(positions.clone()).push(") GROUP BY 1, 2, 3, 4, 5")).await?;
    let changes =
        rows.iter().map(|row| Ok(((row.get(0)?, [row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?]), row.get(5)?)));
    let changes: Vec<(Counted<'_>, i64)> = changes.collect::<Result<_, Error>>()?;
    let realms = Value::texts(changes.iter().map(|((_, [realm, ..]), _)| *realm));
    let times = Value::Ints(changes.iter().map(|((time, _), _)| Some(*time)).collect());
    add(transaction, tables, changes).await?;
    let empty = Sql::new(format!(
        "DELETE FROM {tables}event_counts WHERE by_client IN (0, 1) AND realm IN (SELECT value FROM ?*) \
         AND time IN (SELECT value FROM ?*) AND events = 0"
    ));
    transaction.execute(empty.bind(realms).bind(times)).await.map(drop)
}

fn from_rollup(filter: &Filter, grouping: &Grouping<EventDimension>, (since, until): Span) -> Sql {
    let by_client = filter.client.is_some() || grouping.uses(&[EventDimension::Client]);
    let listed = |types: &[EventKind]| (!types.is_empty()).then(|| Value::texts(types.iter().map(|kind| kind.name())));
    Sql::new("events AS weight, 0 AS position FROM event_counts WHERE by_client = ?")
        .bind(i64::from(by_client))
        .maybe(" AND realm = ?", filter.realm.as_ref().map(|realm| realm.as_str()))
        .maybe(" AND time >= ?", since)
        .maybe(" AND time < ?", until)
        .maybe(" AND outcome = ?", filter.outcome.map(|outcome| outcome.as_str()))
        .maybe(" AND type IN (SELECT value FROM ?*)", listed(&filter.types))
        .maybe(" AND type NOT IN (SELECT value FROM ?*)", listed(&filter.except))
        .maybe(" AND client_id = ?", filter.client.as_ref().map(|client| client.as_str()))
}

impl Search {
    /// Whole periods come from the rollup, which has nothing about a single person, and the rest from the index.
    async fn event_sources(&self, filter: &Filter, grouping: &Grouping<EventDimension>) -> Result<Vec<Source>, Error> {
        let names_one = filter.user.or(filter.involving).is_some()
            || filter.actor.is_some()
            || filter.session.is_some()
            || filter.network.is_some();
        let is_personal =
            names_one || grouping.uses(&[EventDimension::User, EventDimension::Ip, EventDimension::Actor]);
        let (rolled, unrolled) = Grain::split((!is_personal).then_some(Grain::Quarter), filter);
        let mut sources =
            Vec::from_iter(rolled.map(|span| Source { sql: from_rollup(filter, grouping, span), is_rollup: true }));
        for (since, until) in unrolled {
            let narrowed = self.narrow(Listing::Events, &Filter { since, until, ..filter.clone() }).await?;
            sources.push(Source::of_rows(narrowed));
        }
        Ok(sources)
    }

    /// The `wanted` groups of matching events: in order of time if they are grouped by it, and then largest first.
    pub async fn count_events(
        &self,
        filter: &Filter,
        grouping: &Grouping<EventDimension>,
        zone: Tz,
        wanted: Range<u64>,
    ) -> Result<Vec<Group>, Error> {
        let periods = self.periods(Listing::Events, zone).await?;
        let sql = grouping.select(self.event_sources(filter, grouping).await?, &periods, |it, _| it.column(), wanted);
        self.database.fetch(sql).await?.iter().map(|row| grouping.read(row, &periods)).collect()
    }
}
