//! Finds the keys of a person's names where those were not tied to the account: typed at a sign-in while they were
//! nobody's, or given as a client's contact or a token's owner.

use std::collections::BTreeSet;

use annalist_events::{
    Envelope, Error, RealmName, Recorded,
    key_id::{KeyId, NameKeys, Owner},
    store::{Append, Log},
    system::SystemEvent,
    withdrawal,
};
use annalist_projections::{
    Entity,
    search::{name_key, names_set_by},
    user::User,
};

use crate::{actors, audit::investigation::walk, runtime::Store};

/// In one query, and in one event.
const KEYS_AT_ONCE: usize = 200;

/// Every username, e-mail address and personal code that the person has had.
async fn names_of(log: &Log, user: &User) -> Result<BTreeSet<String>, Error> {
    let mut names = BTreeSet::new();
    let visit = |recorded: Recorded| {
        names.extend(names_set_by(&recorded.event).into_iter().flatten().flatten().map(String::from));
        Ok(())
    };
    walk::stream(log, &User::stream(&user.id), 0, visit).await.map(|()| names)
}

async fn live_keys(log: &Log, keys: &NameKeys) -> Result<Vec<KeyId>, Error> {
    let (mut after, mut live) = (KeyId::from(keys.prefix()), Vec::new());
    loop {
        let mut page = log.database().key_ids(&after, KEYS_AT_ONCE as u64).await?;
        page.retain(|(key, _)| key.as_str().starts_with(keys.prefix()));
        let Some((last, _)) = page.last() else { return Ok(live) };
        after = last.clone();
        live.extend(page.into_iter().filter_map(|(key, is_there)| is_there.then_some(key)));
    }
}

async fn is_anothers(store: &Store, realms: &[RealmName], user: &User, name: &str) -> Result<bool, Error> {
    for realm in realms {
        if store.states.user_named(realm, name).await?.is_some_and(|holder| holder.id != user.id) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// What destroys those keys, to be committed with the erasure. A contact or an owner stays if the name is another's.
pub(super) async fn destruction(store: &Store, envelope: &Envelope, user: &User) -> Result<Append, Error> {
    let all_realms: Vec<RealmName> = store.realms.current().await?.all().map(|realm| realm.name.clone()).collect();
    let places = [(Owner::Realm(&user.realm), std::slice::from_ref(&user.realm)), (Owner::System, &all_realms[..])];
    let mut doomed = BTreeSet::new();
    for name in names_of(&store.log, user).await? {
        for (owner, realms) in places {
            let mut keys = live_keys(&store.log, &NameKeys::new(owner, &name_key(&store.log, &name))).await?;
            if !keys.is_empty() && is_anothers(store, realms, user, &name).await? {
                keys.retain(|key| key.period().is_some());
            }
            doomed.extend(keys);
        }
    }

    let envelope = Envelope::new(envelope.actor.clone(), None, store.now());
    let destroy = |keys: &[KeyId]| {
        let event = SystemEvent::PersonalDataExpired { keys: keys.to_vec(), more: false };
        actors::onto(withdrawal::erased_names(), envelope.clone(), event, store.now())
    };
    let joined = Vec::from_iter(doomed).chunks(KEYS_AT_ONCE).map(destroy).reduce(|mut all, next| {
        all.events.extend(next.events);
        all
    });
    Ok(Append { writes: Vec::from_iter(joined), consumes: Vec::new() })
}
