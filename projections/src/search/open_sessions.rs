//! Finds the sessions of a person that may still be live, however many have come and gone since.

use std::collections::BTreeMap;

use annalist_events::{
    Error, Event, EventKind, SessionId, Time, UserId,
    session::SessionEvent,
    store::{
        Transaction,
        sql::{Row, Sql, Value},
    },
};

use super::{Entry, Search, Tables};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpenSession {
    pub id: SessionId,
    /// Of its latest sign-in.
    pub position: u64,
}

pub(super) async fn record(transaction: &mut Transaction, tables: Tables, page: &[Entry]) -> Result<(), Error> {
    let (mut opened, mut ended) = (BTreeMap::new(), Vec::new());
    for entry in page {
        let Some(user) = entry.envelope.user_id else { continue };
        match (entry.event.as_deref(), entry.envelope.session_id) {
            (Some(Event::Session(SessionEvent::LoginSucceeded { expires_at, .. })), Some(id)) => {
                opened.insert((user, id), (entry.position, *expires_at));
            }
            (_, Some(id)) if entry.kind == EventKind::SessionEnded => {
                opened.remove(&(user, id));
                ended.push((user, id));
            }
            _ => {}
        }
    }
    let of_users = |users: Vec<String>| {
        Sql::new(format!("DELETE FROM {tables}open_sessions WHERE user_id IN (SELECT value FROM ?*)"))
            .bind(Value::texts(users))
    };
    if !ended.is_empty() {
        let (users, ids): (Vec<_>, Vec<_>) = ended.iter().map(|(user, id)| (user.to_string(), id.to_string())).unzip();
        transaction.execute(of_users(users).push(" AND id IN (SELECT value FROM ?*)").bind(Value::texts(ids))).await?;
    }
    let Some(first) = page.first().filter(|_| !opened.is_empty()) else { return Ok(()) };
    let users = opened.keys().map(|(user, _)| user.to_string()).collect();
    transaction.execute(of_users(users).push(" AND expires_at < ?").bind(first.time)).await?;
    let rows = opened.into_iter().map(|((user, id), (position, expires_at))| {
        [user.to_string().into(), id.to_string().into(), position.into(), expires_at.into()]
    });
    let renew =
        "ON CONFLICT (user_id, id) DO UPDATE SET position = excluded.position, expires_at = excluded.expires_at";
    let target = format!("{tables}open_sessions (user_id, id, position, expires_at)");
    transaction.insert(&target, rows.collect(), renew).await.map(drop)
}

impl Search {
    /// Up to `limit` sessions that no event has ended and whose lifetime has not run out, the latest first.
    pub async fn open_sessions(
        &self,
        user: UserId,
        now: Time,
        before: Option<u64>,
        limit: u64,
    ) -> Result<Vec<OpenSession>, Error> {
        let sql = Sql::new("SELECT id, position FROM open_sessions WHERE user_id = ? AND expires_at > ?");
        let sql = sql.bind(user.to_string()).bind(now).maybe(" AND position < ?", before);
        let session = |row: &Row| {
            let id = row.get::<&str>(0)?.parse().map_err(|_| Error::Format("a session has a malformed id".into()))?;
            Ok(OpenSession { id, position: row.count(1)? })
        };
        self.database
            .fetch(sql.push(" ORDER BY position DESC LIMIT ?").bind(limit))
            .await?
            .iter()
            .map(session)
            .collect()
    }
}
