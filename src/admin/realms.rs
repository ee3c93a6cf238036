//! Creates realms, and changes their settings and what they define.

use std::sync::Arc;

use annalist_events::{
    Envelope, Error, RealmName, Time,
    change::Fields,
    store::{Append, Write},
};
use annalist_projections::{
    Entity, State,
    client::Client,
    detect::Thresholds,
    password_policy::PasswordPolicy,
    realm::{Realm, RealmSettings},
};
use serde_json::{Value, json};

use super::{Problem, keys, settings};
use crate::{
    actors::{
        self,
        realm::{ChangeRealm, CreateRealm, NAME_TAKEN},
    },
    authn::eid,
    directory::groups,
    domain::{
        Refusal, ValidationError,
        client::{self, check_secret},
        keys::DEFAULT_ROTATION_DAYS,
        password, realm, references, revision,
    },
    protocols::oauth::registration::DEFAULT_QUOTA,
    runtime::{DEFAULT_FAILURES, LiveRealm, Runtime},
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

/// What keeps these clients from naming anything that a change of their realm removes.
pub(super) fn follow_in_clients(
    clients: &[Arc<State<Client>>],
    before: &Realm,
    after: &Realm,
    envelope: &Envelope,
    now: Time,
) -> Result<Vec<Write>, Problem> {
    let mut writes = Vec::new();
    for client in clients {
        let mut settings = client.settings.clone();
        references::follow(before, after, &mut settings)?;
        if settings != client.settings {
            let events = client::changes(&client.settings, &settings);
            writes.push(actors::write(Client::stream(&client.uid), Some(&**client), envelope.clone(), events, now)?);
        }
    }
    Ok(writes)
}

/// Makes a realm what `edit` makes of its current state. Its clients follow in the same commit.
pub(super) async fn edit(
    runtime: &Runtime,
    name: &RealmName,
    envelope: &Envelope,
    edit: impl Fn(&mut Realm, Time) -> Result<(), Refusal>,
) -> Result<(), Problem> {
    let envelope = envelope.in_realm(name);
    for _ in 0..groups::MAX_ATTEMPTS {
        let (live, now) = (runtime.states.get::<Realm>(name).await?.ok_or(Refusal::NotFound)?, runtime.now());
        let mut wanted = live.entity.clone();
        edit(&mut wanted, now)?;
        realm::check_references(&wanted)?;
        let mut along = Append::default();
        if references::are_at_stake(&live, &wanted) {
            along.writes = follow_in_clients(&runtime.roster.of(name).await?, &live, &wanted, &envelope, now)?;
        }

        match runtime.actors.send_with(name, envelope.clone(), along, ChangeRealm { seen: live, wanted }).await {
            Ok(Err(_)) | Err(Error::WrongRevision(_)) => runtime.log.catch_up().await?,
            result => return Ok(result??),
        }
    }
    Err(Error::Busy.into())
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

async fn check_address(runtime: &Runtime, settings: &RealmSettings) -> Result<(), Problem> {
    runtime.realms.clash(settings).await?.map_or(Ok(()), |clash| Err(ValidationError::new("url", clash).into()))
}

pub async fn create(runtime: &Runtime, envelope: &Envelope, settings: &Fields) -> Result<RealmName, Problem> {
    let mut wanted = Realm::default();
    let mut settings = settings.clone();
    settings::take_revision(&mut settings)?;
    apply(&mut wanted, &settings)?;
    realm::check_references(&wanted)?;
    check_address(runtime, &wanted.settings).await?;
    let name = wanted.settings.name.clone();
    if runtime.realms.named(&name).await?.is_some() {
        return Err(NAME_TAKEN.into());
    }
    let keys = keys::generate_set(runtime).await?;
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
    check_address(runtime, &wanted.settings).await?;
    edit(runtime, name, envelope, move |realm, _| {
        revision::check(expected, realm.edits).and_then(|()| Ok(apply(realm, &patch)?))
    })
    .await
}
