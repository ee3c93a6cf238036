//! Creates realms, and changes their settings and what they define.

use annalist_events::{Envelope, RealmName, Time, change::Fields};
use annalist_projections::{
    detect::Thresholds,
    password_policy::PasswordPolicy,
    realm::{Realm, RealmSettings},
};
use serde_json::{Value, json};

use super::{Problem, keys, settings};
use crate::{
    app::{App, DEFAULT_FAILURES, Site},
    domain::{Decision, Mistake, Refusal, client::check_secret, keys::DEFAULT_ROTATION_DAYS, password, realm},
    oauth::registration::DEFAULT_QUOTA,
    signin::eid,
};

const SECRET: &str = "initial_access_token";

/// The numbers that apply where a realm sets none, in the shape of its settings.
pub fn defaults(site: &Site) -> Value {
    let (lifetimes, passwords) = (site.dialect.lifetimes, PasswordPolicy::default());
    json!({
        "code_ttl": lifetimes.code,
        "access_token_ttl": lifetimes.access_token,
        "id_token_ttl": lifetimes.id_token,
        "refresh_token_ttl": lifetimes.refresh_token,
        "session_idle_ttl": lifetimes.session_idle,
        "session_ttl": lifetimes.session,
        "key_rotation_days": DEFAULT_ROTATION_DAYS,
        "registration_quota": DEFAULT_QUOTA,
        "failures_per_address": DEFAULT_FAILURES,
        "passwords": {
            "min_length": password::min_length(&passwords),
            "lockout_failures": passwords.lockout_failures(),
            "lockout_seconds": passwords.lockout_seconds(),
            "requests_per_address": passwords.requests_per_address(),
        },
        "detection": Thresholds::defaults(),
    })
}

/// Makes a realm what `edit` makes of its current state.
pub(super) async fn edit(
    app: &App,
    name: &RealmName,
    envelope: &Envelope,
    edit: impl Fn(&mut Realm, Time) -> Result<(), Refusal> + Send + 'static,
) -> Result<(), Problem> {
    let events = move |live: Option<&Realm>, now| -> Result<_, Refusal> {
        let mut wanted = live.ok_or(Refusal::NotFound)?.clone();
        edit(&mut wanted, now)?;
        realm::check_references(&wanted)?;
        Ok(realm::reconcile(live, &wanted, now))
    };
    Ok(app.actors.run(name, envelope.clone(), move |live: Option<&Realm>, now| events(live, now).into()).await??)
}

fn apply(realm: &mut Realm, patch: &Fields) -> Result<(), Mistake> {
    let mut patch = patch.clone();
    if let Some(token) = settings::take_secret(&mut patch, SECRET)? {
        token.iter().try_for_each(|token| check_secret(SECRET, token))?;
        realm.initial_access_token = token;
    }
    for (name, secret) in eid::take_secrets(&mut patch)? {
        realm.provider_secrets.remove(name);
        realm.provider_secrets.extend(secret.map(|secret| (name.to_owned(), secret)));
    }
    realm.settings = settings::patched(Some(&realm.settings), &patch, &[SECRET])?;
    realm::check_settings(&realm.settings)?;
    eid::check(realm)
}

async fn check_address(app: &App, settings: &RealmSettings) -> Result<(), Problem> {
    app.directory.clash(settings).await?.map_or(Ok(()), |clash| Err(Mistake::new("url", clash).into()))
}

pub async fn create(app: &App, envelope: &Envelope, settings: &Fields) -> Result<RealmName, Problem> {
    let (mut wanted, taken) = (Realm::default(), Refusal::Conflict("there is a realm of this name already"));
    apply(&mut wanted, settings)?;
    realm::check_references(&wanted)?;
    check_address(app, &wanted.settings).await?;
    let name = wanted.settings.name.clone();
    if app.directory.site(&name).await?.is_some() {
        return Err(taken.into());
    }
    let events = [realm::reconcile(None, &wanted, app.now()), keys::first(app).await?].concat();
    let decide = move |live: Option<&Realm>, _| match live {
        Some(_) => Decision::refuse(taken.clone()),
        None => Decision::accept(events.clone()),
    };
    app.actors.run(&name, envelope.in_realm(&name), decide).await??;
    Ok(name)
}

/// `patch` is a JSON merge patch.
pub async fn change(app: &App, envelope: &Envelope, current: &Realm, patch: Fields) -> Result<(), Problem> {
    let (name, mut wanted) = (&current.settings.name, current.clone());
    apply(&mut wanted, &patch)?;
    Mistake::unless(wanted.settings.name == *name, "name", "cannot be changed")?;
    check_address(app, &wanted.settings).await?;
    edit(app, name, envelope, move |realm, _| Ok(apply(realm, &patch)?)).await
}
