//! Makes, rotates, imports and withdraws a realm's keys.

use annalist_events::{Envelope, Error, RealmName, realm::RealmEvent};
use annalist_projections::realm::Realm;

use crate::{
    actors::{
        Command,
        realm::{ExpireKeys, ImportKey, KeepKeySchedule, KeySet, ReplaceKeys, RotateKeys, WithdrawKey},
    },
    directory::Problem,
    domain::{ValidationError, keys},
    keys::{NewKey, device::DeviceError},
    runtime::{LiveRealm, Runtime, Store},
};

pub(super) async fn generate_set(runtime: &Runtime, name: &RealmName) -> Result<KeySet, Error> {
    let source = &runtime.config.keys;
    let (current, next) = tokio::try_join!(source.generate(name, &["sig", "enc"]), source.generate(name, &["sig"]))?;
    Ok(KeySet { current, next })
}

pub(super) async fn first(runtime: &Runtime, name: &RealmName) -> Result<Vec<RealmEvent>, Error> {
    generate_set(runtime, name).await.map(|KeySet { current, next }| keys::start(&current, &next))
}

/// Otherwise a node that lacks the flag would take a realm's keys out of the device unnoticed.
fn check_device(runtime: &Runtime, realm: &Realm) -> Result<(), Error> {
    match runtime.config.keys.device.is_none() && keys::has_keys_in_device(realm) {
        true => Err(DeviceError::NotNamed.into()),
        false => Ok(()),
    }
}

/// Sends a command that takes a fresh key for each slot, and may use only some.
async fn send_fresh<C: Command<Entity = Realm, Reply = ()>>(
    runtime: &Runtime,
    name: &RealmName,
    envelope: &Envelope,
    command: impl FnOnce(Vec<NewKey>) -> C,
) -> Result<(), Problem> {
    if let Some(realm) = runtime.realms.named(name).await? {
        check_device(runtime, &realm.state)?;
    }
    let fresh = runtime.config.keys.generate(name, &["sig", "enc"]).await?;
    let decided = runtime.actors.send(name, envelope.clone(), command(fresh.clone())).await?;
    runtime.config.keys.settle(&fresh);
    Ok(decided?)
}

async fn send(
    store: &Store,
    name: &RealmName,
    envelope: &Envelope,
    command: impl Command<Entity = Realm, Reply = ()>,
) -> Result<(), Problem> {
    Ok(store.actors.send(name, envelope.clone(), command).await??)
}

pub async fn rotate(runtime: &Runtime, name: &RealmName, envelope: &Envelope, emergency: bool) -> Result<(), Problem> {
    if emergency {
        return send(runtime, name, envelope, ReplaceKeys { keys: generate_set(runtime, name).await? }).await;
    }
    send_fresh(runtime, name, envelope, |fresh| RotateKeys { fresh }).await
}

/// Publishes a signing key from elsewhere, so that what it signed there verifies here. Gives its `kid`.
pub async fn import(
    store: &Store,
    name: &RealmName,
    envelope: &Envelope,
    new: NewKey,
    activate: bool,
) -> Result<String, Problem> {
    ValidationError::unless_plain("kid", &new.kid, 200)?;
    let kid = new.kid.clone();
    send(store, name, envelope, ImportKey { key: new, activate }).await.map(|()| kid)
}

pub async fn withdraw(store: &Store, name: &RealmName, envelope: &Envelope, kid: String) -> Result<(), Problem> {
    send(store, name, envelope, WithdrawKey { kid }).await
}

async fn waits_for_saml(runtime: &Runtime, realm: &LiveRealm) -> Result<bool, Problem> {
    Ok(realm.state.settings.key_rotation_days.is_none()
        && keys::has_saml_peers(&realm.state, &runtime.roster.of(&realm.name).await?))
}

/// Does what the schedule asks. The rules decide again on the current state, so several nodes may all call it.
pub async fn keep_schedule(runtime: &Runtime, realm: &LiveRealm) -> Result<(), Problem> {
    let envelope = runtime.own_envelope();
    if !keys::expire(&realm.state, &[], runtime.now()).is_empty() {
        let clients = runtime.roster.of(&realm.name).await?;
        let pinned: Vec<String> =
            clients.iter().flat_map(|client| keys::pinned_by(client, runtime.now())).cloned().collect();
        send(runtime, &realm.name, &envelope, ExpireKeys { pinned }).await?;
    }
    let is_due = keys::rotation_is_due(&realm.state, runtime.now()) && !waits_for_saml(runtime, realm).await?;
    if is_due || keys::move_is_due(&realm.state, runtime.now()) || keys::lacks_successor(&realm.state) {
        send_fresh(runtime, &realm.name, &envelope, |fresh| KeepKeySchedule { fresh }).await?;
    }
    Ok(())
}
