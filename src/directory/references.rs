//! The users and groups that a document names. People write names, and the log keeps ids: no username may be in it in
//! clear, and an id cannot pass to whoever takes a name next.

use annalist_events::{UserId, change::Fields};
use annalist_projections::realm::Realm;
use serde_json::Value;

use super::people;
use crate::{
    domain::{Refusal, ValidationError, assignment::MAX_ASSIGNED, group},
    runtime::{LiveRealm, Store},
};

pub const USERS: &str = "assigned_users";
const GROUP_LISTS: [&str; 3] = ["groups", "assigned_groups", "parents"];

/// The lists of a user, a group, a client or an API that have one of these names, those of single scopes included.
fn lists<'a>(document: &'a mut Fields, names: &[&'static str]) -> Vec<(&'static str, &'a mut Vec<Value>)> {
    let mut found = Vec::new();
    for (field, value) in document {
        match (names.iter().find(|name| *name == field), value) {
            (Some(name), Value::Array(items)) => found.push((*name, items)),
            (None, Value::Object(scopes)) if field == "restricted_scopes" => {
                found.extend(scopes.values_mut().filter_map(Value::as_object_mut).flat_map(|it| lists(it, names)));
            }
            _ => {}
        }
    }
    found
}

/// What is not text is left for the document's parser to refuse.
fn texts<'a>(document: &'a mut Fields, names: &[&'static str]) -> Vec<(&'static str, &'a mut String)> {
    let items =
        lists(document, names).into_iter().flat_map(|(field, items)| items.iter_mut().map(move |it| (field, it)));
    items.filter_map(|(field, item)| if let Value::String(text) = item { Some((field, text)) } else { None }).collect()
}

pub fn users_in(document: &mut Fields) -> Result<Vec<&mut String>, ValidationError> {
    let named: Vec<_> = texts(document, &[USERS]).into_iter().map(|(_, name)| name).collect();
    ValidationError::unless(
        named.len() <= MAX_ASSIGNED,
        USERS,
        format_args!("may list {MAX_ASSIGNED} users; use a group"),
    )?;
    Ok(named)
}

/// Each with the field that it is in.
pub fn groups_in(document: &mut Fields) -> Vec<(&'static str, &mut String)> {
    texts(document, &GROUP_LISTS)
}

/// Gives a document as people read it: with the names of its groups, and without those that are deleted.
pub fn show_groups(realm: &Realm, document: &mut Fields) {
    for (_, items) in lists(document, &GROUP_LISTS) {
        *items = items.iter().filter_map(|id| realm.group_ids.name_of(id.as_str()?)).map(Value::from).collect();
    }
}

/// Puts ids in place of the names of groups, and the groups that are new into the realm as it is wanted.
pub fn identify_groups(wanted: &mut Realm, document: &mut Fields) -> Result<(), ValidationError> {
    groups_in(document).into_iter().try_for_each(|(field, name)| group::named(wanted, field, name).map(|id| *name = id))
}

/// It stands in for a user who was gone before a file first named them.
pub const NOBODY: UserId = UserId(uuid::Uuid::nil());

pub fn unknown_user(typed: &str) -> ValidationError {
    ValidationError::unknown(USERS, "user with the id or username", typed, [])
}

pub async fn find_user(
    store: &Store,
    realm: &LiveRealm,
    typed: &str,
) -> Result<Result<Option<UserId>, Refusal>, annalist_events::Error> {
    if typed.parse() == Ok(NOBODY) {
        return Ok(Ok(Some(NOBODY)));
    }
    Ok(match people::resolve(store, realm, typed).await? {
        people::Resolved::Claimant(_) => Ok(None),
        resolved => resolved.found().map(|person| person.map(|person| person.id)),
    })
}

/// Puts ids in place of the names of users.
pub async fn identify_users(
    store: &Store,
    realm: &LiveRealm,
    document: &mut Fields,
) -> Result<Result<(), Refusal>, annalist_events::Error> {
    let named = match users_in(document) {
        Ok(named) => named,
        Err(invalid) => return Ok(Err(invalid.into())),
    };
    for name in named {
        match find_user(store, realm, name).await? {
            Ok(Some(id)) => *name = id.to_string(),
            Ok(None) => return Ok(Err(unknown_user(name).into())),
            Err(refusal) => return Ok(Err(refusal)),
        }
    }
    Ok(Ok(()))
}
