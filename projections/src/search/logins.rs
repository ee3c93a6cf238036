//! Login history: one row for each credential that was checked.

use std::collections::{BTreeMap, HashMap};

use annalist_events::{
    Error, Event, RealmName, Recorded,
    attempt::AttemptEvent,
    clock,
    session::SessionEvent,
    store::{
        RootKey, Transaction,
        sql::{Row, Sql, Value},
    },
    user::UserEvent,
};
use serde::{Deserialize, Serialize};

use super::{
    Entry, Filter, Listing, Search, Tables,
    counts::{Counted, Counts},
    filter::address_key,
};
use crate::user::User;

const COLUMNS: &str = "position, time, realm, outcome, reason, method, user_id, username, client_id, session_id, ip, \
                       country, user_agent, name_key";
/// 132 bits of base64.
const NAME_KEY_CHARS: usize = 22;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Login {
    pub position: u64,
    pub time: String,
    pub realm: String,
    pub outcome: String,
    pub reason: Option<String>,
    pub method: String,
    pub user_id: Option<String>,
    pub username: Option<String>,
    pub client_id: Option<String>,
    pub session_id: Option<String>,
    pub ip: Option<String>,
    pub country: Option<String>,
    pub user_agent: Option<String>,
}

impl Login {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            position: row.count(0)?,
            time: clock::format(clock::from_micros(row.get(1)?)),
            realm: row.get(2)?,
            outcome: row.get(3)?,
            reason: row.get(4)?,
            method: row.get(5)?,
            user_id: row.get(6)?,
            username: row.get(7)?,
            client_id: row.get(8)?,
            session_id: row.get(9)?,
            ip: row.get(10)?,
            country: row.get(11)?,
            user_agent: row.get(12)?,
        })
    }
}

/// A login's method, its reason if it failed, and the name that was typed.
fn attempt(event: &Event) -> Option<(&str, Option<&str>, Option<&str>)> {
    match event {
        Event::Session(SessionEvent::LoginSucceeded { method, username, .. }) => {
            Some((method, None, username.as_deref()))
        }
        Event::User(UserEvent::LoginStepPassed { method, username }) => Some((method, None, username.as_deref())),
        Event::Attempt(AttemptEvent::LoginFailed { method, reason, username, .. }) => {
            Some((method, Some(reason), username.as_deref()))
        }
        _ => None,
    }
}

impl Search {
    /// Equal for all spellings of a name that sign-in would take for the same.
    pub(super) fn name_key(&self, typed: &str) -> String {
        let name = User::name(&RealmName::default(), typed).value;
        self.log.keyed_hash(RootKey::Lookup, &["typed name", &name]).to_string().chars().take(NAME_KEY_CHARS).collect()
    }

    pub(super) async fn record_logins(
        &self,
        transaction: &mut Transaction,
        tables: Tables,
        page: &[Entry],
    ) -> Result<(), Error> {
        let (mut rows, mut counts, mut latest) = (Vec::new(), Counts::default(), BTreeMap::new());
        for &Entry { position, time, outcome, ref envelope, ref event, .. } in page {
            let event = event.as_deref();
            let Some((method, reason, typed)) = event.and_then(attempt) else { continue };
            let (realm, outcome) = (envelope.realm.as_ref().map_or("", RealmName::as_str), outcome.as_str());
            let client_id = envelope.client_id.as_ref().map(|id| id.as_str());
            let ip = envelope.origin.as_ref().map(|origin| origin.ip.to_canonical());
            let country = self.geo().zip(ip).and_then(|(geo, ip)| geo.locate(ip).country);
            let texts = [Some(realm), Some(outcome), reason, Some(method), client_id, country.as_deref()];
            counts.add(Counted::new(time.timestamp_micros(), texts), 1);
            latest
                .extend(envelope.user_id.filter(|_| matches!(event, Some(Event::Session(_)))).map(|user| (user, time)));
            rows.push([
                Value::from(position),
                time.into(),
                realm.into(),
                outcome.into(),
                reason.into(),
                method.into(),
                envelope.user_id.map(|id| id.to_string()).into(),
                // A name that is nobody's may be a password, or a person's whom no erasure could find here.
                typed.filter(|_| envelope.user_id.is_some()).into(),
                client_id.into(),
                envelope.session_id.map(|id| id.to_string()).into(),
                ip.map(|ip| ip.to_string()).into(),
                country.into(),
                envelope.origin.as_ref().and_then(|origin| origin.user_agent.as_deref()).into(),
                typed.map(|typed| self.name_key(typed)).into(),
                ip.map(address_key).into(),
            ]);
        }
        transaction.insert(&format!("{tables}logins ({COLUMNS}, address)"), rows, "").await?;
        let latest = latest.into_iter().map(|(user, time)| [user.to_string().into(), time.into()]).collect();
        let renew = "ON CONFLICT (user_id) DO UPDATE SET time = excluded.time";
        transaction.insert(&format!("{tables}last_logins (user_id, time)"), latest, renew).await?;
        counts.write(transaction, tables).await
    }

    /// Up to `limit` matching logins before a position, newest first.
    pub async fn logins(&self, filter: &Filter, before: Option<u64>, limit: u64) -> Result<Vec<Login>, Error> {
        let (mut logins, mut unnamed) = (Vec::new(), Vec::new());
        for row in self.database.fetch(self.select_logins(filter, before, limit).await?).await? {
            let login = Login::from_row(&row)?;
            if login.username.is_none() && row.get::<Option<&str>>(13)?.is_some() {
                unnamed.push(login.position);
            }
            logins.push(login);
        }
        let mut names = self.typed_names(&unnamed).await?;
        for login in logins.iter_mut().filter(|login| login.username.is_none()) {
            login.username = names.remove(&login.position);
        }
        Ok(logins)
    }

    pub(super) async fn select_logins(&self, filter: &Filter, before: Option<u64>, limit: u64) -> Result<Sql, Error> {
        let narrowed = self.narrow(Listing::Logins, filter).await?;
        Ok(Sql::new("SELECT ").push(COLUMNS).append(narrowed.newest_first(before, limit)))
    }

    /// Opens, in the log, what was typed at these logins.
    pub(super) async fn typed_names(&self, positions: &[u64]) -> Result<HashMap<u64, String>, Error> {
        if positions.is_empty() {
            return Ok(HashMap::new());
        }
        let events = self.log.recorded_at(positions).await?;
        let name = |recorded: &Recorded| Some((recorded.position, attempt(&recorded.event)?.2?.to_owned()));
        Ok(events.iter().filter_map(name).collect())
    }
}
