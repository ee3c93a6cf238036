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
    keys::NewKey,
    runtime::{LiveRealm, Runtime, Store},
};

pub(super) async fn generate_set(runtime: &Runtime) -> Result<KeySet, Error> {
    let (current, next) = tokio::try_join!(
        NewKey::generate(&runtime.config.key_maker, &["sig", "enc"]),
        NewKey::generate(&runtime.config.key_maker, &["sig"])
    )?;
    Ok(KeySet { current, next })
}

pub(super) async fn first(runtime: &Runtime) -> Result<Vec<RealmEvent>, Error> {
    generate_set(runtime).await.map(|KeySet { current, next }| keys::start(&current, &next))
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
        return send(runtime, name, envelope, ReplaceKeys { keys: generate_set(runtime).await? }).await;
    }
    let fresh = NewKey::generate(&runtime.config.key_maker, &["sig", "enc"]).await?;
    send(runtime, name, envelope, RotateKeys { fresh }).await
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

/// Most SAML peers never read our metadata again, so a rotation that nobody asked for would stop their sign-ins.
async fn waits_for_saml(runtime: &Runtime, realm: &LiveRealm) -> Result<bool, Problem> {
    if realm.state.settings.key_rotation_days.is_some() {
        return Ok(false);
    }
    let has_provider = realm.state.providers.values().any(|provider| provider.saml_metadata.is_some());
    Ok(has_provider || runtime.roster.of(&realm.name).await?.iter().any(|client| client.settings.is_saml()))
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
    if is_due || keys::lacks_successor(&realm.state) {
        let fresh = NewKey::generate(&runtime.config.key_maker, &["sig", "enc"]).await?;
        send(runtime, &realm.name, &envelope, KeepKeySchedule { fresh }).await?;
    }
    Ok(())
}
