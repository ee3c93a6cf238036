//! What an investigator names, and who bore that name at a given moment.

use annalist_events::{ClientUid, EventKind, GrantId, RealmName, SessionId, UserId};
use annalist_projections::{Entity, client::Client, grant::Grant, search::Filter, session::Session, user::User};

use super::{Moment, scene::Scene, walk};
use crate::{
    directory::{Problem, clients, people, subject},
    runtime::{LiveRealm, Store},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    User,
    Client,
    Session,
    Grant,
    Realm,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Client => "client",
            Self::Session => "session",
            Self::Grant => "grant",
            Self::Realm => "realm",
        }
    }
}

/// An entity that is known to belong to the realm in which it was looked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    User(UserId),
    Client(ClientUid),
    Session(SessionId),
    Grant(GrantId),
    Realm(RealmName),
}

impl Target {
    /// A name means whoever held it at `moment` or, if nobody did, whoever holds it now. Any client's `sub` or
    /// `sid` does for an id.
    pub async fn find(
        store: &Store,
        realm: &LiveRealm,
        kind: Kind,
        key: &str,
        moment: Moment,
    ) -> Result<Option<Self>, Problem> {
        let scene = Scene::new(store, moment);
        Ok(match kind {
            Kind::User => user(store, realm, key, moment).await?.map(Self::User),
            Kind::Client => client(&scene, &realm.name, key).await?.map(Self::Client),
            Kind::Session => {
                let Some(id) = subject::session_of(realm, key) else { return Ok(None) };
                store.states.get::<Session>(&id).await?.filter(|it| it.realm == realm.name).map(|_| Self::Session(id))
            }
            Kind::Grant => {
                let Ok(id) = key.parse() else { return Ok(None) };
                store.states.get::<Grant>(&id).await?.filter(|it| it.realm == realm.name).map(|_| Self::Grant(id))
            }
            Kind::Realm => Some(Self::Realm(realm.name.clone())),
        })
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::User(_) => Kind::User,
            Self::Client(_) => Kind::Client,
            Self::Session(_) => Kind::Session,
            Self::Grant(_) => Kind::Grant,
            Self::Realm(_) => Kind::Realm,
        }
    }

    pub fn id(&self) -> String {
        match self {
            Self::User(id) => id.to_string(),
            Self::Client(id) => id.to_string(),
            Self::Session(id) => id.to_string(),
            Self::Grant(id) => id.to_string(),
            Self::Realm(name) => name.to_string(),
        }
    }

    pub async fn realm(&self, store: &Store) -> Result<RealmName, annalist_events::Error> {
        let realm = match self {
            Self::User(id) => store.states.get::<User>(id).await?.map(|it| it.realm.clone()),
            Self::Client(uid) => store.states.get::<Client>(uid).await?.map(|it| it.realm.clone()),
            Self::Session(id) => store.states.get::<Session>(id).await?.map(|it| it.realm.clone()),
            Self::Grant(id) => store.states.get::<Grant>(id).await?.map(|it| it.realm.clone()),
            Self::Realm(name) => Some(name.clone()),
        };
        Ok(realm.unwrap_or_default())
    }

    /// The person that it is about, if any.
    pub async fn person(&self, store: &Store) -> Result<Option<UserId>, Problem> {
        Ok(match self {
            Self::User(id) => Some(*id),
            Self::Session(id) => store.states.get::<Session>(id).await?.map(|session| session.user_id),
            Self::Grant(id) => store.states.get::<Grant>(id).await?.and_then(|grant| grant.user_id),
            Self::Client(_) | Self::Realm(_) => None,
        })
    }
}

async fn user(store: &Store, realm: &LiveRealm, key: &str, moment: Moment) -> Result<Option<UserId>, Problem> {
    let name = User::name(&realm.name, key);
    let found = people::resolve(store, realm, key).await?.found()?;
    let is_an_id = found.as_ref().is_some_and(|user| !user.names().contains(&name));
    let present = found.map(|user| user.id);
    if moment.live || is_an_id || key.parse::<UserId>().is_ok() {
        return Ok(present);
    }
    store.projector.wait().await?;
    let owners = people::former_owners(store, realm, key).await?;
    for id in present.into_iter().chain(owners.iter().map(|owner| owner.id)) {
        if store.states.as_of::<User>(&id, moment.position).await?.is_some_and(|user| user.names().contains(&name)) {
            return Ok(Some(id));
        }
    }
    Ok(present)
}

async fn client(scene: &Scene<'_>, realm: &RealmName, key: &str) -> Result<Option<ClientUid>, Problem> {
    let store = scene.store;
    let present = clients::find(store, realm, key).await?.map(|client| client.uid);
    if scene.moment.live {
        return Ok(present);
    }
    if let Some(uid) = &present
        && scene.state::<Client>(uid).await?.is_some()
    {
        return Ok(present);
    }
    store.projector.wait().await?;
    let of_client = Filter { realm: Some(realm.clone()), client: Some(key.into()), ..Filter::default() };
    let registrations = walk::only(&[EventKind::ClientCreated], &of_client);
    let last = store.search.latest_positions(&registrations, Some(scene.moment.position + 1), 1).await?;
    Ok(store.log.read_positions(&last).await?.first().and_then(|row| row.stream.id()).or(present))
}
