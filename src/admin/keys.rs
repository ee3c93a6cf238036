//! Makes, rotates, imports and withdraws a realm's keys.

use annalist_events::{Envelope, Error, RealmName, Secret, Time, clock, realm::RealmEvent};
use annalist_projections::realm::{Realm, RealmKey};
use serde_json::{Value, json};

use super::Problem;
use crate::{
    domain::{
        Decision, Refusal, ValidationError,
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

async fn current_and_next(runtime: &Runtime) -> Result<(Vec<NewKey>, Vec<NewKey>), Error> {
    tokio::try_join!(generate(runtime, &["sig", "enc"]), generate(runtime, &["sig"]))
}

pub(super) async fn first(runtime: &Runtime) -> Result<Vec<RealmEvent>, Error> {
    current_and_next(runtime).await.map(|(current, next)| keys::start(&current, &next))
}

async fn run(
    runtime: &Runtime,
    name: &RealmName,
    envelope: &Envelope,
    rule: impl Fn(&Realm, Time) -> Decision<RealmEvent> + Send + 'static,
) -> Result<(), Problem> {
    let decide =
        move |realm: Option<&Realm>, now| realm.map_or(Decision::refuse(Refusal::NotFound), |realm| rule(realm, now));
    Ok(runtime.actors.run(name, envelope.clone(), decide).await??)
}

pub async fn rotate(runtime: &Runtime, name: &RealmName, envelope: &Envelope, emergency: bool) -> Result<(), Problem> {
    if emergency {
        let (current, next) = current_and_next(runtime).await?;
        return run(runtime, name, envelope, move |realm, _| {
            Decision::accept(keys::replace_all(realm, &current, &next))
        })
        .await;
    }
    let fresh = generate(runtime, &["sig", "enc"]).await?;
    run(runtime, name, envelope, move |realm, now| keys::rotate(realm, &fresh, now)).await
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
    run(runtime, name, envelope, move |realm, _| keys::import(realm, &new, activate)).await.map(|()| kid)
}

pub async fn withdraw(runtime: &Runtime, name: &RealmName, envelope: &Envelope, kid: String) -> Result<(), Problem> {
    run(runtime, name, envelope, move |realm, _| keys::withdraw(realm, &kid)).await
}

/// Does what the schedule asks. The rules decide again on the current state, so several nodes may all call it.
pub async fn keep_schedule(runtime: &Runtime, realm: &LiveRealm) -> Result<(), Problem> {
    let envelope = runtime.own_envelope();
    if !keys::expire(&realm.state, &[], runtime.now()).is_empty() {
        let clients = runtime.roster.of(&realm.name).await?;
        let pinned: Vec<String> =
            clients.iter().flat_map(|client| keys::pinned_by(client, runtime.now())).cloned().collect();
        run(runtime, &realm.name, &envelope, move |realm, now| Decision::accept(keys::expire(realm, &pinned, now)))
            .await?;
    }
    if keys::rotation_is_due(&realm.state, runtime.now()) || keys::lacks_successor(&realm.state) {
        let fresh = generate(runtime, &["sig", "enc"]).await?;
        run(runtime, &realm.name, &envelope, move |realm, now| keys::keep_schedule(realm, &fresh, now)).await?;
    }
    Ok(())
}
