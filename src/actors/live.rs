//! The actors that are running, by kind and stream. One starts with its first command and stops after its last.

use std::collections::HashMap;

use actix::{Actor, Addr};
use annalist_events::Stream;
use annalist_projections::{
    Entity, admin::Administrators, client::Client, grant::Grant, realm::Realm, session::Session, user::User,
};

use super::{AdministrationActor, ClientActor, GrantActor, RealmActor, SessionActor, UserActor, entity::EntityActor};

pub struct Running<A: Actor> {
    pub(super) address: Addr<A>,
    /// The commands that it has yet to finish.
    pub(super) pending: usize,
}

type ByStream<A> = HashMap<Stream, Running<A>>;

#[derive(Default)]
pub struct Live {
    sessions: ByStream<SessionActor>,
    clients: ByStream<ClientActor>,
    grants: ByStream<GrantActor>,
    users: ByStream<UserActor>,
    realms: ByStream<RealmActor>,
    administration: ByStream<AdministrationActor>,
}

impl Live {
    pub(super) fn count(&self) -> usize {
        let Self { sessions, clients, grants, users, realms, administration } = self;
        sessions.len() + clients.len() + grants.len() + users.len() + realms.len() + administration.len()
    }
}

/// An entity that has an actor.
pub trait Hosted: Entity {
    fn running(live: &mut Live) -> &mut ByStream<EntityActor<Self>>;
}

macro_rules! hosted {
    ($($entity:ty => $field:ident),*) => {$(
        impl Hosted for $entity {
            fn running(live: &mut Live) -> &mut ByStream<EntityActor<Self>> {
                &mut live.$field
            }
        }
    )*};
}

hosted!(
    Session => sessions, Client => clients, Grant => grants, User => users, Realm => realms,
    Administrators => administration
);
