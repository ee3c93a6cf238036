//! What a search may be narrowed by, and the SQL that does it through the right index.

use std::net::IpAddr;

use annalist_events::{
    ClientId, Error, Event, Outcome, RealmName, SessionId, Time, UserId,
    store::sql::{Engine, Sql, Value},
};
use chrono::TimeDelta;
use ipnet::IpNet;

use super::Search;

/// More rows than this are not worth sorting: reading in order meets them soon enough.
const FEW_ROWS: u64 = 20_000;
/// So few are sorted in about the time that a page of any other index takes.
const RARE_ROWS: u64 = 1000;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter {
    pub realm: Option<RealmName>,
    /// Event types, any of which matches. For events only.
    pub types: Vec<String>,
    /// Event types that are left out. For events only.
    pub except: Vec<String>,
    pub user: Option<UserId>,
    /// A name that was typed, whether or not an account has it. For logins only.
    pub username: Option<String>,
    pub client: Option<ClientId>,
    pub session: Option<SessionId>,
    pub network: Option<IpNet>,
    pub outcome: Option<Outcome>,
    /// For logins only.
    pub reason: Option<String>,
    /// For logins only.
    pub method: Option<String>,
    /// For logins only.
    pub country: Option<String>,
    /// Included.
    pub since: Option<Time>,
    /// Not included.
    pub until: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    Events,
    Logins,
}

impl Listing {
    fn table(self) -> &'static str {
        match self {
            Self::Events => "event_index",
            Self::Logins => "logins",
        }
    }
}

pub(super) fn address_key(ip: IpAddr) -> Vec<u8> {
    match ip {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    }
}

fn within(network: IpNet) -> Sql {
    match (address_key(network.network()), address_key(network.broadcast())) {
        (first, last) if first == last => Sql::new("address = ?").bind(first),
        (first, last) => Sql::new("address BETWEEN ? AND ?").bind(first).bind(last),
    }
}

fn equal(column: &str, value: Option<impl Into<Value>>) -> Option<Sql> {
    value.map(|value| Sql::new(column).push(" = ?").bind(value))
}

/// `start` ends with the first `?` of a list.
fn one_of(start: &str, names: &[String]) -> Option<Sql> {
    let (first, rest) = names.split_first()?;
    let list = Sql::new(start).bind(first.as_str());
    Some(rest.iter().fold(list, |list, name| list.push(", ?").bind(name.as_str())).push(")"))
}

/// A `FROM` and a `WHERE` clause, and the positions to look between.
pub(super) struct Narrowed {
    sql: Sql,
    /// How to write that column, which is hidden from the planner if it must not read in its order.
    position: &'static str,
    after: u64,
    up_to: u64,
}

impl Narrowed {
    /// Each end has one bound, because SQLite would seek to the first of two and then step to the other.
    pub(super) fn unordered(self) -> Sql {
        let Self { sql, position, after, up_to } = self;
        sql.push(&format!(" AND {position} > ? AND {position} <= ?")).bind(after).bind(up_to)
    }

    pub(super) fn oldest_first(self, after: u64, limit: u64) -> Sql {
        let order = format!(" ORDER BY {} LIMIT ?", self.position);
        Self { after: self.after.max(after), ..self }.unordered().push(&order).bind(limit)
    }

    pub(super) fn newest_first(self, before: Option<u64>, limit: u64) -> Sql {
        let order = format!(" ORDER BY {} DESC LIMIT ?", self.position);
        let up_to = before.map_or(self.up_to, |before| self.up_to.min(before.saturating_sub(1)));
        Self { up_to, ..self }.unordered().push(&order).bind(limit)
    }
}

impl Search {
    /// SQLite keeps no statistics here and would pick any index. So the conditions go from the most selective to the
    /// least, and all but the first get a unary plus, which hides their column from the planner.
    pub(super) async fn narrow(&self, listing: Listing, filter: &Filter) -> Result<Narrowed, Error> {
        let of_logins = |condition: Option<Sql>| condition.filter(|_| listing == Listing::Logins);
        let is_sqlite = self.database.engine() == Engine::Sqlite;
        // Time never runs backwards along the log, so times become positions, which every index ends with.
        let (mut after, mut up_to) = (0, u64::MAX);
        for (bound, time) in [(&mut after, filter.since), (&mut up_to, filter.until)] {
            if let Some(time) = time {
                *bound = self.position_before(time).await?;
            }
        }
        let (mut narrow_network, mut wide_network) = (filter.network, None);
        let range = filter.network.filter(|network| is_sqlite && network.prefix_len() < network.max_prefix_len());
        if let Some(range) = range
            && !self.has_at_most(FEW_ROWS, listing, within(range)).await?
        {
            (narrow_network, wide_network) = (None, Some(range));
        }
        let listed = |start: &str, names: &[String]| one_of(start, names).filter(|_| listing == Listing::Events);
        let personal = [
            equal("session_id", filter.session.map(|id| id.to_string())),
            equal("user_id", filter.user.map(|id| id.to_string())),
            of_logins(equal("name_key", filter.username.as_deref().map(|typed| self.name_key(typed)))),
        ];
        let must_sort = range.is_some() && narrow_network.is_some() && personal.iter().all(Option::is_none);
        let outcome = |outcome: Outcome| {
            (filter.outcome == Some(outcome)).then(|| Sql::new(format!("outcome = '{}'", outcome.as_str())))
        };
        let mut client_and_types =
            [equal("client_id", filter.client.as_ref().map(ClientId::as_str)), listed("type IN (?", &filter.types)];
        if let [Some(client), Some(types)] = &client_and_types
            && is_sqlite
            && narrow_network.is_none()
            && personal.iter().all(Option::is_none)
            && self.are_rarer((&filter.types, types), client, after).await?
        {
            client_and_types.reverse();
        }
        let [rarer, commoner] = client_and_types;
        let indexed = [
            narrow_network.map(within),
            rarer,
            commoner,
            of_logins(equal("country", filter.country.as_deref())),
            outcome(Outcome::Failure),
            equal("realm", filter.realm.as_ref().map(RealmName::as_str)),
        ];
        let unindexed = [
            wide_network.map(within),
            listed("type NOT IN (?", &filter.except),
            outcome(Outcome::Success),
            of_logins(equal("reason", filter.reason.as_deref())),
            of_logins(equal("method", filter.method.as_deref())),
        ];

        let hidden = if is_sqlite { " AND +" } else { " AND " };
        let position = if must_sort { "+position" } else { "position" };
        let mut sql = Sql::new(format!(" FROM {} WHERE 1 = 1", listing.table()));
        for (rank, condition) in personal.into_iter().chain(indexed).flatten().enumerate() {
            sql = sql.push(if rank == 0 { " AND " } else { hidden }).append(condition);
        }
        sql = unindexed.into_iter().flatten().fold(sql, |sql, condition| sql.push(hidden).append(condition));
        Ok(Narrowed { sql, position, after, up_to })
    }

    /// How many events happened before `time`.
    pub async fn position_before(&self, time: Time) -> Result<u64, Error> {
        self.log.position_at(time.checked_sub_signed(TimeDelta::nanoseconds(1)).unwrap_or(time)).await
    }

    async fn has_at_most(&self, rows: u64, listing: Listing, condition: Sql) -> Result<bool, Error> {
        let sql = Sql::new(format!("SELECT 1 FROM {} WHERE ", listing.table())).append(condition);
        Ok(self.database.fetch(sql.push(" LIMIT 1 OFFSET ?").bind(rows)).await?.is_empty())
    }

    /// Whether to look among the events of some types, rather than among a client's. If both are many, failures are
    /// taken to be the fewer.
    async fn are_rarer(&self, (names, types): (&[String], &Sql), client: &Sql, after: u64) -> Result<bool, Error> {
        let is_failure = |name: &String| Event::catalogue().any(|it| it.name == name && it.outcome == Outcome::Failure);
        let has_at_most = |rows, condition: &Sql| {
            self.has_at_most(rows, Listing::Events, condition.clone().push(" AND position > ?").bind(after))
        };
        Ok(has_at_most(RARE_ROWS, types).await?
            || names.iter().all(is_failure) && !has_at_most(FEW_ROWS, client).await?)
    }

    /// How the database would find a page, in its own words.
    pub async fn plan(&self, listing: Listing, filter: &Filter) -> Result<Vec<String>, Error> {
        let query = match listing {
            Listing::Events => self.select_positions(filter, 0, 100).await?,
            Listing::Logins => self.select_logins(filter, None, 100).await?,
        };
        let (explain, column) = match self.database.engine() {
            Engine::Sqlite => ("EXPLAIN QUERY PLAN ", 3),
            Engine::Postgres => ("EXPLAIN ", 0),
        };
        self.database.fetch(Sql::new(explain).append(query)).await?.iter().map(|row| row.get(column)).collect()
    }
}
