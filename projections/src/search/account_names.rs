//! The names that each account has had, so that a former name finds its former owner until they are erased.

use std::collections::HashMap;

use annalist_events::{
    Error, Event, EventKind, RealmName, UserId,
    change::Fields,
    store::{
        Log, RootKey, Transaction,
        sql::{Row, Sql, Value},
    },
    user::UserEvent,
};

use super::{Entry, Search, Tables};
use crate::user::User;

/// The types of event whose data this table looks at.
pub(super) const READS: [EventKind; 3] = [EventKind::UserCreated, EventKind::UserChanged, EventKind::UserDeleted];
const USERNAME: &str = "username";
/// The fields of a profile that a person can type to sign in.
pub const NAME_FIELDS: [&str; 3] = [USERNAME, "claims.email", "personal_code"];
const NAME_KEY_BYTES: usize = 12;
const MAX_OWNERS: u64 = 100;

/// A keyed hash that is equal for all spellings of a name that sign-in would take for the same.
pub fn name_key(log: &Log, typed: &str) -> String {
    let name = User::name(&RealmName::default(), typed).value;
    let hash = log.keyed_hash(RootKey::Lookup, &["typed name", &name]);
    hash.0[..NAME_KEY_BYTES].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// What an event makes of each of `NAME_FIELDS`: `None` leaves it alone, and `Some(None)` removes it.
pub fn names_set_by(event: &Event) -> [Option<Option<&str>>; 3] {
    fn in_fields(fields: &Fields) -> [Option<Option<&str>>; 3] {
        NAME_FIELDS.map(|field| fields.get(field).map(|name| name.as_str()))
    }
    match event {
        Event::User(UserEvent::UserCreated { profile: Some(profile), .. }) => in_fields(profile),
        Event::User(UserEvent::UserChanged { change: Some(change), .. }) => in_fields(&change.after),
        Event::User(UserEvent::UserDeleted { .. }) => [Some(None); 3],
        _ => [None; 3],
    }
}

pub(super) async fn record(
    log: &Log,
    transaction: &mut Transaction,
    tables: Tables,
    page: &[Entry],
) -> Result<(), Error> {
    let mut rows = Vec::new();
    for entry in page {
        let Some(event) = entry.event.as_deref() else { continue };
        for (index, (field, name)) in (0..).zip(NAME_FIELDS.into_iter().zip(names_set_by(event))) {
            let Some(name) = name else { continue };
            rows.push([
                Value::from(entry.position * NAME_FIELDS.len() as u64 + index),
                entry.position.into(),
                entry.realm().into(),
                entry.stream.id::<String>().into(),
                field.into(),
                name.map(|name| name_key(log, name)).into(),
                name.filter(|_| field == USERNAME).into(),
            ]);
        }
    }
    let target = format!("{tables}account_names (number, position, realm, user_id, field, name_key, username)");
    transaction.insert(&target, rows, "").await
}

pub(super) async fn forget(transaction: &mut Transaction, tables: Tables, user: UserId) -> Result<(), Error> {
    let sql = Sql::new(format!("UPDATE {tables}account_names SET name_key = NULL, username = NULL WHERE user_id = ?"));
    transaction.execute(sql.bind(user.to_string())).await.map(drop)
}

/// Some people's usernames, each with the position from which it held, oldest first.
pub(super) struct Usernames(HashMap<String, Vec<(u64, String)>>);

impl Usernames {
    pub(super) async fn of(transaction: &mut Transaction, tables: Tables, users: &[UserId]) -> Result<Self, Error> {
        let mut names = HashMap::<_, Vec<_>>::new();
        if !users.is_empty() {
            let sql = Sql::new(format!(
                "SELECT user_id, position, username FROM {tables}account_names \
                 WHERE user_id IN (SELECT value FROM ?*) AND username IS NOT NULL ORDER BY user_id, number"
            ));
            for row in transaction.fetch(sql.bind(Value::texts(users.iter().map(UserId::to_string)))).await? {
                names.entry(row.get(0)?).or_default().push((row.count(1)?, row.get(2)?));
            }
        }
        Ok(Self(names))
    }

    pub(super) fn at(&self, user: UserId, position: u64) -> Option<&str> {
        self.0.get(&user.to_string())?.iter().rfind(|(since, _)| *since < position).map(|(_, name)| name.as_str())
    }
}

/// Selects the positions of the logins of each account while it had this name.
pub(super) fn logins_under(name_key: &str) -> Sql {
    Sql::new(
        "SELECT l.position FROM account_names n CROSS JOIN logins l \
         WHERE n.name_key = ? AND l.user_id = n.user_id AND l.position > n.position AND NOT EXISTS (\
         SELECT 1 FROM account_names later WHERE later.user_id = n.user_id AND later.number > n.number \
         AND later.field = n.field AND later.position < l.position)",
    )
    .bind(name_key)
}

impl Search {
    /// Everyone in a realm who has or had this username, e-mail address or personal code, and is not erased.
    pub async fn former_owners(&self, realm: &RealmName, typed: &str) -> Result<Vec<UserId>, Error> {
        let sql = Sql::new("SELECT DISTINCT user_id || '' FROM account_names WHERE name_key = ? AND realm = ?");
        let sql = sql.bind(name_key(&self.log, typed)).bind(realm.as_str()).push(" ORDER BY 1 LIMIT ?");
        let id = |row: &Row| row.get::<&str>(0)?.parse().map_err(|_| Error::Format("a name has no owner".into()));
        self.database.fetch(sql.bind(MAX_OWNERS)).await?.iter().map(id).collect()
    }
}
