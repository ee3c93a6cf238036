//! Makes, rotates, imports and withdraws a realm's keys.

use annalist_events::{Envelope, Error, RealmName, Secret, clock, realm::RealmEvent};
use annalist_projections::realm::{Realm, RealmKey};
use serde_json::{Value, json};

use super::Problem;
use crate::{
    actors::{
        Command,
        realm::{ExpireKeys, ImportKey, KeepKeySchedule, KeySet, ReplaceKeys, RotateKeys, WithdrawKey},
    },
    domain::{
        ValidationError,
        keys::{self, NewKey, SLOTS},
    },
    jose::PrivateKey,
    runtime::{LiveRealm, Runtime},
};

pub fn view(key: &RealmKey) -> Value {
    let status = match (key.activated_at, key.retired_at) {
        (None, _) if key.imported => "published",
        (None, _) => "next",
        (Some(_), None) => "active",
        (Some(_), Some(_)) => "retired",
    };
    json!({
        "kid": key.kid,
        "status": status,
        "imported": key.imported,
        "added_at": clock::format(key.added_at),
        "activated_at": key.activated_at.map(clock::format),
        "retired_at": key.retired_at.map(clock::format),
        "jwk": key.jwk,
    })
}

/// A key for each slot whose use is listed.
async fn generate(runtime: &Runtime, uses: &'static [&str]) -> Result<Vec<NewKey>, Error> {
    let maker = runtime.config.key_maker.clone();
    let work = move || {
        let slots = SLOTS.into_iter().filter(|(usage, _)| uses.contains(usage));
        slots.map(|(usage, key_type)| Some(NewKey::new(&maker.make(key_type).ok()?, usage, None))).collect()
    };
    tokio::task::spawn_blocking(work).await.ok().flatten().ok_or(Error::Crypto)
}

pub(super) async fn generate_set(runtime: &Runtime) -> Result<KeySet, Error> {
    let (current, next) = tokio::try_join!(generate(runtime, &["sig", "enc"]), generate(runtime, &["sig"]))?;
    Ok(KeySet { current, next })
}

pub(super) async fn first(runtime: &Runtime) -> Result<Vec<RealmEvent>, Error> {
    generate_set(runtime).await.map(|KeySet { current, next }| keys::start(&current, &next))
}

async fn send(
    runtime: &Runtime,
    name: &RealmName,
    envelope: &Envelope,
    command: impl Command<Entity = Realm, Reply = ()>,
) -> Result<(), Problem> {
    Ok(runtime.actors.send(name, envelope.clone(), command).await??)
}

pub async fn rotate(runtime: &Runtime, name: &RealmName, envelope: &Envelope, emergency: bool) -> Result<(), Problem> {
    if emergency {
        return send(runtime, name, envelope, ReplaceKeys { keys: generate_set(runtime).await? }).await;
    }
    let fresh = generate(runtime, &["sig", "enc"]).await?;
    send(runtime, name, envelope, RotateKeys { fresh }).await
}

/// Publishes a signing key from elsewhere, so that what it signed there verifies here. Gives its `kid`.
pub async fn import(
    runtime: &Runtime,
    name: &RealmName,
    envelope: &Envelope,
    (pem, kid): (&Secret, Option<&str>),
    activate: bool,
) -> Result<String, Problem> {
    kid.iter().try_for_each(|kid| ValidationError::unless_plain("kid", kid, 200))?;
    let key = PrivateKey::from_pem(pem.expose()).map_err(|error| ValidationError::new("pem", error))?;
    let new = NewKey::new(&key, "sig", kid);
    let kid = new.kid.clone();
    send(runtime, name, envelope, ImportKey { key: new, activate }).await.map(|()| kid)
}

pub async fn withdraw(runtime: &Runtime, name: &RealmName, envelope: &Envelope, kid: String) -> Result<(), Problem> {
    send(runtime, name, envelope, WithdrawKey { kid }).await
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
    if keys::rotation_is_due(&realm.state, runtime.now()) || keys::lacks_successor(&realm.state) {
        let fresh = generate(runtime, &["sig", "enc"]).await?;
        send(runtime, &realm.name, &envelope, KeepKeySchedule { fresh }).await?;
    }
    Ok(())
}
