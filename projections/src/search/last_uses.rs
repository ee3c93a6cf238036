//! When each client, secret and administrator was last used. Archiving the events leaves these times as they are.

use std::collections::{BTreeMap, HashMap};

use annalist_events::{
    ClientId, Error, EventKind, Outcome, Principal, RealmName, SecretId, Time, clock,
    store::{
        Transaction,
        sql::{Sql, Value},
    },
};

use super::{Entry, Search, Tables};

/// Only a client that has authenticated causes these, and they do not say how it did.
const UNPROVED: [EventKind; 5] = [
    EventKind::TokenUsed,
    EventKind::RequestLodged,
    EventKind::AccessTokenRevoked,
    EventKind::GrantRevoked,
    EventKind::RevokedTokenUsed,
];

#[derive(Clone, Copy)]
pub enum Used<'a> {
    Client(&'a ClientId),
    Secret(SecretId),
    /// One of this client's credentials, and the trail does not say which.
    Credential(&'a ClientId),
    /// An API, an admin token, or a person at work as an administrator.
    Actor(&'a Principal),
}

impl Used<'_> {
    fn key(self) -> (&'static str, String) {
        match self {
            Self::Client(id) => ("client", id.to_string()),
            Self::Secret(id) => ("secret", id.to_string()),
            Self::Credential(id) => ("credential", id.to_string()),
            Self::Actor(actor) => ("actor", actor.to_string()),
        }
    }
}

fn uses(Entry { kind, outcome, envelope, secret_id, .. }: &Entry) -> [Option<Used<'_>>; 3] {
    let is_granted = matches!(kind, EventKind::Grant(_)) && *outcome == Outcome::Success;
    let is_admitted = is_granted && !UNPROVED.contains(kind);
    let by_actor = match &envelope.actor {
        Principal::Client(id) => UNPROVED.contains(kind).then_some(Used::Credential(id)),
        Principal::User(id) => {
            let is_administrative = matches!(kind, EventKind::Admin(_) | EventKind::Audit(_));
            (*outcome == Outcome::Success && (is_administrative || envelope.user_id != Some(*id)))
                .then_some(Used::Actor(&envelope.actor))
        }
        Principal::Api(_) | Principal::AdminToken(_) => Some(Used::Actor(&envelope.actor)),
        Principal::Anonymous | Principal::System => None,
    };
    [envelope.client_id.as_ref().filter(|_| is_admitted).map(Used::Client), secret_id.map(Used::Secret), by_actor]
}

pub(super) async fn record(transaction: &mut Transaction, tables: Tables, page: &[Entry]) -> Result<(), Error> {
    let mut latest = BTreeMap::new();
    for entry in page {
        latest.extend(uses(entry).into_iter().flatten().map(|used| ((used.key(), entry.realm()), entry.time)));
    }
    let rows =
        latest.into_iter().map(|(((kind, name), realm), time)| [kind.into(), name.into(), realm.into(), time.into()]);
    let renew = "ON CONFLICT (kind, name, realm) DO UPDATE SET time = excluded.time";
    transaction.insert(&format!("{tables}last_uses (kind, name, realm, time)"), rows.collect(), renew).await
}

pub struct LastUses(HashMap<(String, String), Time>);

impl LastUses {
    pub fn of(&self, used: Used<'_>) -> Option<Time> {
        let (kind, name) = used.key();
        self.0.get(&(kind.to_owned(), name)).copied()
    }
}

impl Search {
    /// Within one realm, or anywhere.
    pub async fn last_uses(&self, realm: Option<&RealmName>) -> Result<LastUses, Error> {
        let sql = Sql::new("SELECT kind, name, max(time) FROM last_uses WHERE 1 = 1")
            .maybe(" AND realm = ?", realm.map(|realm| Value::from(realm.as_str())))
            .push(" GROUP BY kind, name");
        let rows = self.database.fetch(sql).await?;
        let uses = rows.iter().map(|row| Ok(((row.get(0)?, row.get(1)?), clock::from_micros(row.get(2)?))));
        uses.collect::<Result<_, Error>>().map(LastUses)
    }
}
