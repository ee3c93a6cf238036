//! Which users a realm has, and which of its accounts nobody uses.

use annalist_events::{
    Error, EventKind, RealmName, Time, UserId, clock,
    store::{
        Transaction,
        sql::{Row, Sql, Value},
    },
};

use super::{Entry, Filter, Listing, Search, Tables};

#[derive(Clone, Debug, PartialEq)]
pub struct Dormant {
    pub user_id: UserId,
    pub created_at: Time,
    /// `None` if they never signed in.
    pub last_login: Option<Time>,
    pub disabled: bool,
}

pub(super) fn key(entry: &Entry) -> [Value; 2] {
    let realm = entry.envelope.realm.as_ref().map_or("", RealmName::as_str);
    [realm.into(), entry.stream.id::<String>().into()]
}

/// An id is never used again, so all of a page's creations can go first, in one statement.
pub(super) async fn record(transaction: &mut Transaction, tables: Tables, page: &[Entry]) -> Result<(), Error> {
    let (mut created, mut changes) = (Vec::new(), Vec::new());
    for entry in page {
        let change = match entry.kind {
            EventKind::UserCreated => {
                let [realm, id] = key(entry);
                created.push([realm, id, entry.time.into(), 0_i64.into()]);
                continue;
            }
            EventKind::UserDisabled => format!("UPDATE {tables}members SET disabled = 1"),
            EventKind::UserEnabled => format!("UPDATE {tables}members SET disabled = 0"),
            EventKind::UserDeleted | EventKind::UserErased => format!("DELETE FROM {tables}members"),
            _ => continue,
        };
        let change = Sql::new(change).push(" WHERE realm = ? AND id = ?");
        changes.push(key(entry).into_iter().fold(change, Sql::bind));
    }
    let target = format!("{tables}members (realm, id, created_at, disabled)");
    transaction.insert(&target, created, "ON CONFLICT DO NOTHING").await?;
    for change in changes {
        transaction.execute(change).await?;
    }
    Ok(())
}

pub(super) fn id(row: &Row) -> Result<UserId, Error> {
    row.get::<&str>(0)?.parse().map_err(|_| Error::Format("the table of members has a malformed id".into()))
}

fn page(select: Sql, realm: &RealmName, after: Option<UserId>, limit: u64) -> Sql {
    let sql = select.push(" realm = ? AND id > ? ORDER BY id LIMIT ?").bind(realm.as_str());
    sql.bind(after.map(|id| id.to_string()).unwrap_or_default()).bind(limit)
}

impl Search {
    /// Deleted and erased ones are left out.
    pub async fn count_people(&self, realm: &RealmName) -> Result<u64, Error> {
        let sql = Sql::new("SELECT COUNT(*) FROM members WHERE realm = ?").bind(realm.as_str());
        self.database.fetch(sql).await?.first().map_or(Ok(0), |row| row.count(0))
    }

    /// Up to `limit` of them in the order of their ids, less the first `offset`.
    pub async fn people_from(&self, realm: &RealmName, offset: u64, limit: u64) -> Result<Vec<UserId>, Error> {
        let sql = page(Sql::new("SELECT id FROM members WHERE"), realm, None, limit).push(" OFFSET ?").bind(offset);
        self.database.fetch(sql).await?.iter().map(id).collect()
    }

    /// Up to `limit` users after an id who have a matching event, oldest first, deleted and erased ones too. It sorts
    /// all that match, so it is for rare events.
    pub async fn users_in(&self, filter: &Filter, after: Option<UserId>, limit: u64) -> Result<Vec<UserId>, Error> {
        // As an expression, so that the planner does not read the whole index of users for its order.
        let sql = Sql::new("SELECT DISTINCT user_id || ''")
            .append(self.narrow(Listing::Events, filter).await?.unordered())
            .push(" AND user_id || '' > ? ORDER BY 1 LIMIT ?")
            .bind(after.map(|id| id.to_string()).unwrap_or_default())
            .bind(limit);
        self.database.fetch(sql).await?.iter().map(id).collect()
    }

    /// Up to `limit` accounts after an id that have not signed in since a time, oldest first.
    pub async fn dormant(
        &self,
        realm: &RealmName,
        since: Time,
        after: Option<UserId>,
        limit: u64,
    ) -> Result<Vec<Dormant>, Error> {
        let select = Sql::new(
            "SELECT id, created_at, time, disabled FROM members LEFT JOIN last_logins ON user_id = id \
             WHERE (time IS NULL OR time < ?) AND",
        );
        let dormant = |row: &Row| {
            Ok(Dormant {
                user_id: id(row)?,
                created_at: clock::from_micros(row.get(1)?),
                last_login: row.get::<Option<i64>>(2)?.map(clock::from_micros),
                disabled: row.count(3)? != 0,
            })
        };
        self.database.fetch(page(select.bind(since), realm, after, limit)).await?.iter().map(dormant).collect()
    }
}
