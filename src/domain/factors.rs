//! The rules of second factors: who must prove one, and how they are added, spent and removed.

use annalist_events::{
    Digest, Secret, SecretId, Time,
    user::{TotpParameters, UserEvent},
};
pub use annalist_projections::search::amr::{EID, MFA, is_multi_factor};
use annalist_projections::{realm::Realm, session::Session, user::User};
use chrono::TimeDelta;

use super::{Decision, Refusal, source, user::present};

/// The `amr` of a code from an app, or of a recovery code (RFC 8176).
pub const OTP: &str = "otp";
/// The `amr` of a passkey: possession of a key. Without attestation nobody can tell `hwk` from `swk`.
pub const POP: &str = "pop";

pub const MAX_PASSKEYS: usize = 20;
const RECENT: TimeDelta = TimeDelta::minutes(10);

/// The reasons of a `Refusal::Conflict` that a person can do something about.
pub const LAST_FACTOR: &str = "last_factor";
pub const LAST_WAY_IN: &str = "last_way_in";
pub const TOO_MANY_PASSKEYS: &str = "too_many_passkeys";

/// The `amr` once a second factor of this kind is proved too. That is a new sign-in with a new time, so an eID does
/// not carry over: its level rests on a signature, and none was made now.
pub fn with_second(amr: &[String], second: &str) -> Vec<String> {
    let carries_over = |method: &&str| *method != second && *method != MFA && !EID.contains(method);
    let earlier = amr.iter().map(String::as_str).filter(carries_over);
    earlier.chain([second, MFA]).map(str::to_owned).collect()
}

/// Whether a request's `acr` or `amr` wishes for something that a second factor would add to this sign-in.
pub fn wishes_factor(acr: Option<&str>, wanted: &[String], amr: &[String]) -> bool {
    let is_unmet = !wanted.iter().any(|method| amr.contains(method));
    (acr == Some("2") && !is_multi_factor(amr))
        || (is_unmet && wanted.iter().any(|method| [OTP, POP, MFA].contains(&method.as_str())))
}

/// Whether the session may change how its person signs in. One that was left open or stolen must not.
pub fn is_recent(session: &Session, user: &User, now: Time) -> bool {
    now < session.authenticated_at + RECENT && (user.factors.is_empty() || is_multi_factor(&session.amr))
}

/// Whether the person is known to have given a credential in the last minutes, here or at their provider.
pub fn has_fresh_credential(session: &Session, now: Time) -> bool {
    session.auth_time.is_some_and(|time| now < time + RECENT)
}

/// The account, unless it was reset or blocked since a credential was checked in `epoch`.
pub fn unchanged(user: Option<&User>, epoch: u64) -> Result<&User, Refusal> {
    Some(present(user)?).filter(|user| user.epoch == epoch).ok_or(Refusal::Ended("user_reset"))
}

#[derive(Clone)]
pub enum NewFactor {
    App { seed: Secret },
    Passkey { id: SecretId, label: String, credential: Secret },
}

/// Only someone who proved a factor may add another. The first comes with recovery codes, and then this gives true.
pub fn enrol(user: &User, amr: &[String], new: NewFactor, codes: &[Digest]) -> Decision<UserEvent, bool> {
    let is_first = user.factors.is_empty();
    if !is_first && !is_multi_factor(amr) {
        return Decision::refuse(Refusal::NotValid);
    }
    let added = match new {
        NewFactor::App { seed } => UserEvent::TotpAdded { parameters: TotpParameters::default(), seed: Some(seed) },
        NewFactor::Passkey { .. } if user.factors.passkeys.len() >= MAX_PASSKEYS => {
            return Decision::refuse(Refusal::Conflict(TOO_MANY_PASSKEYS));
        }
        NewFactor::Passkey { id, label, credential } => {
            UserEvent::PasskeyAdded { passkey_id: id, label: Some(label), credential: Some(credential) }
        }
    };
    let issued = is_first.then(|| UserEvent::RecoveryCodesIssued { hashes: Some(codes.to_vec()) });
    Decision::accept(source::bind(user)).recording([added]).recording(issued).giving(is_first)
}

pub fn renew_recovery_codes(user: &User, codes: &[Digest]) -> Decision<UserEvent> {
    match user.factors.is_empty() {
        true => Decision::refuse(Refusal::NotFound),
        false => Decision::accept([UserEvent::RecoveryCodesIssued { hashes: Some(codes.to_vec()) }]),
    }
}

pub fn spend_recovery_code(user: &User, hash: Digest) -> Decision<UserEvent> {
    match user.factors.recovery_codes.iter().any(|code| code.matches(&hash)) {
        true => Decision::accept([UserEvent::RecoveryCodeUsed { hash: Some(hash) }]),
        false => Decision::refuse(Refusal::NotValid),
    }
}

/// `moved_on` is the credential with its new counter, if that changed.
pub fn use_passkey(user: &User, passkey_id: SecretId, moved_on: Option<Secret>) -> Decision<UserEvent> {
    match user.factors.passkeys.contains_key(&passkey_id) {
        true => Decision::accept(moved_on.map(|new| UserEvent::PasskeyUpdated { passkey_id, credential: Some(new) })),
        false => Decision::refuse(Refusal::NotFound),
    }
}

fn link_works(realm: &Realm, user: &User, provider: &str) -> bool {
    realm.providers.contains_key(provider) && source::allows_provider(realm, user, provider)
}

/// The credentials that can begin a sign-in.
pub fn ways_in(realm: &Realm, user: &User) -> usize {
    let local = usize::from(user.password_hash.is_some()) + user.factors.passkeys.len();
    let local = if source::allows_local_sign_in(realm, user) { local } else { 0 };
    let links = user.links.keys().filter(|provider| link_works(realm, user, provider));
    let directory = user.source.as_ref().and_then(|source| realm.directory_of(&source.provider));
    local + links.count() + usize::from(directory.is_some()) + usize::from(user.profile.personal_code.is_some())
}

/// Removes a passkey, or else the authenticator app.
pub fn remove(realm: &Realm, user: &User, passkey: Option<SecretId>, is_required: bool) -> Decision<UserEvent> {
    let factors = &user.factors;
    let removed = match passkey {
        None if factors.totp_seed.is_some() => UserEvent::TotpRemoved {},
        Some(passkey_id) if factors.passkeys.contains_key(&passkey_id) => UserEvent::PasskeyRemoved { passkey_id },
        _ => return Decision::refuse(Refusal::NotFound),
    };
    if is_required && factors.count() == 1 {
        return Decision::refuse(Refusal::Conflict(LAST_FACTOR));
    }
    if passkey.is_some() && source::allows_local_sign_in(realm, user) && ways_in(realm, user) == 1 {
        return Decision::refuse(Refusal::Conflict(LAST_WAY_IN));
    }
    Decision::accept([removed])
}

pub fn unlink(realm: &Realm, user: &User, provider: &str) -> Decision<UserEvent> {
    if !user.links.contains_key(provider) {
        return Decision::refuse(Refusal::NotFound);
    }
    if link_works(realm, user, provider) && ways_in(realm, user) == 1 {
        return Decision::refuse(Refusal::Conflict(LAST_WAY_IN));
    }
    Decision::accept([UserEvent::IdentityUnlinked { provider: provider.to_owned() }])
}
