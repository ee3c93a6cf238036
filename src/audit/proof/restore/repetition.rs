//! Repeats the withdrawals that came after a backup. What replaced a secret or a key is lost, so nothing takes its place.

use std::collections::BTreeSet;

use annalist_events::{
    Category, Envelope, Error, Event, Stream,
    realm::{DefinitionKind, RealmEvent},
    withdrawal::Notice,
};
use annalist_projections::{Entity, admin::Administrators, client::Client, realm::Realm, user::User};

use crate::{
    actors,
    audit::proof::amendment::Amendment,
    domain::keys::{self, NewKey, SLOTS},
    jose::PrivateKey,
};

#[derive(Default, serde::Serialize)]
pub struct Repeated {
    pub withdrawn_again: u64,
    /// Each with its type, its stream and the reason.
    pub not_repeated: Vec<String>,
    /// Those that lost a key in use, and got new ones.
    pub rekeyed_realms: Vec<String>,
}

fn defines(realm: &Realm, kind: DefinitionKind, name: &str) -> bool {
    match kind {
        DefinitionKind::Claim => realm.claims.contains_key(name),
        DefinitionKind::Scope => realm.scopes.contains_key(name),
        DefinitionKind::Api => realm.apis.contains_key(name),
        DefinitionKind::Group => realm.groups.contains_key(name),
        DefinitionKind::Organization => realm.organizations.contains_key(name),
        DefinitionKind::Provider => realm.providers.contains_key(name),
    }
}

/// What was defined after the backup is not there to withdraw, and a change to it would make half of it.
fn bears_on(realm: &Realm, event: &RealmEvent) -> bool {
    match event {
        RealmEvent::DefinitionChanged { kind, name, .. } | RealmEvent::DefinitionRemoved { kind, name, .. } => {
            defines(realm, *kind, name)
        }
        RealmEvent::GroupRenamed { before, .. } => defines(realm, DefinitionKind::Group, before),
        RealmEvent::ApiSecretSet { name, .. } => defines(realm, DefinitionKind::Api, name),
        RealmEvent::KeyWithdrawn { kid, .. } => realm.keys.iter().any(|key| key.kid == *kid),
        _ => true,
    }
}

/// `earlier_restores` are those within the backup. Each has dealt with the notices from before it.
pub(super) async fn repeat(
    amendment: &Amendment<'_>,
    notices: impl Iterator<Item = &Notice>,
    earlier_restores: u64,
) -> Result<Repeated, Error> {
    let (mut repeated, mut realms) = (Repeated::default(), BTreeSet::new());
    for notice in notices.filter(|notice| notice.restores >= earlier_restores) {
        let held = amendment.log.read_positions(&[notice.position]).await?;
        if held.first().is_some_and(|row| row.id == notice.id.to_string()) {
            continue;
        }
        match repeat_one(amendment, notice).await {
            Ok(was_due) => repeated.withdrawn_again += u64::from(was_due),
            Err(error @ (Error::NameTaken(_) | Error::Format(_))) => {
                repeated.not_repeated.push(format!("{} in {}: {error}", notice.kind, notice.stream));
            }
            Err(error) => return Err(error),
        }
        realms.extend((notice.stream.category() == RealmEvent::NAME).then_some(&notice.stream));
    }
    for stream in realms {
        if replace_lost_keys(amendment, stream).await? {
            repeated.rekeyed_realms.extend(stream.id::<String>());
        }
    }
    Ok(repeated)
}

async fn repeat_one(amendment: &Amendment<'_>, notice: &Notice) -> Result<bool, Error> {
    match amendment.log.event_of(notice).await? {
        Event::User(event) => {
            write(amendment, notice, event, |user: Option<&User>| user.is_some_and(|it| !it.erased)).await
        }
        Event::Client(event) => write(amendment, notice, event, |client: Option<&Client>| client.is_some()).await,
        Event::Admin(event) => write(amendment, notice, event, |_: Option<&Administrators>| true).await,
        Event::Realm(event) => {
            let is_due = |realm: Option<&Realm>| realm.is_some_and(|realm| bears_on(realm, &event));
            write(amendment, notice, event.clone(), is_due).await
        }
        _ => Err(Error::Format("no restore repeats an event of this category".into())),
    }
}

/// The event keeps its actor, since whose word a change is bears on what it proves.
async fn write<E: Entity>(
    amendment: &Amendment<'_>,
    notice: &Notice,
    event: E::Event,
    is_due: impl Fn(Option<&E>) -> bool,
) -> Result<bool, Error> {
    let state = amendment.states.of_stream::<E>(&notice.stream).await?;
    if !is_due(state.as_ref().map(|state| &state.entity)) {
        return Ok(false);
    }
    let envelope = Envelope { actor: notice.actor.clone(), ..amendment.envelope.clone() };
    let write = actors::write(notice.stream.clone(), state.as_deref(), envelope, vec![event], amendment.now)?;
    amendment.commit(vec![write]).await.map(|_| true)
}

async fn replace_lost_keys(amendment: &Amendment<'_>, stream: &Stream) -> Result<bool, Error> {
    let is_whole = |realm: &Realm| realm.keys.iter().filter(|key| key.is_in_use()).count() >= SLOTS.len();
    if amendment.states.of_stream::<Realm>(stream).await?.is_none_or(|realm| is_whole(&realm)) {
        return Ok(false);
    }
    let make = |(usage, key_type)| Some(NewKey::new(&PrivateKey::generate(key_type).ok()?, usage, None));
    let current: Option<Vec<NewKey>> = SLOTS.into_iter().map(make).collect();
    let next: Option<Vec<NewKey>> = SLOTS.into_iter().filter(|(usage, _)| *usage == "sig").map(make).collect();
    let events = keys::start(&current.ok_or(Error::Crypto)?, &next.ok_or(Error::Crypto)?);
    amendment.amend(std::slice::from_ref(stream), |_: &Realm| events.clone()).await.map(|_| true)
}
