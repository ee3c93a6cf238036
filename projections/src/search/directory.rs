//! Finds people by what they belong to, and by part of a name.

use annalist_events::{
    Error, Event, EventKind, RealmName, UserId,
    change::Fields,
    store::{
        Log, RootKey, Transaction,
        sql::{Sql, Value},
    },
    user::UserEvent,
};

use super::{Entry, Search, Tables, members};

/// The types of event whose data these tables look at.
pub(super) const READS: [EventKind; 4] =
    [EventKind::UserCreated, EventKind::UserChanged, EventKind::GroupJoined, EventKind::GroupLeft];
/// Each column of `member_names`, and the field of a profile that fills it.
const NAMES: [(&str, &str); 5] = [
    ("username", "username"),
    ("email", "claims.email"),
    ("name", "claims.name"),
    ("given_name", "claims.given_name"),
    ("family_name", "claims.family_name"),
];
const UNIT_KEY_BYTES: usize = 12;
const GROUP: &str = "group";
const ORGANIZATION: &str = "organization";
const UNITS: [(&str, &str); 2] = [(GROUP, "groups"), (ORGANIZATION, "organizations")];

/// The accounts that meet all of these.
#[derive(Clone, Copy, Debug, Default)]
pub struct People<'a> {
    /// Part of a username, an e-mail address or a name.
    pub text: Option<&'a str>,
    pub group_id: Option<&'a str>,
    pub organization: Option<&'a str>,
    pub is_disabled: bool,
}

/// The form in which names are searched. PostgreSQL takes no NUL in text.
pub fn searchable(text: &str) -> String {
    use unicode_normalization::UnicodeNormalization;
    if text.is_ascii() && !text.contains('\0') {
        return text.to_ascii_lowercase();
    }
    text.chars()
        .filter(|c| *c != '\0')
        .flat_map(char::to_lowercase)
        .map(|c| if c == 'ς' { 'σ' } else { c })
        .nfc()
        .collect()
}

fn name_in(fields: &Fields, field: &str) -> Value {
    fields.get(field).and_then(|name| name.as_str()).map(searchable).into()
}

/// What a person belongs to is personal, and the pages of `memberships` may keep copies of its rows.
fn unit_key(log: &Log, unit: &str) -> String {
    log.keyed_hash(RootKey::Lookup, &["unit", unit]).0[..UNIT_KEY_BYTES].iter().map(|it| format!("{it:02x}")).collect()
}

fn name_columns() -> String {
    NAMES.map(|(column, _)| column).join(", ")
}

fn of_member(statement: String, entry: &Entry) -> Sql {
    members::key(entry).into_iter().fold(Sql::new(statement).push(" WHERE realm = ? AND id = ?"), Sql::bind)
}

/// A page's changes in order. Rows that follow each other are inserted together.
struct Changes<'a> {
    log: &'a Log,
    transaction: &'a mut Transaction,
    tables: Tables,
    names: Vec<[Value; 8]>,
    memberships: Vec<[Value; 4]>,
}

impl Changes<'_> {
    async fn flush(&mut self) -> Result<(), Error> {
        let (tables, keep) = (self.tables, "ON CONFLICT DO NOTHING");
        let names = format!("{tables}member_names (number, realm, id, {})", name_columns());
        self.transaction.insert(&names, std::mem::take(&mut self.names), keep).await?;
        let memberships = format!("{tables}memberships (user_id, kind, unit, realm)");
        self.transaction.insert(&memberships, std::mem::take(&mut self.memberships), keep).await.map(drop)
    }

    async fn run(&mut self, sql: Sql) -> Result<(), Error> {
        self.flush().await?;
        self.transaction.execute(sql).await.map(drop)
    }

    fn join(&mut self, entry: &Entry, kind: &str, unit: &str) {
        let [realm, id] = members::key(entry);
        self.memberships.push([id, kind.into(), unit_key(self.log, unit).into(), realm]);
    }

    fn join_listed(&mut self, entry: &Entry, fields: &Fields) {
        for (kind, field) in UNITS {
            let units = fields.get(field).and_then(|list| list.as_array()).into_iter().flatten();
            units.filter_map(|unit| unit.as_str()).for_each(|unit| self.join(entry, kind, unit));
        }
    }

    async fn leave(&mut self, entry: &Entry, kind: Option<&str>, unit: Option<&str>) -> Result<(), Error> {
        let [_, id] = members::key(entry);
        let sql = Sql::new(format!("DELETE FROM {}memberships WHERE user_id = ?", self.tables)).bind(id);
        let unit = unit.map(|unit| unit_key(self.log, unit));
        self.run(sql.maybe(" AND kind = ?", kind).maybe(" AND unit = ?", unit)).await
    }

    fn add_names(&mut self, entry: &Entry, [username, email, name, given, family]: [Value; 5]) {
        let [realm, id] = members::key(entry);
        self.names.push([entry.position.into(), realm, id, username, email, name, given, family]);
    }

    async fn empty_names(&mut self, entry: &Entry) -> Result<(), Error> {
        let emptied = NAMES.map(|(column, _)| format!("{column} = NULL")).join(", ");
        self.run(of_member(format!("UPDATE {}member_names SET realm = NULL, id = NULL, {emptied}", self.tables), entry))
            .await
    }

    async fn change_names(&mut self, entry: &Entry, after: &Fields) -> Result<(), Error> {
        self.flush().await?;
        let present = of_member(format!("SELECT {} FROM {}member_names", name_columns(), self.tables), entry);
        let Some(before) = self.transaction.fetch(present).await?.pop() else { return Ok(()) };
        let mut names = NAMES.map(|(_, field)| name_in(after, field));
        for (index, _) in NAMES.iter().enumerate().filter(|(_, (_, field))| !after.contains_key(*field)) {
            names[index] = before.get::<Option<&str>>(index)?.into();
        }
        self.empty_names(entry).await?;
        self.add_names(entry, names);
        Ok(())
    }

    async fn change(&mut self, entry: &Entry, after: &Fields) -> Result<(), Error> {
        if NAMES.iter().any(|(_, field)| after.contains_key(*field)) {
            self.change_names(entry, after).await?;
        }
        for (kind, _) in UNITS.into_iter().filter(|(_, field)| after.contains_key(*field)) {
            self.leave(entry, Some(kind), None).await?;
        }
        self.join_listed(entry, after);
        Ok(())
    }
}

pub(super) async fn record(
    log: &Log,
    transaction: &mut Transaction,
    tables: Tables,
    page: &[Entry],
) -> Result<(), Error> {
    let mut changes = Changes { log, transaction, tables, names: Vec::new(), memberships: Vec::new() };
    for entry in page {
        if matches!(entry.kind, EventKind::UserDeleted | EventKind::UserErased) {
            changes.leave(entry, None, None).await?;
            changes.empty_names(entry).await?;
        }
        let Some(Event::User(event)) = entry.event.as_deref() else { continue };
        match event {
            UserEvent::UserCreated { profile: Some(profile), .. } => {
                changes.add_names(entry, NAMES.map(|(_, field)| name_in(profile, field)));
                changes.join_listed(entry, profile);
            }
            UserEvent::UserChanged { change: Some(change), .. } => changes.change(entry, &change.after).await?,
            UserEvent::GroupJoined { group_id: Some(id), .. } => changes.join(entry, GROUP, id),
            UserEvent::GroupLeft { group_id: Some(id), .. } => changes.leave(entry, Some(GROUP), Some(id)).await?,
            _ => {}
        }
    }
    changes.flush().await
}

fn containing(text: &str) -> Sql {
    let escaped = searchable(text).replace('!', "!!").replace('%', "!%").replace('_', "!_");
    let one = |(column, _)| Sql::new(format!(" OR n.{column} LIKE ? ESCAPE '!'")).bind(format!("%{escaped}%"));
    NAMES.into_iter().map(one).fold(Sql::new(" AND (1 = 0"), Sql::append).push(")")
}

impl Search {
    /// Up to `limit` of a realm's users after an id, in the order of their ids. Deleted and erased ones are left out.
    pub async fn people(
        &self,
        realm: &RealmName,
        wanted: People<'_>,
        after: Option<UserId>,
        limit: u64,
    ) -> Result<Vec<UserId>, Error> {
        let mut units = [(GROUP, wanted.group_id), (ORGANIZATION, wanted.organization)]
            .into_iter()
            .filter_map(|(kind, unit)| Some((kind, unit_key(&self.log, unit?))));
        // The narrowest table leads, and the others are probed.
        let (mut sql, id) = match (units.next(), wanted.text) {
            (Some((kind, unit)), text) => {
                let sql =
                    Sql::new("SELECT m.user_id FROM memberships m WHERE m.kind = ? AND m.unit = ? AND m.realm = ?");
                let named = text.map(|text| {
                    Sql::new(" AND EXISTS (SELECT 1 FROM member_names n WHERE n.realm = m.realm AND n.id = m.user_id")
                        .append(containing(text))
                        .push(")")
                });
                (sql.bind(kind).bind(unit).bind(realm.as_str()).append(named.unwrap_or_default()), "m.user_id")
            }
            (None, Some(text)) => {
                let sql = Sql::new("SELECT n.id FROM member_names n WHERE n.realm = ?").bind(realm.as_str());
                (sql.append(containing(text)), "n.id")
            }
            (None, None) => (Sql::new("SELECT a.id FROM members a WHERE a.realm = ?").bind(realm.as_str()), "a.id"),
        };
        for (kind, unit) in units {
            let also =
                format!(" AND EXISTS (SELECT 1 FROM memberships WHERE user_id = {id} AND kind = ? AND unit = ?)");
            sql = sql.append(Sql::new(also).bind(kind).bind(unit));
        }
        if wanted.is_disabled {
            let also =
                format!(" AND EXISTS (SELECT 1 FROM members d WHERE d.realm = ? AND d.id = {id} AND disabled = 1)");
            sql = sql.append(Sql::new(also).bind(realm.as_str()));
        }
        let page = Sql::new(format!(" AND {id} > ? ORDER BY {id} LIMIT ?"));
        let sql = sql.append(page.bind(after.map(|id| id.to_string()).unwrap_or_default()).bind(limit));
        self.database.fetch(sql).await?.iter().map(members::id).collect()
    }
}
