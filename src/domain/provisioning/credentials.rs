//! The credentials that a source brings. One comes only when it has changed there, so one that was replaced or removed
//! here does not return.

use std::collections::BTreeMap;

use annalist_events::{
    Digest, Secret, SecretId,
    change::Fields,
    user::{TotpParameters, UserEvent},
};
use annalist_projections::{realm::Realm, user::User};
use serde::{Deserialize, Serialize};

use crate::domain::{Refusal, ValidationError, factors::MAX_PASSKEYS, settings::object_of};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Passkey {
    /// The same whenever the same key is stated.
    pub id: SecretId,
    pub label: String,
    pub credential: Secret,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Credentials {
    pub password_hash: Option<Secret>,
    /// The hash was made for this statement, so it cannot tell whether the password has changed. It is set only once.
    pub is_initial_password: bool,
    pub temporary_password: bool,
    /// With its seed in base32.
    pub totp: Option<(TotpParameters, Secret)>,
    pub passkeys: Vec<Passkey>,
    /// The person's subject at each provider.
    pub links: BTreeMap<String, String>,
    /// The person must have a second factor.
    pub needs_factor: bool,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Fingerprints {
    password: Option<Digest>,
    totp: Option<Digest>,
    passkeys: Vec<SecretId>,
    links: BTreeMap<String, String>,
    owes_factor: bool,
}

impl Fingerprints {
    fn read(fields: &Fields) -> Self {
        serde_json::from_value(fields.clone().into()).unwrap_or_default()
    }

    fn of(said: &Credentials) -> Self {
        let password = |hash: &Secret| {
            let known = if said.is_initial_password { "" } else { hash.expose() };
            Digest::of(&[known.as_bytes(), &[said.temporary_password.into()]])
        };
        Self {
            password: said.password_hash.as_ref().map(password),
            totp: said.totp.as_ref().map(|(_, seed)| Digest::of(&[seed.expose().as_bytes()])),
            passkeys: said.passkeys.iter().map(|passkey| passkey.id).collect(),
            links: said.links.clone(),
            owes_factor: said.needs_factor && said.totp.is_none() && said.passkeys.is_empty(),
        }
    }
}

pub(super) fn links_in(user: &User, source: &str) -> BTreeMap<String, String> {
    user.provisioned.get(source).map(|it| Fingerprints::read(&it.fingerprints).links).unwrap_or_default()
}

/// `fingerprints` are those of the last statement, and become this one's.
pub(super) fn follow(
    realm: &Realm,
    user: Option<&User>,
    said: &Credentials,
    fingerprints: &mut Fields,
) -> Result<Vec<UserEvent>, Refusal> {
    ValidationError::unless(said.passkeys.len() <= MAX_PASSKEYS, "passkeys", format_args!("may be {MAX_PASSKEYS}"))?;
    let (last, now) = (Fingerprints::read(fingerprints), Fingerprints::of(said));
    // An account that was here first keeps the credentials that it has.
    let is_adopted = fingerprints.is_empty() && user.is_some();
    let has = |held: fn(&User) -> bool| user.is_some_and(held);
    let mut events = Vec::new();

    if last.password != now.password && !(is_adopted && has(|user| user.password_set_at.is_some())) {
        let (reset, temporary) = (user.is_some(), said.temporary_password);
        events.extend(match said.password_hash.clone() {
            None => has(|user| user.password_hash.is_some()).then_some(UserEvent::PasswordRemoved {}),
            hash => Some(UserEvent::PasswordSet { reset, temporary, hash }),
        });
    }
    if last.totp != now.totp && !(is_adopted && has(|user| user.factors.totp_seed.is_some())) {
        let held = user.and_then(|user| user.factors.totp_seed.as_ref());
        let is_theirs = held.is_some_and(|seed| last.totp == Some(Digest::of(&[seed.expose().as_bytes()])));
        events.extend(match said.totp.clone() {
            None => is_theirs.then_some(UserEvent::TotpRemoved {}),
            Some((parameters, seed)) => Some(UserEvent::TotpAdded { parameters, seed: Some(seed) }),
        });
    }
    for Passkey { id, label, credential } in said.passkeys.iter().filter(|it| !last.passkeys.contains(&it.id)).cloned()
    {
        events.push(UserEvent::PasskeyAdded { passkey_id: id, label: Some(label), credential: Some(credential) });
    }
    let is_held = |id: &&SecretId| user.is_some_and(|user| user.factors.passkeys.contains_key(id));
    let gone = last.passkeys.iter().filter(|id| !now.passkeys.contains(id)).filter(is_held);
    events.extend(gone.map(|id| UserEvent::PasskeyRemoved { passkey_id: *id }));

    for (provider, subject) in now.links.iter().filter(|(provider, subject)| last.links.get(*provider) != Some(subject))
    {
        if realm.providers.contains_key(provider) {
            events.push(UserEvent::IdentityLinked { provider: provider.clone(), subject: Some(subject.clone()) });
        }
    }
    for (provider, subject) in last.links.iter().filter(|(provider, _)| !now.links.contains_key(*provider)) {
        if user.is_some_and(|user| user.links.get(provider) == Some(subject)) {
            events.push(UserEvent::IdentityUnlinked { provider: provider.clone() });
        }
    }
    events.extend((now.owes_factor && !last.owes_factor).then_some(UserEvent::SecondFactorRequired {}));
    if now != Fingerprints::default() || !fingerprints.is_empty() {
        *fingerprints = object_of(&now);
    }
    Ok(events)
}
