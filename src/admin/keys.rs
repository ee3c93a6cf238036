//! Makes, rotates, imports and withdraws a realm's keys.

use annalist_events::{Envelope, Error, RealmName, Secret, Time, clock, realm::RealmEvent};
use annalist_projections::realm::{Realm, RealmKey};
use serde_json::{Value, json};

use super::Problem;
use crate::{
    app::{App, Site},
    domain::{
        Decision, Mistake, Refusal,
        keys::{self, NewKey, SLOTS},
    },
    jose::PrivateKey,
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
async fn generate(app: &App, uses: &'static [&str]) -> Result<Vec<NewKey>, Error> {
    let maker = app.config.key_maker.clone();
    let work = move || {
        let slots = SLOTS.into_iter().filter(|(usage, _)| uses.contains(usage));
        slots.map(|(usage, key_type)| Some(NewKey::new(&maker.make(key_type).ok()?, usage, None))).collect()
    };
    tokio::task::spawn_blocking(work).await.ok().flatten().ok_or(Error::Crypto)
}

async fn current_and_next(app: &App) -> Result<(Vec<NewKey>, Vec<NewKey>), Error> {
    tokio::try_join!(generate(app, &["sig", "enc"]), generate(app, &["sig"]))
}

pub(super) async fn first(app: &App) -> Result<Vec<RealmEvent>, Error> {
    current_and_next(app).await.map(|(current, next)| keys::start(&current, &next))
}

async fn run(
    app: &App,
    name: &RealmName,
    envelope: &Envelope,
    rule: impl Fn(&Realm, Time) -> Decision<RealmEvent> + Send + 'static,
) -> Result<(), Problem> {
    let decide =
        move |realm: Option<&Realm>, now| realm.map_or(Decision::refuse(Refusal::NotFound), |realm| rule(realm, now));
    Ok(app.actors.run(name, envelope.clone(), decide).await??)
}

pub async fn rotate(app: &App, name: &RealmName, envelope: &Envelope, emergency: bool) -> Result<(), Problem> {
    if emergency {
        let (current, next) = current_and_next(app).await?;
        return run(app, name, envelope, move |realm, _| Decision::accept(keys::replace_all(realm, &current, &next)))
            .await;
    }
    let fresh = generate(app, &["sig", "enc"]).await?;
    run(app, name, envelope, move |realm, now| keys::rotate(realm, &fresh, now)).await
}

/// Publishes a signing key from elsewhere, so that what it signed there verifies here. Gives its `kid`.
pub async fn import(
    app: &App,
    name: &RealmName,
    envelope: &Envelope,
    (pem, kid): (&Secret, Option<&str>),
    activate: bool,
) -> Result<String, Problem> {
    kid.iter().try_for_each(|kid| Mistake::unless_plain("kid", kid, 200))?;
    let key = PrivateKey::from_pem(pem.expose()).map_err(|error| Mistake::new("pem", error))?;
    let new = NewKey::new(&key, "sig", kid);
    let kid = new.kid.clone();
    run(app, name, envelope, move |realm, _| keys::import(realm, &new, activate)).await.map(|()| kid)
}

pub async fn withdraw(app: &App, name: &RealmName, envelope: &Envelope, kid: String) -> Result<(), Problem> {
    run(app, name, envelope, move |realm, _| keys::withdraw(realm, &kid)).await
}

/// Does what the schedule asks. The rules decide again on the current state, so several nodes may all call it.
pub async fn keep_schedule(app: &App, site: &Site) -> Result<(), Problem> {
    let envelope = app.own_envelope();
    if !keys::expire(&site.realm, &[], app.now()).is_empty() {
        let clients = app.roster.of(&site.name).await?;
        let pinned: Vec<String> =
            clients.iter().flat_map(|client| keys::pinned_by(client, app.now())).cloned().collect();
        run(app, &site.name, &envelope, move |realm, now| Decision::accept(keys::expire(realm, &pinned, now))).await?;
    }
    if keys::rotation_is_due(&site.realm, app.now()) || keys::lacks_successor(&site.realm) {
        let fresh = generate(app, &["sig", "enc"]).await?;
        run(app, &site.name, &envelope, move |realm, now| keys::keep_schedule(realm, &fresh, now)).await?;
    }
    Ok(())
}
