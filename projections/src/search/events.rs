//! The event index: which positions of the log match a search.

use annalist_events::{
    Error, Event,
    body::Opened,
    store::{
        Transaction,
        sql::{Sql, Value},
    },
};

use super::{Filter, Search, filter::address_key};

pub(super) async fn record(transaction: &mut Transaction, events: &[Opened]) -> Result<(), Error> {
    let row = |opened: &Opened| -> Result<[Value; 7], Error> {
        let body = &opened.body;
        Ok([
            body.position.into(),
            body.realm.as_ref().map(|realm| realm.as_str()).into(),
            body.kind.as_str().into(),
            body.user_id.map(|id| id.to_string()).into(),
            body.client_id.as_ref().map(|id| id.as_str()).into(),
            body.session_id.map(|id| id.to_string()).into(),
            opened.origin()?.map(|origin| address_key(origin.ip)).into(),
        ])
    };
    let target = "event_index (position, realm, type, user_id, client_id, session_id, address)";
    transaction.insert(target, events.iter().map(row).collect::<Result<_, _>>()?, "").await
}

impl Search {
    /// The positions of up to `limit` matching events after a position, oldest first.
    pub async fn positions(&self, filter: &Filter, after: u64, limit: u64) -> Result<Vec<u64>, Error> {
        let mut sql = Sql::new("SELECT position FROM event_index").append(filter.conditions(&self.log).await?);
        if !filter.types.is_empty() || filter.outcome.is_some() {
            let types = Event::catalogue()
                .filter(|known| filter.types.is_empty() || filter.types.iter().any(|name| name == known.name))
                .filter(|known| filter.outcome.is_none_or(|outcome| outcome == known.outcome));
            sql = sql.push(if filter.names_a_person() { " AND type || '' IN (" } else { " AND type IN (" });
            let mut types = types.map(|known| known.name);
            sql = sql.push("?").bind(types.next());
            sql = types.fold(sql, |sql, name| sql.push(", ?").bind(name)).push(")");
        }
        let sql = sql.push(" AND position > ? ORDER BY position LIMIT ?").bind(after).bind(limit);
        self.database.fetch(sql).await?.iter().map(|row| row.count(0)).collect()
    }
}
