//! The event index: which positions of the log match a search.

use annalist_events::{
    Actor, Error,
    body::{Body, Opened},
    store::{
        Transaction,
        sql::{Sql, Value},
    },
};

use super::{Filter, Listing, Search, Tables, filter::address_key};

/// The actor, if the event's address is theirs and not its user's. Erasure must tell the two apart as sealing does.
fn third_party(body: &Body) -> Option<String> {
    match body.actor {
        Actor::User(id) if Some(id) == body.user_id => None,
        Actor::User(_) | Actor::AdminToken(_) | Actor::System => Some(body.actor.to_string()),
        Actor::Anonymous | Actor::Client(_) | Actor::Api(_) => None,
    }
}

pub(super) async fn record(transaction: &mut Transaction, tables: Tables, page: &[Opened]) -> Result<(), Error> {
    let row = |opened: &Opened| -> Result<[Value; 10], Error> {
        let body = &opened.body;
        Ok([
            body.position.into(),
            body.time.into(),
            body.realm.as_ref().map(|realm| realm.as_str()).into(),
            body.kind.as_str().into(),
            body.outcome.as_str().into(),
            body.user_id.map(|id| id.to_string()).into(),
            body.client_id.as_ref().map(|id| id.as_str()).into(),
            body.session_id.map(|id| id.to_string()).into(),
            third_party(body).into(),
            opened.origin()?.map(|origin| address_key(origin.ip)).into(),
        ])
    };
    let target = format!(
        "{tables}event_index (position, time, realm, type, outcome, user_id, client_id, session_id, third_party, address)"
    );
    transaction.insert(&target, page.iter().map(row).collect::<Result<_, _>>()?, "").await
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

    pub(super) async fn select_positions(&self, filter: &Filter, after: u64, limit: u64) -> Result<Sql, Error> {
        Ok(Sql::new("SELECT position").append(self.narrow(Listing::Events, filter).await?.oldest_first(after, limit)))
    }

    async fn fetch_positions(&self, sql: Sql) -> Result<Vec<u64>, Error> {
        self.database.fetch(sql).await?.iter().map(|row| row.count(0)).collect()
    }
}
