//! Changes one membership or one assignment, so that two administrators never overwrite each other.

use std::sync::Arc;

use annalist_events::{ClientUid, Envelope, Time, UserId, change::Fields, client::Assignee};
use annalist_projections::{State, realm::Realm};
use serde_json::json;

use super::{Problem, realms};
use crate::{
    actors::{
        client::SetAssignment,
        user::{JoinGroup, LeaveGroup, SetRole},
    },
    directory::groups,
    domain::{Refusal, assignment, group},
    runtime::{LiveRealm, Store},
};

/// Whom a route names.
#[derive(Clone)]
pub enum Whom {
    User(UserId),
    /// By name.
    Group(String),
    Role(String),
}

fn naming(group: &str) -> Fields {
    Fields::from_iter([("groups".to_owned(), json!([group]))])
}

/// Adding to a group creates it, but taking from one that is not there is a mistake in its name.
fn existing(realm: &LiveRealm, name: &str) -> Result<String, Problem> {
    let found = realm.state.groups.contains_key(name).then(|| realm.state.group_ids.id_for(name));
    found.ok_or_else(|| Problem::not_found("such name among the realm's groups"))
}

pub async fn join(
    store: &Store,
    envelope: &Envelope,
    id: UserId,
    name: &str,
    expires_at: Option<Time>,
) -> Result<(), Problem> {
    let join = |realm, _| JoinGroup { realm, group_name: name.to_owned(), expires_at };
    Ok(groups::send(store, envelope, &id, &naming(name), join).await??)
}

pub async fn leave(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    id: UserId,
    name: &str,
) -> Result<(), Problem> {
    let group = existing(realm, name)?;
    let leave = |realm, _| LeaveGroup { realm, group_id: group.clone() };
    Ok(groups::send(store, envelope, &id, &Fields::new(), leave).await??)
}

fn existing_role(realm: &LiveRealm, key: &str) -> Result<(), Problem> {
    realm.state.roles.get(key).map(drop).ok_or_else(|| Problem::not_found("such name among the realm's roles"))
}

pub async fn set_role(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    id: UserId,
    command: SetRole,
) -> Result<(), Problem> {
    existing_role(realm, &command.role)?;
    Ok(store.actors.send(&id, envelope.clone(), command).await??)
}

/// One assignment, given or withdrawn.
#[derive(Clone)]
pub struct Change {
    pub whom: Whom,
    pub is_assigned: bool,
}

impl Change {
    /// The group that it creates if there is none.
    fn named_group(&self, realm: &LiveRealm) -> Result<Option<String>, Problem> {
        match &self.whom {
            Whom::Group(name) if self.is_assigned => Ok(Some(name.clone())),
            Whom::Group(name) => existing(realm, name).map(|_| None),
            Whom::Role(key) => existing_role(realm, key).map(|()| None),
            Whom::User(_) => Ok(None),
        }
    }

    fn assignee(&self, realm: &Realm) -> Assignee {
        match &self.whom {
            Whom::User(id) => Assignee::UserId(id.to_string()),
            Whom::Group(name) => Assignee::GroupId(realm.group_ids.id_for(name)),
            Whom::Role(key) => Assignee::Role(key.clone()),
        }
    }

    pub async fn at_client(
        self,
        store: &Store,
        realm: &LiveRealm,
        envelope: &Envelope,
        uid: ClientUid,
    ) -> Result<(), Problem> {
        let named = self.named_group(realm)?.map(|name| naming(&name)).unwrap_or_default();
        let set = |realm: Arc<State<Realm>>, _| SetAssignment {
            assignee: self.assignee(&realm),
            is_assigned: self.is_assigned,
        };
        Ok(groups::send(store, envelope, &uid, &named, set).await??)
    }

    pub async fn at_api(
        self,
        store: &Store,
        realm: &LiveRealm,
        envelope: &Envelope,
        api: String,
    ) -> Result<(), Problem> {
        let named = self.named_group(realm)?;
        let edit = move |realm: &mut Realm, _| {
            named.iter().try_for_each(|name| group::named(realm, "group", name).map(drop))?;
            let before = realm.apis.get(&api).ok_or(Refusal::NotFound)?;
            let changed = assignment::change(before, &self.assignee(realm), self.is_assigned)?;
            realm.apis.insert(api.clone(), changed);
            Ok(())
        };
        realms::edit(store, &realm.name, envelope, edit).await
    }
}
