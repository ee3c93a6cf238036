//! Choosing a password, and being made to when the one that was used is temporary.

use annalist_events::Secret;
use annalist_projections::user::{Profile, User};
use serde_json::json;

use super::{Complaint, Flow, SelfServiceStage};
use crate::{
    authn::HeldProof,
    domain::{
        dialects::Convention,
        password::{self, Weakness},
    },
    login::{
        Progress,
        credentials::{NotReplaced, is_same_password},
    },
    runtime::{LiveRealm, Params, RequestError},
};

const CURRENT: &str = "current_password";
const NEW: &str = "new_password";
const CONFIRMATION: &str = "confirm_password";

pub(super) fn min_length(realm: &LiveRealm) -> u32 {
    password::min_length(&realm.state.settings.passwords)
}

fn complaint_about(weakness: &Weakness) -> Complaint<'static> {
    let message = match weakness {
        Weakness::TooShort { .. } => "self_service.too_short",
        Weakness::TooLong => "self_service.too_long",
        Weakness::Guessable => "self_service.guessable",
    };
    Complaint::new(NEW, message)
}

/// The password that a form proposes, if it is acceptable and was typed the same twice.
pub(super) fn chosen(realm: &LiveRealm, form: &Params, owner: &Profile) -> Result<Secret, Complaint<'static>> {
    let new = Secret::new(form.get(NEW).unwrap_or_default());
    password::check(&realm.state.settings.passwords, &new, owner).map_err(|weakness| complaint_about(&weakness))?;
    match is_same_password(new.expose(), form.get(CONFIRMATION).unwrap_or_default()) {
        true => Ok(new),
        false => Err(Complaint::new(NEW, "self_service.mismatch")),
    }
}

impl Flow<'_> {
    pub(in crate::login) fn ask_replacement(
        &mut self,
        held: HeldProof,
        user: &User,
        complaint: Option<Complaint<'_>>,
    ) -> Result<Progress, RequestError> {
        let values = json!({ "username": user.profile.username, "min_length": min_length(self.cx.realm) });
        self.ask("temporary_password", SelfServiceStage::TemporaryPassword(held), values, complaint)
    }

    pub(super) async fn take_replacement(&mut self, held: HeldProof, form: &Params) -> Result<Progress, RequestError> {
        let cx = self.cx;
        let Some(proof) = held.clone().resume(cx.runtime).await?.filter(|proof| proof.user.password_is_temporary)
        else {
            return self.ask_login(None, Some("signin.expired"));
        };
        let new = match chosen(cx.realm, form, &proof.user.profile) {
            Ok(new) => new,
            Err(complaint) => return self.ask_replacement(held, &proof.user, Some(complaint)),
        };
        let current = Secret::new(form.get(CURRENT).unwrap_or_default());
        let complaint = match self.replace_password(&proof, &current, &new).await? {
            Ok(proof) if cx.realm.follows(Convention::SecondSignIn) => {
                return self.ask_login(Some(&proof.user.profile.username), Some("self_service.sign_in_again"));
            }
            Ok(proof) => {
                return self.proved(proof).await;
            }
            Err(NotReplaced::Overtaken) => return self.ask_login(None, Some("signin.expired")),
            Err(NotReplaced::Weak(weakness)) => complaint_about(&weakness),
            Err(NotReplaced::Unchanged) => Complaint::new(NEW, "self_service.unchanged"),
            Err(NotReplaced::Unconfirmed(failure)) => {
                Complaint::new(CURRENT, failure.notice("self_service.wrong_temporary"))
            }
        };
        self.ask_replacement(held, &proof.user, Some(complaint))
    }
}
