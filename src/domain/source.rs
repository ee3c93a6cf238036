//! An account that a provider made has no other way in, so that removing the person there keeps them out here.

use annalist_events::user::UserEvent;
use annalist_projections::{realm::Realm, user::User};

use super::Refusal;

/// As login history words it.
pub const NO_LOCAL_SIGN_IN: &str = "no_local_sign_in";
pub const NOT_ALLOWED: Refusal = Refusal::Conflict(
    "the account signs in through the provider or the directory that made it, which lacks allow_local_sign_in",
);

/// Whether the account had another way in before providers had `allow_local_sign_in`, and still has one.
pub fn keeps_local_sign_in(user: &User) -> bool {
    user.source.as_ref().is_some_and(|source| {
        let has_other_link = user.links.keys().any(|provider| *provider != source.provider);
        !source.is_bound && (user.password_hash.is_some() || !user.factors.passkeys.is_empty() || has_other_link)
    })
}

/// Whether a password, a passkey alone or a link to any provider may open the account.
pub fn allows_local_sign_in(realm: &Realm, user: &User) -> bool {
    let is_allowed_by = |name: &String| realm.sources().any(|(source, allows)| allows && source == *name);
    user.source.as_ref().is_none_or(|source| is_allowed_by(&source.provider)) || keeps_local_sign_in(user)
}

pub fn allows_provider(realm: &Realm, user: &User, provider: &str) -> bool {
    user.source.as_ref().is_some_and(|source| source.provider == provider) || allows_local_sign_in(realm, user)
}

/// What goes before a new credential, so that it does not pass for one that the account keeps.
pub(super) fn bind(user: &User) -> Option<UserEvent> {
    let source = user.source.as_ref().filter(|source| !source.is_bound && !keeps_local_sign_in(user))?;
    Some(UserEvent::AccountBoundToProvider { provider: source.provider.clone() })
}

/// The events that give the account a password, or a link to a provider other than the one that made it.
pub fn add_way_in(realm: &Realm, user: &User, added: UserEvent) -> Result<Vec<UserEvent>, Refusal> {
    match allows_local_sign_in(realm, user) {
        true => Ok(bind(user).into_iter().chain([added]).collect()),
        false => Err(NOT_ALLOWED),
    }
}
