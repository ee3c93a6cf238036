//! Reads JSON: one user on each line, a list of users, or a realm export.

use std::{collections::HashSet, fmt};

use annalist_events::change::Fields;
use serde::{
    Deserialize, Deserializer,
    de::{IgnoredAny, MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

use super::{
    Contents, Fault, Lines,
    columns::{self, Columns, trimmed},
    keycloak,
};
use crate::{admin::import::Row, domain::ValidationError};

/// A realm export's parts that bear on users. One that was put together by hand may have `users` more than once.
#[derive(Default)]
struct Export<'a> {
    has_realm: bool,
    users: Option<Vec<&'a RawValue>>,
    realm_parts: keycloak::RealmParts,
}

impl<'a> Visitor<'a> for Export<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some(name) = members.next_key::<String>()? {
            match name.as_str() {
                "realm" => self.has_realm = members.next_value::<Option<String>>()?.is_some(),
                "users" => {
                    if let Some(users) = members.next_value::<Option<Vec<&RawValue>>>()? {
                        self.users.get_or_insert_default().extend(users);
                    }
                }
                "federatedUsers" => {
                    self.realm_parts.federated_users +=
                        members.next_value::<Option<Vec<IgnoredAny>>>()?.map_or(0, |all| all.len());
                }
                "groups" => self.realm_parts.groups = members.next_value()?,
                _ => _ = members.next_value::<IgnoredAny>()?,
            }
        }
        Ok(self)
    }
}

impl<'a> Deserialize<'a> for Export<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

/// serde's own message may quote the text, which may be a hash.
fn unreadable(error: &serde_json::Error) -> String {
    match error.is_eof() {
        true => "the JSON ends too early".into(),
        false => format!("this is not the JSON that is expected, at column {}", error.column()),
    }
}

fn row(mut object: Fields, columns: &Columns) -> Result<Row, ValidationError> {
    let is_export = object.contains_key("realm") && object.contains_key("users");
    ValidationError::unless(!is_export, "realm", "is one of a list of realms; export one realm to a file of its own")?;
    let nested = match object.remove("claims") {
        Some(Value::Object(claims)) => claims,
        None | Some(Value::Null) => Fields::new(),
        Some(_) => return Err(ValidationError::new("claims", "must be an object")),
    };
    let (mut row, mut seen) = (Row::default(), HashSet::new());
    for (key, value) in object.into_iter().chain(nested) {
        let column = columns.require(&key)?;
        ValidationError::unless(seen.insert(column), column, "is given twice")?;
        columns::fill(&mut row, column, value)?;
    }
    Ok(row)
}

fn add(contents: &mut Contents, line: usize, json: &str, columns: &Columns) {
    match serde_json::from_str(json) {
        Ok(object) => contents.add(line, row(object, columns)),
        Err(error) => contents.faults.push(Fault::new(line, unreadable(&error))),
    }
}

pub(super) fn read(text: &str, columns: &Columns, contents: &mut Contents) -> Result<(), Fault> {
    let (mut lines, start) = (Lines::of(text), text.trim_start());
    let whole = |error: serde_json::Error| Fault::new(error.line(), unreadable(&error));
    if start.starts_with('[') {
        for user in serde_json::from_str::<Vec<&RawValue>>(text).map_err(whole)? {
            add(contents, lines.start_of(user.get()), user.get(), columns);
        }
        return Ok(());
    }
    match serde_json::from_str::<Export>(text) {
        Ok(Export { users: Some(users), realm_parts, .. }) => {
            let users = users.iter().map(|user| (lines.start_of(user.get()), user.get()));
            keycloak::read(users, &realm_parts, columns, contents);
        }
        Ok(Export { realm_parts, .. }) if realm_parts.federated_users > 0 => {
            return Err(Fault::new(1, "this export has only federated users, who live in a directory such as LDAP"));
        }
        Ok(Export { has_realm: true, .. }) => {
            return Err(Fault::new(1, "this realm export has no users; export it with --users realm_file"));
        }
        Ok(_) => add(contents, lines.start_of(start), start, columns),
        Err(error) if start.lines().next().map(trimmed) == Some("{") => return Err(whole(error)),
        Err(_) => {
            for (line, json) in (1..).zip(text.lines().map(trimmed)).filter(|(_, json)| !json.is_empty()) {
                add(contents, line, json, columns);
            }
        }
    }
    Ok(())
}
