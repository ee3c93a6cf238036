//! The second factor of a flow: proving one, enrolling the first, and stepping a session up.

use annalist_events::{FlowId, Secret, SessionId};
use annalist_projections::{policy::Effect, user::User};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Account, Denial, Flow, Page, Progress, Step, pages::Stage};
use crate::{
    authn::{
        self, HeldProof, Proof,
        factors::{Answer, Enrolled, NotEnrolled},
    },
    domain::{access::SignIn, factors},
    runtime::{Params, RequestError},
};

/// Longer than a proof is held.
const REMEMBERED: TimeDelta = TimeDelta::minutes(15);

/// A sign-in that is under way. No session comes of it until its last page.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Pending {
    proof: HeldProof,
    /// The session that stands in for the first factor, which must last until the second is proved.
    stepping_up: Option<SessionId>,
    /// Used up by the sign-in, so that Back cannot bring the first factor back after a logout.
    once: FlowId,
    /// A policy takes nothing but a passkey.
    needs_passkey: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum FactorStage {
    Prove(Pending),
    /// With a seed for an app, unless only a passkey will do.
    Enrol(Pending, Option<Secret>),
    /// The recovery codes have been shown.
    Enrolled(Pending),
}

/// Whether the person has, by now, what the page offered to set up.
fn has_enrolled(user: &User, seed: Option<&Secret>) -> bool {
    if seed.is_some() { !user.factors.is_empty() } else { !user.factors.passkeys.is_empty() }
}

impl Flow<'_> {
    pub(super) fn step_up(&mut self, Account { session, user }: &Account) -> Result<Progress, RequestError> {
        if self.request.needs.passive {
            return self.deny(Denial::LoginRequired("the sign-in is too weak for this request"));
        }
        // Otherwise whoever came by the session could enrol a factor of their own.
        let first = Proof::of_session(user.clone(), session);
        if self.must_enrol(&first) && !factors::is_recent(session, user, self.cx.now) {
            return self.ask_login(user.typed_name(), None);
        }
        self.ask_factor(&first, Some(session.id))
    }

    fn needs_passkey(&self, first: &Proof) -> bool {
        self.ruling(&first.user, SignIn::Proved(&first.amr)).is_some_and(|ruling| ruling.then == Effect::Passkey)
    }

    /// Whoever has another factor proves that before they add the passkey that they lack.
    fn must_enrol(&self, first: &Proof) -> bool {
        let held = &first.user.factors;
        held.is_empty()
            || (held.passkeys.is_empty() && factors::is_multi_factor(&first.amr) && self.needs_passkey(first))
    }

    pub(super) fn ask_factor(
        &mut self,
        first: &Proof,
        stepping_up: Option<SessionId>,
    ) -> Result<Progress, RequestError> {
        let (now, needs_passkey) = (self.cx.now, self.needs_passkey(first));
        let pending = Pending { proof: first.hold(now), stepping_up, once: FlowId::new(now), needs_passkey };
        match self.must_enrol(first) {
            true => self.ask_to_enrol(&first.user, pending, (!needs_passkey).then(authn::factors::new_seed), None),
            false => self.ask_to_prove(&first.user, pending, None),
        }
    }

    fn ask_to_prove(&mut self, user: &User, pending: Pending, notice: Option<&str>) -> Result<Progress, RequestError> {
        let takes_codes = !pending.needs_passkey || user.factors.passkeys.is_empty();
        let values = json!({
            "username": user.shown_name(),
            "notice": notice,
            "has_app": takes_codes && user.factors.totp_seed.is_some(),
            "has_recovery_codes": takes_codes && !user.factors.recovery_codes.is_empty(),
            "passkey": self.checker().offer_sign_in(Some(user))?,
        });
        let status = if notice == Some("signin.throttled") { 429 } else { 200 };
        Ok(Progress::show(Page { status, ..self.form("factor", Stage::Factor(FactorStage::Prove(pending)), values)? }))
    }

    fn ask_to_enrol(
        &mut self,
        user: &User,
        pending: Pending,
        seed: Option<Secret>,
        notice: Option<&str>,
    ) -> Result<Progress, RequestError> {
        let mut values = self.checker().offer_enrolment(user, seed.as_ref(), true)?;
        values["notice"] = notice.into();
        self.form("factor_enrol", Stage::Factor(FactorStage::Enrol(pending, seed)), values).map(Progress::show)
    }

    async fn resume_pending(&self, pending: &Pending) -> Result<Option<Proof>, RequestError> {
        if let Some(id) = pending.stepping_up
            && !self.accounts().await?.iter().any(|account| account.session.id == id)
        {
            return Ok(None);
        }
        Ok(pending.proof.clone().resume(self.cx.runtime).await?)
    }

    async fn finish_pending(&mut self, pending: &Pending, proof: Proof) -> Result<Progress, RequestError> {
        match self.cx.consume(self.cx.shared_id("sign-in", pending.once), self.cx.now + REMEMBERED).await? {
            true => self.proved(proof).await,
            false => self.ask_login(None, Some("signin.expired")),
        }
    }

    pub(super) async fn take_factor(&mut self, stage: FactorStage, form: &Params) -> Result<Progress, RequestError> {
        if form.get("cancel").is_some() {
            return self.cancel().await;
        }
        let (FactorStage::Prove(pending) | FactorStage::Enrol(pending, _) | FactorStage::Enrolled(pending)) = &stage;
        let Some(proof) = self.resume_pending(pending).await? else {
            return self.ask_login(None, Some("signin.expired"));
        };
        match (stage, Answer::read(|name| form.get(name))) {
            (FactorStage::Prove(pending), None) => self.ask_to_prove(&proof.user, pending, Some("factor.missing")),
            (FactorStage::Prove(pending), Some(answer)) => self.take_proof(pending, &proof, answer).await,
            (FactorStage::Enrol(pending, seed), _) if has_enrolled(&proof.user, seed.as_ref()) => {
                self.ask_to_prove(&proof.user, pending, Some("factor.enrolled"))
            }
            (FactorStage::Enrol(pending, seed), None) => {
                self.ask_to_enrol(&proof.user, pending, seed, Some("factor.missing"))
            }
            (FactorStage::Enrol(pending, seed), Some(answer)) => {
                self.take_enrolment(pending, &proof, seed, answer).await
            }
            (FactorStage::Enrolled(pending), _) => self.finish_pending(&pending, proof).await,
        }
    }

    async fn take_proof(
        &mut self,
        pending: Pending,
        first: &Proof,
        answer: Answer<'_>,
    ) -> Result<Progress, RequestError> {
        let notice = match (self.checker().second(first, answer).await?, answer) {
            (Ok(proof), _) => return self.finish_pending(&pending, proof).await,
            (Err(failure), Answer::Code(_)) => failure.notice("factor.wrong_code"),
            (Err(failure), Answer::Passkey { .. }) => failure.notice("passkey.wrong"),
        };
        let mut progress = self.ask_to_prove(&first.user, pending, Some(notice))?;
        if let Progress::Step(Step::Show(page)) = &mut progress {
            page.values["is_recovering"] = answer.is_recovery_code().into();
        }
        Ok(progress)
    }

    async fn take_enrolment(
        &mut self,
        pending: Pending,
        first: &Proof,
        seed: Option<Secret>,
        answer: Answer<'_>,
    ) -> Result<Progress, RequestError> {
        // The request itself may have asked for the factor, and the page may have been open since before a finding.
        if let Some(ruling) = self.denial(first).await {
            return self.refuse(first, ruling).await;
        }
        match self.checker().enrol(first, seed.as_ref(), answer).await? {
            Ok(Enrolled { proof, recovery_codes }) if recovery_codes.is_empty() => {
                self.finish_pending(&pending, proof).await
            }
            Ok(Enrolled { proof, recovery_codes }) => {
                let stage = FactorStage::Enrolled(Pending { proof: proof.hold(self.cx.now), ..pending });
                self.form("recovery_codes", Stage::Factor(stage), json!({ "codes": recovery_codes }))
                    .map(Progress::show)
            }
            Err(NotEnrolled::Retry(notice)) => self.ask_to_enrol(&first.user, pending, seed, Some(notice)),
            Err(NotEnrolled::Overtaken) => self.ask_login(None, Some("signin.expired")),
        }
    }

    /// A passkey in place of the username and the password.
    pub(super) async fn take_passkey(&mut self, form: &Params) -> Result<Progress, RequestError> {
        match self.checker().passkey(None, form.require("passkey")?, form.require("challenge")?).await? {
            Ok(proof) => self.proved(proof).await,
            Err(failure) => self.ask_login(None, Some(failure.notice("passkey.wrong"))),
        }
    }
}
