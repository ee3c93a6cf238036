//! Groups. A change of one member reads and writes that member alone, however large the group.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{Digest, Error as LogError, UserId, store::Append};
use annalist_projections::{
    Entity,
    realm::{GroupSettings, Realm},
    search::People,
    user::User,
};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use super::{
    Error, Service, check_version,
    patch::{self, Operation, Verb},
    query::Query,
    schema::Kind,
};
use crate::{
    actors,
    directory::{Problem, ProblemKind, groups::MAX_ATTEMPTS, realms},
    domain::{Refusal, ValidationError, group},
};

const MEMBERS: &str = "members";
const MEMBER_ID: &str = "members.value";
const AT_ONCE: usize = 1000;

/// A group's own id may have any character.
pub(super) fn scim_id(id: &str) -> String {
    URL_SAFE_NO_PAD.encode(id)
}

fn settings_of<'a>(realm: &'a Realm, id: &str) -> Option<&'a GroupSettings> {
    realm.groups.get(&realm.group_ids.get(id).filter(|group| group.deleted_at.is_none())?.name)
}

fn writable(settings: &GroupSettings) -> Value {
    json!({ "displayName": settings.name, "externalId": settings.external_id })
}

impl Service<'_> {
    /// As it is now, which after a change is not as the request found it.
    async fn current_realm(&self) -> Result<std::sync::Arc<annalist_projections::State<Realm>>, LogError> {
        self.runtime.states.get::<Realm>(&self.realm.name).await?.ok_or(LogError::Busy)
    }

    pub(super) fn group_id(&self, scim_id: &str) -> Result<String, Error> {
        let id = URL_SAFE_NO_PAD.decode(scim_id).ok().and_then(|bytes| String::from_utf8(bytes).ok());
        Ok(id
            .filter(|id| settings_of(&self.realm.state, id).is_some())
            .ok_or_else(|| Problem::not_found("such group"))?)
    }

    fn check_not_a_directorys(&self, id: &str) -> Result<(), Problem> {
        let realm = &self.realm.state;
        match settings_of(realm, id).and_then(|it| realm.directory_of(it.external_id.as_deref()?.split_once('/')?.0)) {
            Some(_) => Err(Problem::new(ProblemKind::Forbidden, "this group comes from a directory")),
            None => Ok(()),
        }
    }

    /// Those of these people who are members.
    async fn members_among(&self, realm: &Realm, id: &str, people: &[UserId]) -> Result<Vec<UserId>, LogError> {
        let users = self.runtime.states.get_all::<User>(people).await?.into_iter().flatten();
        let is_member =
            |user: &User| self.is_ours(user) && group::ids_of(realm, user, self.runtime.now()).any(|own| own == id);
        Ok(users.filter(|user| is_member(user)).map(|user| user.id).collect())
    }

    async fn members(&self, realm: &Realm, id: &str) -> Result<Vec<UserId>, Error> {
        self.runtime.projector.wait().await?;
        let (wanted, mut members, mut after) = (People { group_id: Some(id), ..People::default() }, Vec::new(), None);
        loop {
            let ids = self.runtime.search.people(&self.realm.name, wanted, after, AT_ONCE as u64).await?;
            members.extend(self.members_among(realm, id, &ids).await?);
            if ids.len() < AT_ONCE {
                return Ok(members);
            }
            after = ids.last().copied();
        }
    }

    fn member(&self, id: UserId) -> Value {
        json!({ "value": id, "$ref": self.location(Kind::User, &id.to_string()) })
    }

    fn bare_group(&self, realm: &Realm, settings: &GroupSettings) -> Value {
        let (mut resource, id) = (writable(settings), scim_id(&realm.group_ids.id_for(&settings.name)));
        resource["meta"] = json!({ "resourceType": "Group", "location": self.location(Kind::Group, &id) });
        resource["id"] = id.into();
        resource
    }

    /// Only with its members does it have a version, since that depends on them.
    pub(super) async fn group_resource(&self, id: &str, with_members: bool) -> Result<Value, Error> {
        let realm = self.current_realm().await?;
        let mut resource =
            self.bare_group(&realm, settings_of(&realm, id).ok_or_else(|| Problem::not_found("such group"))?);
        if with_members {
            resource[MEMBERS] = self.members(&realm, id).await?.into_iter().map(|id| self.member(id)).collect();
            let digest = Digest::of(&[resource.to_string().as_bytes()]);
            resource["meta"]["version"] = format!("W/\"{}\"", hex::encode(&digest.0[..12])).into();
        }
        Ok(resource)
    }

    pub(super) async fn list_groups(&self, query: &Query) -> Result<(usize, Vec<Value>), Error> {
        let realm = &self.realm.state;
        // A filter sees only the members that it names, which is all that `eq` needs.
        let mut named = BTreeMap::<String, Vec<Value>>::new();
        for comparison in
            query.filter.iter().flat_map(|filter| filter.comparisons()).filter(|it| it.path.starts_with(MEMBERS))
        {
            if !comparison.is_equality() || ![MEMBERS, MEMBER_ID].contains(&comparison.path.as_str()) {
                return Err(Error::bad("invalidFilter", "members can be compared only by their value, with eq"));
            }
            if let Some(user) = self.find_user(&comparison.value).await? {
                for id in group::ids_of(realm, &user, self.runtime.now()) {
                    named.entry(id.clone()).or_default().push(self.member(user.id));
                }
            }
        }
        let called = query.filter.as_ref().and_then(|filter| filter.fixes("displayName")).map(str::to_lowercase);
        let mut ids = Vec::new();
        for (name, id) in realm
            .group_ids
            .live()
            .filter(|(name, _)| called.as_ref().is_none_or(|called| name.to_lowercase() == *called))
        {
            let matches = |settings| {
                let mut resource = self.bare_group(realm, settings);
                resource[MEMBERS] = named.get(id).cloned().into();
                query.matches(&resource)
            };
            ids.extend((query.filter.is_none() || realm.groups.get(name).is_some_and(matches)).then_some(id));
        }
        ids.sort_unstable();
        let mut page = Vec::new();
        for id in ids.iter().skip(query.offset).take(query.count) {
            page.push(self.group_resource(id, query.shows(MEMBERS)).await?);
        }
        Ok((ids.len(), page))
    }

    /// For each person whom the operations bear on, whether they are to be a member.
    async fn memberships(
        &self,
        id: Option<&str>,
        operations: &[Operation],
        replaces: bool,
    ) -> Result<BTreeMap<UserId, bool>, Error> {
        let (mut wanted, mut empties) = (BTreeMap::new(), replaces);
        for Operation { verb, filter, value, chain } in operations.iter().filter(|it| it.is_of(MEMBERS)) {
            let listed =
                value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().filter(|it| !it.is_null());
            let listed: Vec<&str> = listed.map(|member| member["value"].as_str().unwrap_or_default()).collect();
            let chosen = filter.as_ref().map(|filter| filter.choices(MEMBER_ID));
            let leaving = match (verb, chosen) {
                _ if chain.len() > 1 => {
                    return Err(Error::bad("mutability", "a member can be added or removed, but not changed"));
                }
                (_, Some(None)) => {
                    return Err(Error::bad("invalidFilter", "members can be chosen only by their value, with eq"));
                }
                (Verb::Add, _) => Vec::new(),
                (_, Some(Some(chosen))) => chosen,
                // Entra names them in the value, where the RFC would have the whole group emptied.
                (Verb::Remove, None) if !value.is_null() => listed.clone(),
                (_, None) => {
                    wanted.clear();
                    empties = true;
                    Vec::new()
                }
            };
            wanted.extend(leaving.into_iter().filter_map(|id| Some((id.parse::<UserId>().ok()?, false))));
            for member in listed.into_iter().filter(|_| *verb != Verb::Remove) {
                wanted.insert(
                    member.parse().map_err(|_| Error::value(format_args!("members: {member:?} is no user's id")))?,
                    true,
                );
            }
        }
        let joining: Vec<UserId> = wanted.iter().filter(|(_, joins)| **joins).map(|(id, _)| *id).collect();
        for part in joining.chunks(AT_ONCE) {
            for (id, user) in part.iter().zip(self.runtime.states.get_all::<User>(part).await?) {
                user.filter(|user| user.realm == self.realm.name)
                    .ok_or_else(|| Error::value(format_args!("members: {id} is no user's id")))?;
            }
        }
        if let Some(id) = id.filter(|_| empties) {
            self.members(&self.realm.state, id)
                .await?
                .into_iter()
                .for_each(|member| _ = wanted.entry(member).or_insert(false));
        }
        Ok(wanted)
    }

    /// Those who leave go first, so that a refusal part way leaves nobody with too much.
    async fn regroup(&self, id: &str, wanted: &BTreeMap<UserId, bool>) -> Result<(), Error> {
        let (leaving, joining): (BTreeSet<UserId>, BTreeSet<UserId>) =
            wanted.keys().partition(|person| !wanted[person]);
        let (leaving, joining) = (Vec::from_iter(leaving), Vec::from_iter(joining));
        'parts: for part in leaving.chunks(AT_ONCE).chain(joining.chunks(AT_ONCE)) {
            for _ in 0..MAX_ATTEMPTS {
                let (realm, now, mut writes) = (self.current_realm().await?, self.runtime.now(), Vec::new());
                for user in self
                    .runtime
                    .states
                    .get_all::<User>(part)
                    .await?
                    .into_iter()
                    .flatten()
                    .filter(|user| self.is_ours(user))
                {
                    let events = match wanted[&user.id] {
                        true => {
                            group::join(&realm, &user, id, group::expiry_of(&user, id).filter(|end| now < *end), now)?
                        }
                        false => group::leave(&realm, &user, id, now),
                    };
                    if !events.is_empty() {
                        writes.push(actors::write(
                            User::stream(&user.id),
                            Some(&*user),
                            self.envelope.clone(),
                            events,
                            now,
                        )?);
                    }
                }
                if writes.is_empty() {
                    continue 'parts;
                }
                match self.runtime.journal.append(Append { writes, consumes: Vec::new() }).await {
                    Ok(_) => continue 'parts,
                    Err(LogError::WrongRevision(_)) => self.runtime.log.catch_up().await?,
                    Err(error) => return Err(error.into()),
                }
            }
            return Err(LogError::Busy.into());
        }
        Ok(())
    }

    /// Makes a group or, with an id, changes one. With `replaces`, the operations are a whole resource. Gives its id.
    pub(super) async fn save_group(
        &self,
        id: Option<&str>,
        operations: &[Operation],
        replaces: bool,
        version: Option<&str>,
    ) -> Result<String, Error> {
        id.iter().try_for_each(|id| self.check_not_a_directorys(id))?;
        if let Some((id, _)) = id.zip(version) {
            check_version(version, &self.group_resource(id, true).await?)?;
        }
        let before = id.and_then(|id| settings_of(&self.realm.state, id));
        let start = before.filter(|_| !replaces).map_or_else(|| json!({}), writable);
        let resource = patch::applied(start, operations.iter().filter(|it| !it.is_of(MEMBERS)))?;
        let name = resource["displayName"].as_str().ok_or_else(|| Error::value("displayName is required"))?;
        let external_id = resource["externalId"].as_str().filter(|id| !id.is_empty()).map(str::to_owned);
        let wanted = self.memberships(id, operations, replaces).await?;
        let edit = |realm: &mut Realm, _| {
            let old =
                id.map(|id| settings_of(realm, id).ok_or(Refusal::NotFound)).transpose()?.map(|it| it.name.clone());
            let folded = name.to_lowercase();
            if old.as_deref() != Some(name)
                && realm.groups.keys().any(|other| Some(other) != old.as_ref() && other.to_lowercase() == folded)
            {
                return Err(Refusal::Conflict("another group has this displayName"));
            }
            match old {
                None => drop(group::named(realm, "displayName", name)?),
                Some(old) if old != name => group::rename(realm, &old, name)?,
                Some(_) => {}
            }
            let settings = realm.groups.get_mut(name).ok_or(Refusal::NotFound)?;
            settings.external_id.clone_from(&external_id);
            let settings = settings.clone();
            Ok(group::check(realm, &settings).map_err(|ValidationError { field, message }| {
                ValidationError::new(if field == "name" { "displayName" } else { "externalId" }, message)
            })?)
        };
        if before.is_none_or(|before| before.name != name || before.external_id != external_id) {
            realms::edit(self.runtime, &self.realm.name, &self.envelope, edit).await?;
        }
        let id = match id {
            Some(id) => id.to_owned(),
            None => self.current_realm().await?.group_ids.id_for(name),
        };
        self.regroup(&id, &wanted).await.map(|()| id)
    }

    pub(super) async fn delete_group(&self, id: &str, version: Option<&str>) -> Result<(), Error> {
        self.check_not_a_directorys(id)?;
        check_version(version, &self.group_resource(id, version.is_some()).await?)?;
        let edit = |realm: &mut Realm, _| {
            let name = settings_of(realm, id).ok_or(Refusal::NotFound)?.name.clone();
            realm.groups.remove(&name);
            Ok(())
        };
        Ok(realms::edit(self.runtime, &self.realm.name, &self.envelope, edit).await?)
    }
}
