//! The way from a first credential to a session. Pages and transactions both take it, so neither has a short cut.

use annalist_events::Secret;
use annalist_projections::{policy::Effect, user::User};
use unicode_normalization::UnicodeNormalization;

use super::{Account, Flow};
use crate::{
    authn::{
        self, Failure, Proof,
        factors::Checker,
        lockout::{self, Credential},
    },
    domain::{
        access::{NO_SCOPES, Ruling, SignIn, Verdict},
        factors::{self, MFA},
        password::{self, Weakness},
    },
    runtime::RequestError,
};

/// What stands between a proof and a session.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    SecondFactor,
    /// A second factor is due, and the person has none.
    Enrolment,
    /// The password that was used is temporary.
    NewPassword,
}

/// Why a temporary password was not replaced.
pub enum NotReplaced {
    Weak(Weakness),
    /// The new one is the temporary one.
    Unchanged,
    /// The temporary one was not confirmed.
    Unconfirmed(Failure),
    /// The account has changed since the proof.
    Overtaken,
}

/// Whether two passwords that were typed are one, however their accents are encoded.
pub(super) fn is_same_password(one: &str, other: &str) -> bool {
    one.nfc().eq(other.nfc())
}

impl<'a> Flow<'a> {
    pub(super) fn checker(&self) -> Checker<'a> {
        let cx = self.cx;
        Checker {
            runtime: cx.runtime,
            realm: cx.realm,
            envelope: self.envelope(None),
            occasion: self.request.flow.to_string(),
        }
    }

    pub(super) async fn check_password(
        &self,
        username: &str,
        password: &Secret,
    ) -> Result<Result<Proof, Failure>, RequestError> {
        Ok(authn::password::check(self.cx.runtime, self.cx.realm, &self.envelope(None), username, password).await?)
    }

    /// Whether a sign-in with these methods needs a second factor before it can answer this request.
    pub(super) fn lacks_factor(&self, user: &User, amr: &[String]) -> bool {
        let needs = &self.request.needs;
        matches!(
            self.decide(user, SignIn::Proved(amr), NO_SCOPES),
            Verdict::RequireSecondFactor | Verdict::Policy(Ruling { then: Effect::SecondFactor | Effect::Passkey, .. })
        ) || (!factors::is_multi_factor(amr) && factors::wishes_factor(needs.acr.as_deref(), &needs.amr, amr))
    }

    /// It is worked out anew at each step, since a factor may have been enrolled or required in between.
    pub(super) fn need(&self, Proof { user, amr, .. }: &Proof) -> Option<Need> {
        if self.lacks_factor(user, amr) {
            return Some(if user.factors.is_empty() { Need::Enrolment } else { Need::SecondFactor });
        }
        (user.password_is_temporary && amr.iter().any(|method| method == "pwd")).then_some(Need::NewPassword)
    }

    /// A credential has just been proved. `None` if a session may be opened. A policy's refusal comes before anything
    /// that the person could set up.
    pub(super) async fn accept(&mut self, proof: &Proof) -> Result<Result<Option<Need>, Ruling>, RequestError> {
        if proof.amr.iter().any(|method| method == MFA) {
            lockout::forgive(self.cx.runtime, self.cx.realm, &proof.user, Credential::SecondFactor).await?;
        }
        if let Some(ruling) = self.denial(proof).await {
            return Ok(Err(ruling));
        }
        let need = self.need(proof);
        if need.is_some() {
            // The person may give up at the next step, and their credential was checked all the same.
            self.note_step(proof).await?;
        }
        Ok(Ok(need))
    }

    pub(super) async fn note_step(&self, proof: &Proof) -> Result<(), RequestError> {
        Ok(authn::note_step(self.cx.runtime, &self.envelope(None), proof).await?)
    }

    /// The proof that comes back outlives the change.
    pub(super) async fn replace_password(
        &self,
        proof: &Proof,
        current: &Secret,
        new: &Secret,
    ) -> Result<Result<Proof, NotReplaced>, RequestError> {
        let (cx, envelope) = (self.cx, self.envelope(None));
        if let Err(weakness) = password::check(&cx.realm.state.settings.passwords, new, &proof.user.profile) {
            return Ok(Err(NotReplaced::Weak(weakness)));
        }
        if is_same_password(current.expose(), new.expose()) {
            return Ok(Err(NotReplaced::Unchanged));
        }
        // The form may have been left open, so it is not enough that the password was typed before it.
        if let Err(failure) = authn::password::confirm(cx.runtime, cx.realm, &envelope, &proof.user, current).await? {
            return Ok(Err(NotReplaced::Unconfirmed(failure)));
        }
        Ok(authn::password::replace(cx.runtime, &envelope, proof, new).await?.ok_or(NotReplaced::Overtaken))
    }

    /// Nothing is needed any more. A session that the person has in this browser is signed in to again.
    pub(super) async fn open_session(&mut self, proof: Proof) -> Result<Account, RequestError> {
        let cx = self.cx;
        self.link_if_pending(&proof).await?;
        let accounts = self.browser.accounts(cx, None).await?;
        let earlier = accounts.iter().find(|account| account.user.id == proof.user.id).map(|it| &it.session.entity);
        let session = authn::open_session(cx.runtime, cx.realm, &self.envelope(None), &proof, earlier).await?;
        // Signing in again retires the cookie, and the browser must stay signed in whatever comes next.
        if earlier.is_some() {
            self.browser.put_first(&session);
        }
        self.request.proved = Some(session.id);
        Ok(Account { session, user: proof.user })
    }
}
