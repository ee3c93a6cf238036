//! Reads all of a directory's people and groups, or fails.

use std::collections::{BTreeSet, HashMap};

use annalist_events::{Time, change::Fields};
use annalist_projections::login_name::canonical;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::{
    authn::ldap::{Directory, STANDING},
    domain::{
        contact::{EMAIL, EMAIL_VERIFIED},
        provisioning::{Account, Statement},
        user::STANDARD_CLAIMS,
    },
    outbound::ldap::{Connection, Entry},
};

const NAME: &str = "cn";
const MEMBER_UID: &str = "memberUid";

#[derive(Serialize, JsonSchema)]
pub struct Trouble {
    pub dn: String,
    pub reason: String,
}

pub struct Person {
    pub dn: String,
    pub statement: Statement,
    /// Places in the list of groups, with those that come through others.
    pub groups: Vec<usize>,
}

pub struct Group {
    pub dn: String,
    pub id: String,
    pub name: String,
}

#[derive(Default)]
pub struct Reading {
    pub people: Vec<Person>,
    pub groups: Vec<Group>,
    pub troubles: Vec<Trouble>,
}

/// Servers keep a member's name as it was typed. `uniqueMember` may end in a bit string.
fn comparable(dn: &str) -> String {
    let dn = dn.rsplit_once("#'").filter(|(_, bits)| bits.ends_with("'B")).map_or(dn, |(dn, _)| dn);
    let mut parts = String::with_capacity(dn.len());
    for part in dn.split_inclusive([',', '=']) {
        parts.push_str(if parts.ends_with("\\,") { part } else { part.trim_start() });
    }
    parts.to_lowercase()
}

pub fn person(directory: &Directory<'_>, entry: &Entry, now: Time) -> Result<Statement, String> {
    let schema = &directory.schema;
    let lacks = |attribute: &str| format!("it has no {attribute} that bind_dn may read");
    let external_id = directory.id_of(entry).ok_or_else(|| lacks(schema.id))?;
    let username = entry.text(schema.username).ok_or_else(|| lacks(schema.username))?.to_owned();
    let disabled = directory.is_disabled(entry, now).ok_or_else(|| lacks(STANDING[0]))?;
    let claim = |(claim, attribute): (&&str, &&str)| {
        let values: Vec<&str> = entry.texts(attribute).collect();
        let value = match values.as_slice() {
            [] if *claim == "name" => entry.text(NAME).into(),
            [_, _, ..] if !STANDARD_CLAIMS.contains(claim) => BTreeSet::from_iter(values).into_iter().collect(),
            other => Value::from(other.first().copied()),
        };
        ((*claim).to_owned(), value)
    };
    let mut claims: Fields = schema.claims.iter().map(claim).collect();
    if claims.get(EMAIL).is_some_and(Value::is_string) {
        claims.insert(EMAIL_VERIFIED.to_owned(), true.into());
    }
    let account = Some(Account { username, claims, ..Account::default() });
    Ok(Statement { external_id, account, disabled, ..Statement::default() })
}

pub fn attributes_of_people<'a>(Directory { schema, .. }: &Directory<'a>) -> Vec<&'a str> {
    [schema.id, schema.username, NAME].into_iter().chain(STANDING).chain(schema.claims.values().copied()).collect()
}

impl Reading {
    async fn read_groups(
        &mut self,
        directory: &Directory<'_>,
        connection: &mut Connection,
        base: &str,
    ) -> Result<(), String> {
        let (schema, mut entries) = (&directory.schema, Vec::new());
        let attributes: Vec<&str> =
            [schema.id, NAME, MEMBER_UID].into_iter().chain(schema.members.iter().copied()).collect();
        let take = |entry| {
            entries.push(entry);
            true
        };
        connection.search(base, schema.groups_filter, &attributes, take).await?;
        let (mut by_dn, mut by_username) = (HashMap::<String, Vec<usize>>::new(), HashMap::<String, Vec<usize>>::new());
        for mut entry in entries {
            connection.complete(&mut entry).await?;
            let Some((id, name)) = directory.id_of(&entry).zip(entry.text(NAME)) else {
                let reason = format!("it has no {} or no {NAME} that bind_dn may read", schema.id);
                self.troubles.push(Trouble { dn: entry.dn, reason });
                continue;
            };
            let place = self.groups.len();
            for member in schema.members.iter().flat_map(|attribute| entry.texts(attribute)) {
                by_dn.entry(comparable(member)).or_default().push(place);
            }
            entry.texts(MEMBER_UID).for_each(|name| by_username.entry(canonical(name)).or_default().push(place));
            let name = format!("{}{name}", directory.settings.group_prefix.as_deref().unwrap_or_default());
            self.groups.push(Group { dn: entry.dn, id, name });
        }
        let parents: Vec<&[usize]> =
            self.groups.iter().map(|group| by_dn.get(&comparable(&group.dn)).map_or(&[][..], Vec::as_slice)).collect();
        for person in &mut self.people {
            let named = person.statement.account.as_ref().and_then(|it| by_username.get(&canonical(&it.username)));
            let mut open: Vec<usize> =
                by_dn.get(&comparable(&person.dn)).into_iter().chain(named).flatten().copied().collect();
            let mut held = BTreeSet::new();
            while let Some(place) = open.pop() {
                if held.insert(place) {
                    open.extend(parents[place]);
                }
            }
            person.groups = held.into_iter().collect();
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }

    pub async fn of(directory: &Directory<'_>, connection: &mut Connection, now: Time) -> Result<Self, String> {
        let (settings, mut reading) = (directory.settings, Self::default());
        let take = |entry: Entry| {
            match person(directory, &entry, now) {
                Ok(statement) => reading.people.push(Person { dn: entry.dn, statement, groups: Vec::new() }),
                Err(reason) => reading.troubles.push(Trouble { dn: entry.dn, reason }),
            }
            true
        };
        let attributes = attributes_of_people(directory);
        let people = connection.search(&settings.users_base, directory.schema.users_filter, &attributes, take);
        people.await.map_err(|why| format!("users_base: {why}"))?;
        if let Some(base) = &settings.groups_base {
            reading.read_groups(directory, connection, base).await.map_err(|why| format!("groups_base: {why}"))?;
        }
        Ok(reading)
    }
}
