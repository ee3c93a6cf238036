//! Creates realms, and changes their settings and what they define.

use annalist_events::{Envelope, RealmName, change::Fields};
use annalist_projections::{
    detect::Thresholds,
    password_policy::PasswordPolicy,
    realm::{Realm, RealmSettings},
};
use serde_json::{Value, json};

use super::keys;
use crate::{
    actors::realm::{CreateRealm, NAME_TAKEN},
    authn::eid,
    directory::{Problem, realms::edit},
    domain::{ValidationError, client::check_secret, keys::DEFAULT_ROTATION_DAYS, password, realm, revision, settings},
    protocols::oauth::registration::DEFAULT_QUOTA,
    runtime::{DEFAULT_FAILURES, LiveRealm, Runtime, Store},
};

const SECRET: &str = "initial_access_token";

/// The numbers that apply where a realm sets none, in the shape of its settings.
pub fn defaults(realm: &LiveRealm) -> Value {
    let (lifetimes, passwords) = (realm.dialect.lifetimes, PasswordPolicy::default());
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

fn apply(realm: &mut Realm, patch: &Fields) -> Result<(), ValidationError> {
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

async fn check_address(store: &Store, settings: &RealmSettings) -> Result<(), Problem> {
    store.realms.clash(settings).await?.map_or(Ok(()), |clash| Err(ValidationError::new("url", clash).into()))
}

pub async fn create(runtime: &Runtime, envelope: &Envelope, settings: &Fields) -> Result<RealmName, Problem> {
    let mut wanted = Realm::default();
    let mut settings = settings.clone();
    settings::take_revision(&mut settings)?;
    apply(&mut wanted, &settings)?;
    realm::check_references(&wanted)?;
    runtime.look.check_texts(&wanted.settings.theme)?;
    check_address(runtime, &wanted.settings).await?;
    let name = wanted.settings.name.clone();
    if runtime.realms.named(&name).await?.is_some() {
        return Err(NAME_TAKEN.into());
    }
    let keys = keys::generate_set(runtime, &name).await?;
    runtime.actors.send(&name, envelope.in_realm(&name), CreateRealm { wanted, keys }).await??;
    Ok(name)
}

/// `patch` is a JSON merge patch.
pub async fn change(runtime: &Runtime, envelope: &Envelope, current: &Realm, mut patch: Fields) -> Result<(), Problem> {
    let expected = settings::take_revision(&mut patch)?;
    revision::check(expected, current.edits)?;
    let (name, mut wanted) = (&current.settings.name, current.clone());
    apply(&mut wanted, &patch)?;
    ValidationError::unless(wanted.settings.name == *name, "name", "cannot be changed")?;
    if wanted.settings.theme != current.settings.theme {
        runtime.look.check_texts(&wanted.settings.theme)?;
    }
    check_address(runtime, &wanted.settings).await?;
    edit(runtime, name, envelope, move |realm, _| {
        revision::check(expected, realm.edits).and_then(|()| Ok(apply(realm, &patch)?))
    })
    .await
}
