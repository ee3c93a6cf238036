//! Login history: one row for each credential that was checked.

use annalist_events::{
    Error, Event,
    attempt::AttemptEvent,
    body::Opened,
    clock,
    session::SessionEvent,
    store::{
        Transaction,
        sql::{Row, Sql, Value},
    },
};
use serde::Serialize;

use super::{Filter, Search, filter::address_key};

const COLUMNS: &str =
    "position, time, outcome, reason, method, user_id, username, client_id, session_id, ip, user_agent";

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Login {
    pub position: u64,
    pub time: String,
    pub outcome: String,
    pub reason: Option<String>,
    pub method: String,
    pub user_id: Option<String>,
    pub username: Option<String>,
    pub client_id: Option<String>,
    pub session_id: Option<String>,
    pub ip: Option<String>,
    pub user_agent: Option<String>,
}

impl Login {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            position: row.count(0)?,
            time: clock::format(clock::from_micros(row.get(1)?)),
            outcome: row.get(2)?,
            reason: row.get(3)?,
            method: row.get(4)?,
            user_id: row.get(5)?,
            username: row.get(6)?,
            client_id: row.get(7)?,
            session_id: row.get(8)?,
            ip: row.get(9)?,
            user_agent: row.get(10)?,
        })
    }
}

pub(super) async fn record(transaction: &mut Transaction, events: &[Opened]) -> Result<(), Error> {
    let mut rows: Vec<[Value; 13]> = Vec::new();
    for opened in events.iter().filter(|opened| opened.body.kind.starts_with("Login")) {
        let recorded = opened.recorded()?;
        let (method, reason, username) = match recorded.event {
            Event::Session(SessionEvent::LoginSucceeded { method, username, .. }) => (method, None, username),
            Event::Attempt(AttemptEvent::LoginFailed { method, reason, username }) => (method, Some(reason), username),
            _ => continue,
        };
        let (envelope, origin) = (&recorded.envelope, recorded.envelope.origin.as_ref());
        rows.push([
            recorded.position.into(),
            recorded.time.into(),
            opened.body.outcome.as_str().into(),
            reason.into(),
            method.into(),
            envelope.user_id.map(|id| id.to_string()).into(),
            username.into(),
            envelope.client_id.as_ref().map(|id| id.as_str()).into(),
            envelope.session_id.map(|id| id.to_string()).into(),
            origin.map(|origin| origin.ip.to_string()).into(),
            origin.and_then(|origin| origin.user_agent.as_deref()).into(),
            origin.map(|origin| address_key(origin.ip)).into(),
            envelope.realm.as_ref().map_or("", |realm| realm.as_str()).into(),
        ]);
    }
    transaction.insert(&format!("logins ({COLUMNS}, address, realm)"), rows, "").await
}

impl Search {
    /// Up to `limit` matching logins before a position, newest first.
    pub async fn logins(&self, filter: &Filter, before: Option<u64>, limit: u64) -> Result<Vec<Login>, Error> {
        let sql = Sql::new(format!("SELECT {COLUMNS} FROM logins"))
            .append(filter.conditions(&self.log).await?)
            .maybe(" AND username = ?", filter.username.as_deref())
            .maybe(" AND outcome = ?", filter.outcome.map(|outcome| outcome.as_str()))
            .maybe(" AND method = ?", filter.method.as_deref())
            .maybe(" AND position < ?", before)
            .push(" ORDER BY position DESC LIMIT ?")
            .bind(limit);
        self.database.fetch(sql).await?.iter().map(Login::from_row).collect()
    }
}
