//! The rules of a realm's keys. Each signing key has a successor that is published a whole period before it is used.

use std::sync::Arc;

use annalist_events::{Time, clock::seconds, realm::RealmEvent};
use annalist_projections::{
    State,
    client::Client,
    realm::{Realm, RealmKey},
};
use chrono::TimeDelta;
use serde::Serialize;

use super::{Decision, Refusal, ValidationError, realm::MAX_TOKEN_SECONDS};
use crate::{
    jose::{Algorithm, KeyType},
    keys::{NewKey, Reference, SLOTS},
};

/// Four times a year.
pub const DEFAULT_ROTATION_DAYS: u32 = 91;
const MAX_KEYS: usize = 100;
/// How long a client may keep the key set before it asks again.
pub const KEY_SET_CACHE_SECONDS: u32 = 300;
pub const TOO_SOON: Refusal = Refusal::Conflict(
    "clients may not have the next keys yet, since they cache the key set; rotate again in 5 minutes, \
     or with `emergency` if a key has leaked",
);

fn withdrawn(key: &RealmKey, cause: &str) -> RealmEvent {
    RealmEvent::KeyWithdrawn { kid: key.kid.clone(), cause: cause.to_owned() }
}

/// A realm's first keys: `current` has one for each slot, and `next` one for each signing slot.
pub fn start(current: &[NewKey], next: &[NewKey]) -> Vec<RealmEvent> {
    let in_use = current.iter().flat_map(|key| [key.added(false), key.activated()]);
    in_use.chain(next.iter().map(|key| key.added(false))).collect()
}

/// Withdraws every key at once, so that nothing signed so far verifies.
pub fn replace_all(realm: &Realm, current: &[NewKey], next: &[NewKey]) -> Vec<RealmEvent> {
    realm.keys.iter().map(|key| withdrawn(key, "emergency")).chain(start(current, next)).collect()
}

fn is_next(key: &RealmKey) -> bool {
    key.activated_at.is_none() && !key.imported
}

fn successor<'a>(realm: &'a Realm, slot: &NewKey) -> Option<&'a RealmKey> {
    realm.keys.iter().find(|key| slot.shares_slot(key) && is_next(key))
}

/// Whether a signing key has no successor, because that was withdrawn.
pub fn lacks_successor(realm: &Realm) -> bool {
    realm.keys.iter().filter(|key| is_next(key)).count() < SLOTS.iter().filter(|(usage, _)| *usage == "sig").count()
}

/// Publishes those of the fresh keys that are needed as successors.
pub fn replenish(realm: &Realm, fresh: &[NewKey]) -> Vec<RealmEvent> {
    let needed = fresh.iter().filter(|new| new.needs_notice() && successor(realm, new).is_none());
    needed.map(|new| new.added(false)).collect()
}

/// Whether every cached key set that has the slot's key in use has its successor too.
fn successor_is_known(realm: &Realm, slot: &NewKey, now: Time) -> bool {
    let in_use = realm.keys.iter().find(|key| slot.shares_slot(key) && key.is_in_use());
    successor(realm, slot).is_some_and(|next| {
        in_use.is_some_and(|key| next.added_at <= key.added_at) || next.added_at + seconds(KEY_SET_CACHE_SECONDS) <= now
    })
}

/// Each waiting key comes into use, and a fresh one waits in its place. While clients may lack a waiting key, this only
/// publishes those that are missing.
pub fn rotate(realm: &Realm, fresh: &[NewKey], now: Time) -> Decision<RealmEvent> {
    if realm.keys.len() + fresh.len() > MAX_KEYS {
        return Decision::refuse(Refusal::Conflict("a realm may hold 100 keys; withdraw retired ones first"));
    }
    if fresh.iter().any(|new| new.needs_notice() && !successor_is_known(realm, new, now)) {
        return Decision::refuse(TOO_SOON).recording(replenish(realm, fresh));
    }
    Decision::accept(fresh.iter().flat_map(|new| match successor(realm, new).filter(|_| new.needs_notice()) {
        Some(waiting) => [RealmEvent::KeyActivated { kid: waiting.kid.clone() }, new.added(false)],
        None => [new.added(false), new.activated()],
    }))
}

pub fn rotation_is_due(realm: &Realm, now: Time) -> bool {
    let days = realm.settings.key_rotation_days.unwrap_or(DEFAULT_ROTATION_DAYS);
    let oldest = realm.keys.iter().filter(|key| key.is_in_use()).filter_map(|key| key.activated_at).min();
    days > 0 && oldest.is_some_and(|since| now - since >= TimeDelta::days(days.into()))
}

/// Rotates if that is due and clients are ready for it. Until then it sees to it that each key has a successor.
pub fn keep_schedule(realm: &Realm, fresh: &[NewKey], now: Time) -> Decision<RealmEvent> {
    match (rotation_is_due(realm, now) || move_is_due(realm, now)).then(|| rotate(realm, fresh, now)) {
        Some(rotation) if rotation.result != Err(TOO_SOON) => rotation,
        _ => Decision::accept(replenish(realm, fresh)),
    }
}

/// The keys that may have signed a token of this client that is still valid, though they are retired.
pub fn pinned_by(client: &Client, now: Time) -> impl Iterator<Item = &String> {
    let lately = client.unpinned_keys.iter().filter(move |(_, since)| now <= **since + seconds(MAX_TOKEN_SECONDS));
    client.settings.signing_kid.iter().chain(lately.map(|(kid, _)| kid))
}

/// The types of key that sign for this client by its own choice, or that may have signed a token that is still valid.
pub fn types_for(client: &Client, now: Time) -> impl Iterator<Item = KeyType> {
    let lately = client.former_algorithms.iter().filter(move |(_, since)| now <= **since + seconds(MAX_TOKEN_SECONDS));
    let names = client.settings.signing_algorithms().chain(lately.map(|(name, _)| name.as_str()));
    names.filter_map(|name| name.parse::<Algorithm>().ok()?.key_type())
}

/// Withdraws retired keys whose tokens have all expired. A key that is pinned to a client still signs.
pub fn expire(realm: &Realm, pinned: &[String], now: Time) -> Vec<RealmEvent> {
    let is_spent = |key: &&RealmKey| key.retired_at.is_some_and(|since| since + seconds(MAX_TOKEN_SECONDS) < now);
    realm
        .keys
        .iter()
        .filter(is_spent)
        .filter(|key| !pinned.contains(&key.kid))
        .map(|key| withdrawn(key, "expired"))
        .collect()
}

pub fn import(realm: &Realm, new: &NewKey, activate: bool) -> Decision<RealmEvent> {
    match realm.keys.iter().any(|key| key.kid == new.kid) {
        true => Decision::refuse(Refusal::Conflict("the realm already has a key with this kid")),
        false if activate && !new.can_sign() => {
            Decision::refuse(ValidationError::new("activate", "needs the private key, in pem").into())
        }
        false if realm.keys.len() >= MAX_KEYS => Decision::refuse(Refusal::Conflict("a realm may hold 100 keys")),
        false => Decision::accept([new.added(true)]).recording(activate.then(|| new.activated())),
    }
}

pub fn withdraw(realm: &Realm, kid: &str) -> Decision<RealmEvent> {
    match realm.keys.iter().find(|key| key.kid == kid) {
        None => Decision::refuse(Refusal::NotFound),
        Some(key) if key.is_in_use() => Decision::refuse(Refusal::Conflict("the key is in use; rotate first")),
        Some(key) => Decision::accept([withdrawn(key, "administrator")]),
    }
}

/// Most SAML peers never read our metadata again, so a rotation that nobody asked for would stop their sign-ins.
pub fn has_saml_peers(realm: &Realm, clients: &[Arc<State<Client>>]) -> bool {
    realm.providers.values().any(|provider| provider.saml_metadata.is_some())
        || clients.iter().any(|client| client.settings.is_saml())
}

pub fn has_keys_in_device(realm: &Realm) -> bool {
    realm.keys.iter().any(|key| key.retired_at.is_none() && Reference::of(key).is_some())
}

/// Whether a signing key in use is one that the log holds.
pub fn signs_outside_device(realm: &Realm) -> bool {
    realm.keys.iter().any(|key| key.is_in_use() && key.slot()[0] == Some("sig") && Reference::of(key).is_none())
}

/// How a realm's signing keys get into a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Move {
    Done,
    /// The schedule rotates as soon as clients know the next keys.
    Scheduled,
    /// SAML peers must be told first, so the rotation is left to an administrator.
    AwaitsRotation,
    /// A next key signs for a client already, and cannot be withdrawn.
    Pinned,
}

pub fn plan_move(realm: &Realm, clients: &[Arc<State<Client>>], now: Time) -> Move {
    let plan = match signs_outside_device(realm) {
        false => Move::Done,
        true if has_saml_peers(realm, clients) => Move::AwaitsRotation,
        true => Move::Scheduled,
    };
    let is_next_kid = |kid: &String| realm.keys.iter().any(|key| key.kid == *kid && is_next(key));
    let is_pinned = clients.iter().flat_map(|client| pinned_by(client, now)).any(is_next_kid);
    if is_pinned && needs_new_successors(realm, plan) { Move::Pinned } else { plan }
}

pub fn needs_new_successors(realm: &Realm, plan: Move) -> bool {
    let serves = |key: &RealmKey| Reference::of(key).is_some_and(|held| held.takes_over || plan != Move::Scheduled);
    plan != Move::Pinned && (lacks_successor(realm) || !realm.keys.iter().filter(|key| is_next(key)).all(serves))
}

/// The waiting keys have signed nothing, so others can take their place. Those then wait until clients know them.
pub fn replace_successors(realm: &Realm, fresh: &[NewKey]) -> Vec<RealmEvent> {
    let waiting = realm.keys.iter().filter(|key| is_next(key));
    waiting.map(|key| withdrawn(key, "moved_to_device")).chain(fresh.iter().map(|new| new.added(false))).collect()
}

/// Whether a key in a device is to take over, and clients have had the time to learn it.
pub fn move_is_due(realm: &Realm, now: Time) -> bool {
    let mut known =
        realm.keys.iter().filter(|key| is_next(key) && key.added_at + seconds(KEY_SET_CACHE_SECONDS) <= now);
    known.any(|key| Reference::of(key).is_some_and(|held| held.takes_over))
}
