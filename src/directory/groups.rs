//! Creates the groups that a change names, in the same commit as the change.

use std::{collections::BTreeSet, sync::Arc};

use annalist_events::{
    Envelope, Error, RealmName, Time,
    change::Fields,
    store::{Append, Write},
    user::UserEvent,
};
use annalist_projections::{Entity, State, assignments::Assignable, realm::Realm, user::User};

use super::references;
use crate::{
    actors::{self, Command, Outcome, realm::RegisterGroups},
    domain::{Refusal, ValidationError, group, realm},
    runtime::Store,
};

/// Of several changes that create groups at once, one succeeds in each round.
pub const MAX_ATTEMPTS: usize = 64;
const USERS_AT_ONCE: u64 = 1000;

/// A realm with the groups that have been named since it was read.
pub struct Naming {
    read: Arc<State<Realm>>,
    /// Set once a group is new.
    wanted: Option<Realm>,
}

impl Naming {
    pub async fn open(store: &Store, name: &RealmName) -> Result<Self, Error> {
        let realm = store.realms.named(name).await?.ok_or(Error::Busy)?;
        Ok(Self { read: realm.state.clone(), wanted: None })
    }

    pub fn realm(&self) -> &Realm {
        self.wanted.as_ref().unwrap_or(&self.read)
    }

    pub fn into_realm(self) -> Arc<State<Realm>> {
        match self.wanted {
            Some(entity) => Arc::new(State { revision: self.read.revision, last_event: self.read.last_event, entity }),
            None => self.read,
        }
    }

    /// The group's id.
    pub fn name(&mut self, field: &str, name: &str) -> Result<String, ValidationError> {
        match self.realm().groups.contains_key(name) {
            true => Ok(self.realm().group_ids.id_for(name)),
            false => group::named(self.wanted.get_or_insert_with(|| self.read.entity.clone()), field, name),
        }
    }

    /// What creates the new groups. It fails with `WrongRevision` if the realm has changed since it was read.
    pub fn write(&self, envelope: &Envelope, now: Time) -> Result<Option<Write>, Error> {
        let write = |wanted| {
            let events = realm::reconcile(Some(&self.read), wanted, now);
            actors::write(Realm::stream(&self.read.settings.name), Some(&*self.read), envelope.clone(), events, now)
        };
        self.wanted.as_ref().map(write).transpose()
    }
}

/// Sends the command that `build` makes from the realm, and from `document` with ids in place of its groups' names.
pub async fn send<C: Command<Reply = ()>>(
    store: &Store,
    envelope: &Envelope,
    id: &<C::Entity as Entity>::Id,
    document: &Fields,
    build: impl Fn(Arc<State<Realm>>, Fields) -> C,
) -> Outcome<()> {
    let commit = async |naming: Naming, document: Fields, along| {
        store.actors.send_with(id, envelope.clone(), along, build(naming.into_realm(), document)).await
    };
    name_in(store, envelope, document, commit).await
}

/// Gives `commit` the realm, the document with ids in place of the names of its groups, and what creates the new ones.
pub async fn name_in(
    store: &Store,
    envelope: &Envelope,
    document: &Fields,
    commit: impl AsyncFn(Naming, Fields, Append) -> Outcome<()>,
) -> Outcome<()> {
    let Some(name) = &envelope.realm else { return Ok(Err(Refusal::NotFound)) };
    for _ in 0..MAX_ATTEMPTS {
        let (mut naming, mut document) = (Naming::open(store, name).await?, document.clone());
        for (field, name) in references::groups_in(&mut document) {
            match naming.name(field, name) {
                Ok(id) => *name = id,
                Err(invalid) => return Ok(Err(invalid.into())),
            }
        }
        let along = Append { writes: Vec::from_iter(naming.write(envelope, store.now())?), consumes: Vec::new() };
        match commit(naming, document, along).await {
            Err(Error::WrongRevision(_)) => store.log.catch_up().await?,
            result => return result,
        }
    }
    Err(Error::Busy)
}

/// The ids of the groups that anything in these realms names, by realm.
async fn named_in(store: &Store, realms: &[RealmName]) -> Result<BTreeSet<(RealmName, String)>, Error> {
    let (mut named, mut after) = (BTreeSet::new(), None);
    for name in realms {
        let mut add = |ids: &[String]| named.extend(ids.iter().map(|id| (name.clone(), id.clone())));
        store.roster.of(name).await?.iter().for_each(|client| add(&client.settings.assigned_groups));
        for api in store.states.get::<Realm>(name).await?.iter().flat_map(|realm| realm.apis.values()) {
            add(api.assignments().groups);
            api.restricted_scopes.values().for_each(|scope| add(&scope.assigned_groups));
        }
    }
    loop {
        let streams = store.log.streams::<UserEvent>(after.as_ref(), USERS_AT_ONCE).await?;
        for user in store.states.replay_all::<User>(&streams).await?.into_iter().flatten().filter(|user| !user.deleted)
        {
            named.extend(user.profile.groups.iter().map(|id| (user.realm.clone(), id.clone())));
        }
        match streams.into_iter().next_back() {
            None => return Ok(named),
            last => after = last,
        }
    }
}

/// In a store of format 1, a group that has no settings is only a name in accounts and assignments. This gives each of
/// them its entity, once. It changes nobody's access.
pub async fn register_all(store: &Store) -> Result<(), Error> {
    let realms = store.realms.current().await?;
    let realms: Vec<RealmName> =
        realms.all().filter(|it| !it.state.registers_groups).map(|it| it.name.clone()).collect();
    if realms.is_empty() {
        return Ok(());
    }
    tracing::info!("reading every account once, to register the groups that they name");
    let named = named_in(store, &realms).await?;
    for name in &realms {
        let ids: Vec<String> = named.iter().filter(|(realm, _)| realm == name).map(|(_, id)| id.clone()).collect();
        // A commit holds a limited number of events.
        let parts: Vec<Vec<String>> = ids.chunks(10_000).map(<[String]>::to_vec).chain([Vec::new()]).collect();
        for part in parts {
            store
                .actors
                .send(name, store.own_envelope(), RegisterGroups { ids: part })
                .await?
                .map_err(|_| Error::Busy)?;
        }
    }
    Ok(())
}
