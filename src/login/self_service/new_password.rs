//! Choosing a password, and being made to when the one that was used is temporary.

use annalist_events::Secret;
use annalist_projections::user::{Profile, User};
use serde_json::json;
use unicode_normalization::UnicodeNormalization;

use super::{Complaint, Flow, SelfServiceStage, THROTTLED};
use crate::{
    authn::{
        self, Failure, HeldProof, Proof,
        lockout::{self, Credential},
    },
    domain::{
        dialects::Convention,
        password::{self, Weakness},
    },
    login::Step,
    protocols::oauth::{Error, Params},
    runtime::LiveRealm,
};

const CURRENT: &str = "current_password";
const NEW: &str = "new_password";
const CONFIRMATION: &str = "confirm_password";

fn is_same(form: &Params, one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(|field| form.get(field).unwrap_or_default().nfc());
    one.eq(other)
}

pub(crate) fn min_length(realm: &LiveRealm) -> u32 {
    password::min_length(&realm.state.settings.passwords)
}

/// The password that a form proposes, if it is acceptable and was typed the same twice.
pub(crate) fn chosen(realm: &LiveRealm, form: &Params, owner: &Profile) -> Result<Secret, Complaint<'static>> {
    let new = Secret::new(form.get(NEW).unwrap_or_default());
    match password::check(&realm.state.settings.passwords, &new, owner) {
        Err(Weakness::TooShort { .. }) => Err(Complaint::new(NEW, "self_service.too_short")),
        Err(Weakness::TooLong) => Err(Complaint::new(NEW, "self_service.too_long")),
        Err(Weakness::Guessable) => Err(Complaint::new(NEW, "self_service.guessable")),
        Ok(()) if is_same(form, NEW, CONFIRMATION) => Ok(new),
        Ok(()) => Err(Complaint::new(NEW, "self_service.mismatch")),
    }
}

impl Flow<'_> {
    /// Every factor is proved. A page, if something is needed before a session is opened with `open`.
    pub(crate) async fn before_session(&mut self, proof: &Proof) -> Result<Option<Step>, Error> {
        let has = |method: &str| proof.amr.iter().any(|used| used == method);
        if has("mfa") {
            lockout::forgive(self.cx.runtime, self.cx.realm, &proof.user, Credential::SecondFactor).await?;
        }
        let must_change = proof.user.password_is_temporary && has("pwd");
        must_change.then(|| self.ask_replacement(proof.hold(self.cx.now), &proof.user, None)).transpose()
    }

    fn ask_replacement(
        &mut self,
        held: HeldProof,
        user: &User,
        complaint: Option<Complaint<'_>>,
    ) -> Result<Step, Error> {
        let values = json!({ "username": user.profile.username, "min_length": min_length(self.cx.realm) });
        self.ask("temporary_password", SelfServiceStage::TemporaryPassword(held), values, complaint)
    }

    pub(crate) async fn take_replacement(&mut self, held: HeldProof, form: &Params) -> Result<Step, Error> {
        let (runtime, realm) = (self.cx.runtime, self.cx.realm);
        let Some(proof) = held.clone().resume(runtime).await?.filter(|proof| proof.user.password_is_temporary) else {
            return self.ask_login(None, Some("signin.expired"));
        };
        let seen = proof.user.clone();
        let new = match chosen(realm, form, &seen.profile) {
            Ok(_) if is_same(form, NEW, CURRENT) => Err(Complaint::new(NEW, "self_service.unchanged")),
            Ok(new) => self.confirm_current(&seen, form).await?.map(|()| new),
            Err(complaint) => Err(complaint),
        };
        let new = match new {
            Ok(new) => new,
            Err(complaint) => return self.ask_replacement(held, &seen, Some(complaint)),
        };
        match authn::password::replace(runtime, &self.envelope(None), &proof, &new).await? {
            Some(proof) if realm.follows(Convention::SecondSignIn) => {
                self.ask_login(Some(&proof.user.profile.username), Some("self_service.sign_in_again"))
            }
            Some(proof) => self.open(proof).await,
            None => self.ask_login(None, Some("signin.expired")),
        }
    }

    /// The page may have been left open, so it is not enough that the password was typed before it.
    async fn confirm_current(&self, user: &User, form: &Params) -> Result<Result<(), Complaint<'static>>, Error> {
        let (cx, current) = (self.cx, Secret::new(form.get(CURRENT).unwrap_or_default()));
        let checked =
            authn::password::check(cx.runtime, cx.realm, &self.envelope(None), &user.profile.username, &current)
                .await?;
        Ok(match checked {
            Ok(proof) if proof.user.id == user.id => Ok(()),
            Err(Failure::Throttled { .. }) => Err(Complaint::new(CURRENT, THROTTLED)),
            _ => Err(Complaint::new(CURRENT, "self_service.wrong_temporary")),
        })
    }
}
