//! What a search may be narrowed by, and the SQL that does it through the right index.

use annalist_events::{
    ClientId, Error, EventKind, Outcome, Principal, RealmName, SessionId, Time, UserId,
    store::sql::{Engine, Sql, Value},
};
use chrono::TimeDelta;
use ipnet::IpNet;

use super::{Search, account_names, origins};

/// More rows than this are not worth sorting: reading in order meets them soon enough.
const FEW_ROWS: u64 = 20_000;
/// So few are sorted in about the time that a page of any other index takes.
const RARE_ROWS: u64 = 1000;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter {
    pub realm: Option<RealmName>,
    /// Events of no realm match `realm` too.
    pub with_realmless: bool,
    /// Event types, any of which matches. For events only.
    pub types: Vec<EventKind>,
    /// Event types that are left out. For events only.
    pub except: Vec<EventKind>,
    pub user: Option<UserId>,
    /// The event is about this person, or they were its actor. For events only.
    pub involving: Option<UserId>,
    /// For events only.
    pub actor: Option<Principal>,
    /// A name that was typed, or that the account had at the time. For logins only.
    pub username: Option<String>,
    /// Widens `username` to all the logins of whoever once had the name.
    pub with_former_owners: bool,
    pub client: Option<ClientId>,
    pub session: Option<SessionId>,
    pub network: Option<IpNet>,
    pub outcome: Option<Outcome>,
    /// Tells the logins that did not fail apart: entries into an application, or steps. For logins only.
    pub entered: Option<bool>,
    /// For logins only.
    pub reason: Option<String>,
    /// For logins only.
    pub method: Option<String>,
    /// For logins only.
    pub policy: Option<String>,
    /// For logins only.
    pub country: Option<String>,
    /// For logins only.
    pub device_id: Option<String>,
    /// The login is the person's first success with its value of this. For logins only.
    pub new: Option<Novelty>,
    /// Included.
    pub since: Option<Time>,
    /// Not included.
    pub until: Option<Time>,
}

/// What can be new for a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Novelty {
    Country,
    Ip,
    Device,
}

impl Novelty {
    pub const ALL: [Self; 3] = [Self::Country, Self::Ip, Self::Device];

    pub fn name(self) -> &'static str {
        match self {
            Self::Country => "country",
            Self::Ip => "ip",
            Self::Device => "device_id",
        }
    }

    fn condition(self) -> Sql {
        let of = |login: &str| format!("(SELECT {} FROM origins WHERE number = {login}.origin)", self.name());
        let (this, earlier) = (of("logins"), of("earlier"));
        Sql::new(format!(
            "outcome = 'success' AND {this} IS NOT NULL AND NOT EXISTS (SELECT 1 FROM logins AS earlier \
             WHERE earlier.user_id = logins.user_id AND earlier.position < logins.position \
             AND earlier.outcome = 'success' AND {earlier} = {this})"
        ))
    }
}

impl Filter {
    /// The condition on `outcome`. It has no bound value, so that the planner can match the index of failures.
    pub(super) fn on_outcome(&self, listing: Listing) -> Option<&'static str> {
        match (self.outcome, self.entered.filter(|_| listing == Listing::Logins)) {
            (Some(Outcome::Failure), _) => Some("outcome = 'failure'"),
            (_, Some(true)) => Some("outcome = 'success'"),
            (_, Some(false)) => Some("outcome = 'step'"),
            (Some(Outcome::Success), None) => Some("outcome <> 'failure'"),
            (None, None) => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    Events,
    Logins,
}

impl Listing {
    pub(super) fn table(self) -> &'static str {
        match self {
            Self::Events => "event_index",
            Self::Logins => "logins",
        }
    }
}

/// Clients and strangers are most actors, and are left out of the index. Its condition is repeated for the planner.
fn acted_by(actor: &Principal) -> Sql {
    let sql = Sql::new("actor = ?").bind(actor.to_string());
    if is_indexed(actor) { sql.push(" AND actor <> 'anonymous' AND actor NOT LIKE 'client:%'") } else { sql }
}

fn is_indexed(actor: &Principal) -> bool {
    !matches!(actor, Principal::Anonymous | Principal::Client(_))
}

fn involving(user: UserId) -> Sql {
    let about = Sql::new("position IN (SELECT position FROM event_index WHERE user_id = ?").bind(user.to_string());
    about.push(" UNION ALL SELECT position FROM event_index WHERE ").append(acted_by(&Principal::User(user))).push(")")
}

fn named(name_key: &str, with_former_owners: bool) -> Sql {
    let of_accounts = match with_former_owners {
        true => Sql::new("SELECT position FROM logins WHERE user_id IN ")
            .push("(SELECT user_id FROM account_names WHERE name_key = ?)")
            .bind(name_key),
        false => account_names::logins_under(name_key),
    };
    let typed =
        "position IN (SELECT position FROM logins WHERE origin IN (SELECT number FROM origins WHERE name_key = ?)";
    Sql::new(typed).bind(name_key).push(" UNION ALL ").append(of_accounts).push(")")
}

fn equal(column: &str, value: Option<impl Into<Value>>) -> Option<Sql> {
    value.map(|value| Sql::new(column).push(" = ?").bind(value))
}

/// `start` ends with the first `?` of a list.
fn one_of(start: &str, kinds: &[EventKind]) -> Option<Sql> {
    let (first, rest) = kinds.split_first()?;
    let list = Sql::new(start).bind(first.name());
    Some(rest.iter().fold(list, |list, kind| list.push(", ?").bind(kind.name())).push(")"))
}

/// A `FROM` and a `WHERE` clause, and the positions to look between.
pub(super) struct Narrowed {
    sql: Sql,

    after: u64,
    up_to: u64,
}

impl Narrowed {
    /// Each end has one bound, because SQLite would seek to the first of two and then step to the other.
    pub(super) fn unordered(self) -> Sql {
        self.sql.push(" AND position > ? AND position <= ?").bind(self.after).bind(self.up_to)
    }

    pub(super) fn oldest_first(self, after: u64, limit: u64) -> Sql {
        Self { after: self.after.max(after), ..self }.unordered().push(" ORDER BY position LIMIT ?").bind(limit)
    }

    pub(super) fn newest_first(self, before: Option<u64>, limit: u64) -> Sql {
        let up_to = before.map_or(self.up_to, |before| self.up_to.min(before.saturating_sub(1)));
        Self { up_to, ..self }.unordered().push(" ORDER BY position DESC LIMIT ?").bind(limit)
    }
}

impl Search {
    pub(super) async fn narrow(&self, listing: Listing, filter: &Filter) -> Result<Narrowed, Error> {
        self.narrow_to(listing, filter, false).await
    }

    /// SQLite keeps no statistics here and would pick any index. So the conditions go from the most selective to the
    /// least, and all but the first get a unary plus, which hides their column from the planner. With `reads_all`
    /// there is no limit, and a large realm is read sooner from the table than through its index.
    pub(super) async fn narrow_to(
        &self,
        listing: Listing,
        filter: &Filter,
        reads_all: bool,
    ) -> Result<Narrowed, Error> {
        let of_logins = |condition: Option<Sql>| condition.filter(|_| listing == Listing::Logins);
        let of_events = |condition: Option<Sql>| condition.filter(|_| listing == Listing::Events);
        let is_sqlite = self.database.engine() == Engine::Sqlite;
        // Time never runs backwards along the log, so times become positions, which every index ends with.
        let (mut after, mut up_to) = (0, u64::MAX);
        for (bound, time) in [(&mut after, filter.since), (&mut up_to, filter.until)] {
            if let Some(time) = time {
                *bound = self.position_before(time).await?;
            }
        }
        let country = filter.country.as_deref().filter(|_| listing == Listing::Logins);
        let device_id = filter.device_id.as_deref();
        let (mut few_places, mut many_places) = (origins::located(&self.log, filter.network, country, device_id), None);
        let is_one_address = filter.network.is_some_and(|network| network.prefix_len() == network.max_prefix_len());
        if let Some(places) = few_places.clone().filter(|_| is_sqlite && !is_one_address)
            && !self.has_at_most(FEW_ROWS, listing, places).await?
        {
            many_places = few_places.take();
        }
        let listed = |start: &str, kinds: &[EventKind]| of_events(one_of(start, kinds));
        let acted = |indexed| of_events(filter.actor.as_ref().filter(|it| is_indexed(it) == indexed).map(acted_by));
        let name_key = filter.username.as_deref().map(|typed| account_names::name_key(&self.log, typed));
        let is_for_findings = listing == Listing::Events && filter.types == [EventKind::FindingRaised];
        let of_findings = if is_for_findings { " AND type || '' = 'FindingRaised'" } else { "" };
        let personal = [
            equal("session_id", filter.session.map(|id| id.to_string())),
            equal("user_id", filter.user.map(|id| id.to_string())).map(|sql| sql.push(of_findings)),
            of_events(filter.involving.map(involving)),
            of_logins(name_key.map(|key| named(&key, filter.with_former_owners))),
            acted(true),
        ];
        let goes_by_place = is_sqlite && few_places.is_some() && personal.iter().all(Option::is_none);
        let outcome = |is_failure: bool| {
            filter
                .on_outcome(listing)
                .filter(|_| (filter.outcome == Some(Outcome::Failure)) == is_failure)
                .map(Sql::new)
        };
        let mut client_and_types =
            [equal("client_id", filter.client.as_ref().map(ClientId::as_str)), listed("type IN (?", &filter.types)];
        if let [Some(client), Some(types)] = &client_and_types
            && is_sqlite
            && few_places.is_none()
            && personal.iter().all(Option::is_none)
            && self.are_rarer(&filter.types, types, client, after).await?
        {
            client_and_types.reverse();
        }
        let [rarer, commoner] = client_and_types;
        let column = if filter.with_realmless { "(realm IS NULL OR realm" } else { "realm" };
        let realm = equal(column, filter.realm.as_ref().map(RealmName::as_str));
        let realm = realm.map(|sql| if filter.with_realmless { sql.push(")") } else { sql });
        let (mut indexed, mut large_realm) = ([few_places, rarer, commoner, outcome(true), realm], None);
        if let [None, None, None, None, Some(realm)] = &indexed
            && reads_all
            && personal.iter().all(Option::is_none)
            && is_sqlite
            && !self.has_at_most(10 * FEW_ROWS, listing, realm.clone().push(" AND position > ?").bind(after)).await?
        {
            large_realm = indexed[4].take();
        }
        let unindexed = [
            large_realm,
            many_places,
            acted(false),
            listed("type NOT IN (?", &filter.except),
            outcome(false),
            of_logins(equal("reason", filter.reason.as_deref())),
            of_logins(equal("method", filter.method.as_deref())),
            of_logins(equal("policy", filter.policy.as_deref())),
            of_logins(filter.new.map(Novelty::condition)),
        ];

        let hidden = if is_sqlite { " AND +" } else { " AND " };
        let table = listing.table();
        // The planner would rather read all rows in order than sort the few of some origins.
        let index = if goes_by_place { format!(" INDEXED BY {table}_by_origin") } else { String::new() };
        let mut sql = Sql::new(format!(" FROM {table}{index} WHERE 1 = 1"));
        for (rank, condition) in personal.into_iter().chain(indexed).flatten().enumerate() {
            sql = sql.push(if rank == 0 { " AND " } else { hidden }).append(condition);
        }
        sql = unindexed.into_iter().flatten().fold(sql, |sql, condition| sql.push(hidden).append(condition));
        Ok(Narrowed { sql, after, up_to })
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
    async fn are_rarer(&self, kinds: &[EventKind], types: &Sql, client: &Sql, after: u64) -> Result<bool, Error> {
        let is_failure = |kind: &EventKind| kind.description().outcome == Outcome::Failure;
        let has_at_most = |rows, condition: &Sql| {
            self.has_at_most(rows, Listing::Events, condition.clone().push(" AND position > ?").bind(after))
        };
        Ok(has_at_most(RARE_ROWS, types).await?
            || (kinds.iter().all(is_failure) || has_at_most(FEW_ROWS, types).await?)
                && !has_at_most(FEW_ROWS, client).await?)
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
