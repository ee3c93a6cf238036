//! The event index: which positions of the log match a search.

use std::net::IpAddr;

use annalist_events::{
    Error, EventKind, RealmName, Time, UserId, clock,
    store::{
        Transaction,
        sql::{Engine, Row, Sql, Value},
    },
};

use super::{Entry, Filter, Listing, Search, Tables, origins::Origin};

/// A `LoginSucceeded`: a person proved who they are, whatever they then entered.
#[derive(Clone, Debug, PartialEq)]
pub struct SignIn {
    pub position: u64,
    pub time: Time,
    pub ip: Option<IpAddr>,
    pub user_agent: Option<String>,
}

/// A person's last event of one type with one client.
pub struct Latest {
    pub user: String,
    pub client: Option<String>,
    pub kind: String,
    pub position: u64,
}

/// `origins` has one for each entry of the page.
pub(super) async fn record(
    transaction: &mut Transaction,
    tables: Tables,
    page: &[Entry],
    origins: &[Origin],
) -> Result<(), Error> {
    let row = |(Entry { position, time, kind, outcome, envelope, .. }, origin): (&Entry, &Origin)| -> [Value; 10] {
        [
            (*position).into(),
            (*time).into(),
            envelope.realm.as_ref().map(|realm| realm.as_str()).into(),
            kind.name().into(),
            outcome.as_str().into(),
            envelope.user_id.map(|id| id.to_string()).into(),
            envelope.client_id.as_ref().map(|id| id.as_str()).into(),
            envelope.session_id.map(|id| id.to_string()).into(),
            envelope.actor.to_string().into(),
            origin.number.into(),
        ]
    };
    let target = format!(
        "{tables}event_index (position, time, realm, type, outcome, user_id, client_id, session_id, actor, origin)"
    );
    transaction.insert(&target, page.iter().zip(origins).map(row).collect(), "").await
}

impl Search {
    /// The positions of up to `limit` matching events after a position, oldest first.
    pub async fn positions(&self, filter: &Filter, after: u64, limit: u64) -> Result<Vec<u64>, Error> {
        self.fetch_positions(self.select_positions(filter, after, limit).await?).await
    }

    /// The positions of up to `limit` matching events before a position, newest first.
    pub async fn latest_positions(&self, filter: &Filter, before: Option<u64>, limit: u64) -> Result<Vec<u64>, Error> {
        let narrowed = self.narrow(Listing::Events, filter).await?;
        self.fetch_positions(Sql::new("SELECT position").append(narrowed.newest_first(before, limit))).await
    }

    /// Each `client_id` that a person has an event of one of these types with.
    pub async fn clients_of(&self, user: UserId, types: &[EventKind]) -> Result<Vec<String>, Error> {
        let filter = Filter { user: Some(user), types: types.to_vec(), ..Filter::default() };
        let narrowed = self.narrow(Listing::Events, &filter).await?.unordered();
        let sql = Sql::new("SELECT DISTINCT client_id").append(narrowed).push(" AND client_id IS NOT NULL");
        self.database.fetch(sql).await?.iter().map(|row| row.get(0)).collect()
    }

    /// For each of these people and types, and each client, the last event in a realm up to a position.
    pub async fn latest_of_each(
        &self,
        realm: &RealmName,
        users: &[UserId],
        types: &[EventKind],
        up_to: u64,
    ) -> Result<Vec<Latest>, Error> {
        // On SQLite a unary plus keeps the planner from the other columns' indexes.
        let and = if self.database.engine() == Engine::Sqlite { "AND +" } else { "AND " };
        let sql = Sql::new(format!(
            "SELECT user_id, client_id, type, max(position) FROM event_index WHERE user_id IN (SELECT value FROM ?*) \
             {and}realm = ? {and}type IN (SELECT value FROM ?*) {and}position <= ? GROUP BY user_id, client_id, type"
        ));
        let sql = sql
            .bind(Value::texts(users.iter().map(UserId::to_string)))
            .bind(realm.as_str())
            .bind(Value::texts(types.iter().map(|kind| kind.name())))
            .bind(up_to);
        let latest = |row: &Row| {
            Ok(Latest { user: row.get(0)?, client: row.get(1)?, kind: row.get(2)?, position: row.count(3)? })
        };
        self.database.fetch(sql).await?.iter().map(latest).collect()
    }

    /// Up to `limit` of a person's sign-ins, from a position backwards.
    pub async fn sign_ins(&self, user: UserId, up_to: u64, limit: u64) -> Result<Vec<SignIn>, Error> {
        // The type is spelt as its index spells it.
        let sql = Sql::new(format!(
            "SELECT position, time, ip, user_agent FROM event_index LEFT JOIN origins ON number = origin \
             WHERE type || '' = '{}' AND user_id = ? AND position <= ? ORDER BY position DESC LIMIT ?",
            EventKind::LoginSucceeded,
        ));
        let sign_in = |row: &Row| {
            Ok(SignIn {
                position: row.count(0)?,
                time: clock::from_micros(row.get(1)?),
                ip: row.get::<Option<&str>>(2)?.and_then(|ip| ip.parse().ok()),
                user_agent: row.get(3)?,
            })
        };
        self.database.fetch(sql.bind(user.to_string()).bind(up_to).bind(limit)).await?.iter().map(sign_in).collect()
    }

    pub(super) async fn select_positions(&self, filter: &Filter, after: u64, limit: u64) -> Result<Sql, Error> {
        Ok(Sql::new("SELECT position").append(self.narrow(Listing::Events, filter).await?.oldest_first(after, limit)))
    }

    async fn fetch_positions(&self, sql: Sql) -> Result<Vec<u64>, Error> {
        self.database.fetch(sql).await?.iter().map(|row| row.count(0)).collect()
    }
}
