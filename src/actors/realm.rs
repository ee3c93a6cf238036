//! The actor of one realm, and its commands: those of its definitions, and those of its keys.

use std::sync::Arc;

use annalist_events::{Time, realm::RealmEvent};
use annalist_projections::{State, realm::Realm};

use super::{Command, Decided, entity::EntityActor};
use crate::{
    domain::{Decision, Refusal, group, keys, realm},
    keys::NewKey,
};

pub type RealmActor = EntityActor<Realm>;

pub const NAME_TAKEN: Refusal = Refusal::Conflict("there is a realm of this name already");

fn on_existing(realm: Option<&Realm>, rule: impl FnOnce(&Realm) -> Decision<RealmEvent>) -> Decision<RealmEvent> {
    realm.map_or(Decision::refuse(Refusal::NotFound), rule)
}

pub struct CreateRealm {
    pub wanted: Realm,
    pub keys: KeySet,
}

impl Command for CreateRealm {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, now: Time) -> Decided<Self> {
        match realm {
            Some(_) => Decision::refuse(NAME_TAKEN),
            None => Decision::accept(realm::reconcile(None, &self.wanted, now))
                .recording(keys::start(&self.keys.current, &self.keys.next)),
        }
    }
}

/// It is refused as stale unless the realm is still as it was `seen`.
pub struct ChangeRealm {
    pub seen: Arc<State<Realm>>,
    pub wanted: Realm,
}

impl Command for ChangeRealm {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, now: Time) -> Decided<Self> {
        match realm == Some(&self.seen.entity) {
            true => Decision::accept(realm::reconcile(realm, &self.wanted, now)),
            false => Decision::refuse(Refusal::Stale),
        }
    }
}

/// Gives an entity to each of these groups of format 1. An empty list records that all of them have one.
pub struct RegisterGroups {
    pub ids: Vec<String>,
}

impl Command for RegisterGroups {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, now: Time) -> Decided<Self> {
        let Some(live) = realm.filter(|live| !live.registers_groups) else { return Decision::accept([]) };
        let mut wanted = live.clone();
        for id in self.ids.iter().filter(|id| live.group_ids.get(id).is_none()) {
            group::imply(&mut wanted, id, id);
        }
        let done = self.ids.is_empty().then_some(RealmEvent::GroupsRegistered {});
        Decision::accept(realm::reconcile(Some(live), &wanted, now)).recording(done)
    }
}

/// All the keys that a realm begins with.
pub struct KeySet {
    /// One for each slot.
    pub current: Vec<NewKey>,
    /// One for each signing slot.
    pub next: Vec<NewKey>,
}

pub struct RotateKeys {
    /// One for each slot.
    pub fresh: Vec<NewKey>,
}

impl Command for RotateKeys {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, now: Time) -> Decided<Self> {
        on_existing(realm, |realm| keys::rotate(realm, &self.fresh, now))
    }
}

/// An emergency rotation: nothing that was signed so far verifies afterwards.
pub struct ReplaceKeys {
    pub keys: KeySet,
}

impl Command for ReplaceKeys {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, _: Time) -> Decided<Self> {
        on_existing(realm, |realm| Decision::accept(keys::replace_all(realm, &self.keys.current, &self.keys.next)))
    }
}

/// Rotates if that is due, and otherwise publishes the successors that are missing.
pub struct KeepKeySchedule {
    /// One for each slot.
    pub fresh: Vec<NewKey>,
}

impl Command for KeepKeySchedule {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, now: Time) -> Decided<Self> {
        on_existing(realm, |realm| keys::keep_schedule(realm, &self.fresh, now))
    }
}

/// Puts keys that are in a device in the place of those that wait.
pub struct MoveKeys {
    /// One for each signing slot.
    pub fresh: Vec<NewKey>,
}

impl Command for MoveKeys {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, _: Time) -> Decided<Self> {
        on_existing(realm, |realm| Decision::accept(keys::replace_successors(realm, &self.fresh)))
    }
}

/// Withdraws retired keys whose tokens have all expired.
pub struct ExpireKeys {
    /// The ids of the keys that still sign for a client.
    pub pinned: Vec<String>,
}

impl Command for ExpireKeys {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, now: Time) -> Decided<Self> {
        on_existing(realm, |realm| Decision::accept(keys::expire(realm, &self.pinned, now)))
    }
}

pub struct ImportKey {
    pub key: NewKey,
    pub activate: bool,
}

impl Command for ImportKey {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, _: Time) -> Decided<Self> {
        on_existing(realm, |realm| keys::import(realm, &self.key, self.activate))
    }
}

pub struct WithdrawKey {
    pub kid: String,
}

impl Command for WithdrawKey {
    type Entity = Realm;
    type Reply = ();

    fn decide(&self, realm: Option<&Realm>, _: Time) -> Decided<Self> {
        on_existing(realm, |realm| keys::withdraw(realm, &self.kid))
    }
}
