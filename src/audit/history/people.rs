//! Finds the person that a search names, and names the people in its answer.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{Error, Principal, RealmName, UserId};
use annalist_projections::{States, search::Filter, user::User};
use serde::Serialize;
use serde_json::Value;

use super::QueryError::{self, Invalid, NotFound};
use crate::{directory::people, runtime::Store};

/// Further people in one answer go by their ids.
const MAX_NAMED: usize = 20_000;

pub(super) struct People<'a> {
    pub(super) store: &'a Store,
    /// Those that are searched.
    pub(super) realms: &'a [RealmName],
    /// Where else a name may be looked up, since administrators act outside their own realm.
    pub(super) known_realms: &'a [RealmName],
}

fn only_one(typed: &str, found: &[UserId]) -> Result<Option<UserId>, QueryError> {
    match found {
        [] | [_] => Ok(found.first().copied()),
        _ => {
            let ids = found.iter().map(UserId::to_string).collect::<Vec<_>>().join(", ");
            Err(Invalid(format!("several people have or had the name {typed:?}; give one of their ids: {ids}")))
        }
    }
}

impl People<'_> {
    async fn holders(&self, realms: &[RealmName], typed: &str) -> Result<Vec<UserId>, QueryError> {
        let (live, mut found) = (self.store.realms.current().await?, Vec::new());
        for realm in realms.iter().filter_map(|realm| live.named(realm)) {
            found.extend(people::resolve(self.store, realm, typed).await?.found()?.map(|user| user.id));
        }
        Ok(found)
    }

    /// That an id is somebody's is told only to a caller who knows their realm, or can see that they acted.
    async fn may_know(&self, user: &User) -> Result<bool, Error> {
        if self.realms.contains(&user.realm) || self.known_realms.contains(&user.realm) {
            return Ok(true);
        }
        for realm in self.realms {
            let acts =
                Filter { realm: Some(realm.clone()), actor: Some(Principal::User(user.id)), ..Filter::default() };
            if !self.store.search.positions(&acts, 0, 1).await?.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whoever has this id, or has this name or `sub` now in a realm that is searched.
    pub(super) async fn present(&self, typed: &str) -> Result<Option<UserId>, QueryError> {
        if let Ok(id) = typed.parse::<UserId>()
            && let Some(user) = self.store.states.get::<User>(&id).await?
            && self.may_know(&user).await?
        {
            return Ok(Some(id));
        }
        match self.holders(self.realms, typed).await?.as_slice() {
            [_, _, ..] => Err(Invalid(format!("several realms have a user named {typed:?}; name the realm too"))),
            found => Ok(found.first().copied()),
        }
    }

    /// Failing that, whoever once had the name, or has it in another realm.
    pub(super) async fn find(&self, typed: &str) -> Result<UserId, QueryError> {
        if let Some(id) = self.present(typed).await? {
            return Ok(id);
        }
        let mut found = Vec::new();
        for realm in self.realms {
            found.extend(self.store.search.former_owners(realm, typed).await?);
        }
        if found.is_empty() {
            found = self.holders(self.known_realms, typed).await?;
        }
        let nobody = || NotFound(format!("no user has the name or id {typed:?}; an erased user is found by id"));
        only_one(typed, &found)?.ok_or_else(nobody)
    }
}

/// The people that a row of an answer is about, or that acted in it.
fn people_in(row: &Value) -> impl Iterator<Item = UserId> {
    let actors = [&row["actor"], &row["by"]["actor"], &row["granted_by"], &row["assignee"], &row["data"]["assignee"]]
        .map(|actor| actor.as_str()?.strip_prefix("user:"));
    let subjects = [&row["user_id"], &row["user"], &row["data"]["holder"]].map(Value::as_str);
    actors.into_iter().chain(subjects).flatten().filter_map(|id| id.parse().ok())
}

/// What an answer says of the people in its rows.
#[derive(Default, Serialize)]
pub struct Names {
    /// As they are today.
    usernames: BTreeMap<UserId, String>,
    /// Those of them whose accounts are removed. Somebody else may have their names now.
    deleted_users: Vec<UserId>,
}

/// Only of those who live in one of these realms.
pub async fn names<'a>(
    states: &States,
    realms: &[RealmName],
    rows: impl IntoIterator<Item = &'a Value>,
) -> Result<Names, Error> {
    let ids: BTreeSet<UserId> = rows.into_iter().flat_map(people_in).collect();
    let users = states.get_all::<User>(&Vec::from_iter(ids.into_iter().take(MAX_NAMED))).await?.into_iter().flatten();
    let mut names = Names::default();
    for user in users.filter(|user| !user.profile.username.is_empty() && realms.contains(&user.realm)) {
        names.usernames.insert(user.id, user.profile.username.clone());
        names.deleted_users.extend(user.deleted.then_some(user.id));
    }
    Ok(names)
}
