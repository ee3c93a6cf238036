//! Repeats the withdrawals that came after a backup. What replaced a secret or a key is lost, so nothing takes its place.

use std::collections::{BTreeMap, BTreeSet};

use annalist_events::{
    Category, Envelope, Error, Event, Stream, UserId,
    finding::FindingEvent,
    key_id::KeyId,
    realm::{DefinitionKind, RealmEvent},
    system::SystemEvent,
    user::UserEvent,
    withdrawal::Notice,
};
use annalist_projections::{Entity, admin::Administrators, client::Client, detect::Triage, realm::Realm, user::User};

use super::{factors, restrictions::Restrictions};
use crate::{
    actors,
    audit::proof::amendment::Amendment,
    domain::{keys, realm, role},
    keys::{KeySource, SLOTS},
};

#[derive(Default, serde::Serialize)]
pub struct Repeated {
    pub withdrawn_again: u64,
    /// Each with its type, its stream and the reason.
    pub not_repeated: Vec<String>,
    /// Those that lost a key in use, and got new ones.
    pub rekeyed_realms: Vec<String>,
    /// Those whose latest second factor is lost. They may need an administrator to reset their factors.
    pub lost_factors: BTreeSet<UserId>,
}

fn defines(realm: &Realm, kind: DefinitionKind, name: &str) -> bool {
    realm.definition(kind, name).is_some()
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
    source: &KeySource,
    notices: impl Iterator<Item = &Notice>,
    earlier_restores: u64,
) -> Result<Repeated, Error> {
    let (mut repeated, mut realms) = (Repeated::default(), BTreeMap::new());
    let mut restrictions = Restrictions::default();
    for notice in notices.filter(|notice| notice.restores >= earlier_restores) {
        let held = amendment.log.read_positions(&[notice.position]).await?;
        if held.first().is_some_and(|row| row.id == notice.id.to_string()) {
            continue;
        }
        if notice.stream.category() == RealmEvent::NAME && !realms.contains_key(&notice.stream) {
            let realm = amendment.states.of_stream::<Realm>(&notice.stream).await?;
            realms.insert(&notice.stream, realm.is_some_and(|realm| keys::has_keys_in_device(&realm)));
        }
        let was_due = match amendment.log.event_of(notice).await {
            Ok(event) if restrictions.take(notice, &event) => continue,
            Ok(event) => repeat_one(amendment, notice, event, &mut repeated.lost_factors).await,
            Err(error) => Err(error),
        };
        match was_due {
            Ok(was_due) => repeated.withdrawn_again += u64::from(was_due),
            Err(error @ (Error::NameTaken(_) | Error::Format(_))) => {
                repeated.not_repeated.push(format!("{} in {}: {error}", notice.kind, notice.stream));
            }
            Err(error) => return Err(error),
        }
    }
    for (stream, was_in_device) in realms {
        drop_lost_roles(amendment, stream).await?;
        if replace_lost_keys(amendment, source, stream, was_in_device).await? {
            repeated.rekeyed_realms.extend(stream.id::<String>());
        }
    }
    restrictions.repeat(amendment, &mut repeated).await.map(|()| repeated)
}

/// What the backup does not have the person hold for longer is not given by this.
fn shortening(
    user: &User,
    group_id: Option<String>,
    role: Option<String>,
    expires_at: Option<annalist_events::Time>,
) -> Vec<UserEvent> {
    use crate::domain::{group, role};
    let group_id = group_id
        .filter(|id| user.profile.groups.contains(id) && group::is_sooner(expires_at, group::expiry_of(user, id)));
    let role =
        role.filter(|key| user.profile.roles.contains(key) && group::is_sooner(expires_at, role::expiry_of(user, key)));
    let event = match (group_id.clone(), role.clone()) {
        (Some(id), _) => UserEvent::GroupJoined { name: Some(id.clone()), group_id: Some(id), expires_at },
        (None, None) => return Vec::new(),
        (None, role) => UserEvent::UserRoleGiven { role, expires_at },
    };
    vec![event, UserEvent::AccessShortened { group_id, role, expires_at }]
}

async fn repeat_one(
    amendment: &Amendment<'_>,
    notice: &Notice,
    event: Event,
    lost_factors: &mut BTreeSet<UserId>,
) -> Result<bool, Error> {
    match event {
        Event::User(event) => {
            let decide = |user: Option<&User>| {
                let Some(user) = user.filter(|user| !user.erased) else { return Vec::new() };
                if let UserEvent::AccessShortened { group_id, role, expires_at } = event {
                    return shortening(user, group_id, role, expires_at);
                }
                let events = factors::repetition_of(event, &user.factors);
                match events.last() {
                    Some(UserEvent::SecondFactorLost { .. }) => lost_factors.insert(user.id),
                    Some(UserEvent::FactorsReset { .. } | UserEvent::AccountClaimed {}) => {
                        lost_factors.remove(&user.id)
                    }
                    _ => false,
                };
                events
            };
            write(amendment, notice, decide).await
        }
        Event::Client(event) => {
            write(amendment, notice, |client: Option<&Client>| Vec::from_iter(client.and(Some(event)))).await
        }
        Event::Admin(event) => write(amendment, notice, |_: Option<&Administrators>| vec![event]).await,
        Event::Realm(event) => {
            let decide =
                |realm: Option<&Realm>| Vec::from_iter(realm.filter(|it| bears_on(it, &event)).and(Some(event)));
            write(amendment, notice, decide).await
        }
        Event::Finding(event) => retriage(amendment, notice, event).await,
        Event::System(SystemEvent::PersonalDataExpired { keys, .. }) => destroy(amendment, notice, &keys).await,
        _ => Err(Error::Format("no restore repeats an event of this category".into())),
    }
}

/// An event keeps its actor, since whose word a change is bears on what it proves.
fn envelope_of(amendment: &Amendment<'_>, notice: &Notice) -> Envelope {
    Envelope { actor: notice.actor.clone(), ..amendment.envelope.clone() }
}

/// Gives whether anything was due.
pub(super) async fn write<E: Entity>(
    amendment: &Amendment<'_>,
    notice: &Notice,
    decide: impl FnOnce(Option<&E>) -> Vec<E::Event>,
) -> Result<bool, Error> {
    let state = amendment.states.of_stream::<E>(&notice.stream).await?;
    let (events, envelope) = (decide(state.as_ref().map(|state| &state.entity)), envelope_of(amendment, notice));
    if events.is_empty() {
        return Ok(false);
    }
    let write = actors::write(notice.stream.clone(), state.as_deref(), envelope, events, amendment.now)?;
    amendment.commit(vec![write]).await.map(|_| true)
}

/// A change of a finding's status ends its suppression.
async fn retriage(amendment: &Amendment<'_>, notice: &Notice, event: FindingEvent) -> Result<bool, Error> {
    let all = Triage::of(amendment.log, std::slice::from_ref(&notice.stream)).await?;
    let Some(triage) = all.into_values().next() else { return Ok(false) };
    let envelope = Envelope { realm: triage.finding.realm, ..envelope_of(amendment, notice) };
    amendment.commit(vec![actors::onto(notice.stream.clone(), envelope, event, amendment.now)]).await.map(|_| true)
}

/// The keys of an erased person's names, as far as the backup has them.
async fn destroy(amendment: &Amendment<'_>, notice: &Notice, keys: &[KeyId]) -> Result<bool, Error> {
    let keys = amendment.log.database().live_among(keys).await?;
    if keys.is_empty() {
        return Ok(false);
    }
    let event = SystemEvent::PersonalDataExpired { keys, more: false };
    let write = actors::onto(notice.stream.clone(), envelope_of(amendment, notice), event, amendment.now);
    amendment.commit(vec![write]).await.map(|_| true)
}

/// A list that names a role which is not defined would stop every later change of the realm, and every new account.
async fn drop_lost_roles(amendment: &Amendment<'_>, stream: &Stream) -> Result<(), Error> {
    let changes = |live: &Realm| {
        let mut wanted = live.clone();
        role::drop_undefined(&mut wanted);
        realm::reconcile(Some(live), &wanted, amendment.now)
    };
    amendment.amend(std::slice::from_ref(stream), changes).await.map(drop)
}

/// `was_in_device` says where the realm's signing keys were in the backup.
async fn replace_lost_keys(
    amendment: &Amendment<'_>,
    source: &KeySource,
    stream: &Stream,
    was_in_device: bool,
) -> Result<bool, Error> {
    let is_whole = |realm: &Realm| realm.keys.iter().filter(|key| key.is_in_use()).count() >= SLOTS.len();
    let Some(realm) = amendment.states.of_stream::<Realm>(stream).await?.filter(|realm| !is_whole(realm)) else {
        return Ok(false);
    };
    let name = &realm.settings.name;
    if was_in_device && source.device.is_none() {
        return Err(Error::Open(format!("the realm {name} needs new keys in its device: give --signing-keys-uri")));
    }
    let events = keys::start(&source.generate(name, &["sig", "enc"]).await?, &source.generate(name, &["sig"]).await?);
    amendment.amend(std::slice::from_ref(stream), |_: &Realm| events.clone()).await.map(|_| true)
}
