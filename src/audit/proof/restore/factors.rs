//! What a restore makes of a change to second factors, whose new secrets it lacks.
//!
//! Whoever has no factor signs in with the password alone, and may enrol. So an account that had one at any time since
//! the backup keeps one, if need be one that nobody can prove. A passkey, a recovery code or an administrator's reset
//! is then the way to another.

use annalist_events::user::UserEvent;
use annalist_projections::user::Factors;

use crate::authn::factors::new_seed;

/// The events to write in place of one that came after the backup.
pub(super) fn repetition_of(event: UserEvent, factors: &Factors) -> Vec<UserEvent> {
    let (has_app, passkeys) = (factors.totp_seed.is_some(), &factors.passkeys);
    let (repeated, is_lost) = match &event {
        UserEvent::TotpAdded { .. } => (None, has_app || passkeys.is_empty()),
        UserEvent::PasskeyAdded { .. } => (None, factors.is_empty()),
        UserEvent::TotpRemoved {} => (has_app.then_some(event), passkeys.is_empty()),
        UserEvent::PasskeyRemoved { passkey_id } => {
            let is_last = !has_app && passkeys.keys().all(|id| id == passkey_id);
            (passkeys.contains_key(passkey_id).then_some(event), is_last)
        }
        // A notice does not say which code was spent, so none is left.
        UserEvent::RecoveryCodesIssued { .. } | UserEvent::RecoveryCodeUsed { .. } => {
            let none_left = UserEvent::RecoveryCodesIssued { hashes: Some(Vec::new()) };
            ((!factors.recovery_codes.is_empty()).then_some(none_left), false)
        }
        _ => (Some(event), false),
    };
    repeated.into_iter().chain(is_lost.then(|| UserEvent::SecondFactorLost { seed: Some(new_seed()) })).collect()
}

#[cfg(test)]
mod tests {
    use annalist_events::{Clock, Secret, SecretId};
    use annalist_projections::user::Passkey;

    use super::*;
    use crate::domain::story::names;

    #[test]
    fn a_factor_is_lost_only_where_an_old_app_or_the_password_alone_would_get_in() {
        let now = Clock::default().now();
        let (passkey_id, other_id) = (SecretId::new(now), SecretId::new(now));
        let passkey = Passkey { label: String::new(), credential: Secret::new(""), added_at: now };
        let none = Factors::default();
        let key = Factors { passkeys: [(passkey_id, passkey)].into(), ..none.clone() };
        let both = Factors { totp_seed: Some(new_seed()), ..key.clone() };
        let app_added = UserEvent::TotpAdded { parameters: Default::default(), seed: None };
        let key_added = UserEvent::PasskeyAdded { passkey_id: other_id, label: None, credential: None };
        for (factors, event, expected) in [
            (&none, app_added.clone(), &["SecondFactorLost"][..]),
            (&key, app_added.clone(), &[]),
            (&both, app_added, &["SecondFactorLost"]),
            (&none, key_added.clone(), &["SecondFactorLost"]),
            (&key, key_added, &[]),
            (&both, UserEvent::TotpRemoved {}, &["TotpRemoved"]),
            (&both, UserEvent::PasskeyRemoved { passkey_id }, &["PasskeyRemoved"]),
            (&key, UserEvent::PasskeyRemoved { passkey_id }, &["PasskeyRemoved", "SecondFactorLost"]),
            (&key, UserEvent::PasskeyRemoved { passkey_id: other_id }, &[]),
        ] {
            assert_eq!(names(&repetition_of(event.clone(), factors)), expected, "{event:?}");
        }
    }
}
