//! The event index: which positions of the log match a search.

use annalist_events::{
    Actor, Envelope, Error,
    store::{
        Transaction,
        sql::{Sql, Value},
    },
};

use super::{Entry, Filter, Listing, Search, Tables, filter::address_key};

/// The actor, if the event's address is theirs and not its user's. Erasure must tell the two apart as sealing does.
fn third_party(envelope: &Envelope) -> Option<String> {
    match envelope.actor {
        Actor::User(id) if Some(id) == envelope.user_id => None,
        Actor::User(_) | Actor::AdminToken(_) | Actor::System => Some(envelope.actor.to_string()),
        Actor::Anonymous | Actor::Client(_) | Actor::Api(_) => None,
    }
}

pub(super) async fn record(transaction: &mut Transaction, tables: Tables, page: &[Entry]) -> Result<(), Error> {
    let row = |Entry { position, time, kind, outcome, envelope, .. }: &Entry| -> [Value; 10] {
        [
            (*position).into(),
            (*time).into(),
            envelope.realm.as_ref().map(|realm| realm.as_str()).into(),
            kind.as_ref().into(),
            outcome.as_str().into(),
            envelope.user_id.map(|id| id.to_string()).into(),
            envelope.client_id.as_ref().map(|id| id.as_str()).into(),
            envelope.session_id.map(|id| id.to_string()).into(),
            third_party(envelope).into(),
            envelope.origin.as_ref().map(|origin| address_key(origin.ip)).into(),
        ]
    };
    let target = format!(
        "{tables}event_index (position, time, realm, type, outcome, user_id, client_id, session_id, third_party, address)"
    );
    transaction.insert(&target, page.iter().map(row).collect(), "").await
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
