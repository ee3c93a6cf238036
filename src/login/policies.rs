//! Has a sign-in meet what the realm's policies demand, or ends it.

use annalist_events::{Envelope, Principal};
use annalist_projections::{policy::Effect, search::SSO, user::User};

use super::{Account, Denial, Flow, Progress};
use crate::{
    authn::{
        Proof,
        policies::{self, Occasion},
    },
    domain::{
        access::{self, Entry, NO_SCOPES, POLICY, Ruling, SignIn, Verdict},
        factors,
    },
    runtime::{RequestContext, RequestError},
};

impl Account {
    /// The access rule, for each request to the account page or to a vendor's API for sessions.
    pub async fn may_see_own_pages(&self, cx: &RequestContext<'_>) -> bool {
        let Self { session, user } = self;
        let circumstances =
            cx.assess(user.id, Occasion::SignIn { is_fresh: factors::has_fresh_credential(session, cx.now) }).await;
        let entry = Entry::to_account(&cx.realm.state, user, SignIn::Session(session), cx.now);
        access::decide(entry.amid(&circumstances)).obstacle().is_none()
    }
}

impl Flow<'_> {
    /// It comes before the access rule is asked about this person.
    pub(super) async fn assess(&mut self, user: &User, is_fresh: bool) {
        match &mut self.assessed {
            Some((id, circumstances)) if *id == user.id => circumstances.is_fresh = is_fresh,
            _ => self.assessed = Some((user.id, self.cx.assess(user.id, Occasion::SignIn { is_fresh }).await)),
        }
    }

    pub(super) fn ruling(&self, user: &User, sign_in: SignIn<'_>) -> Option<Ruling> {
        let Verdict::Policy(ruling) = self.decide(user, sign_in, NO_SCOPES) else { return None };
        // A passkey makes a new sign-in, which is no longer one by eID.
        let cannot_be_met = ruling.then == Effect::Passkey && (!self.takes_passkeys || self.needs_eid());
        Some(if cannot_be_met { Ruling { then: Effect::Deny, ..ruling } } else { ruling })
    }

    /// The policy that denies this sign-in, whatever the person goes on to prove or set up.
    pub(super) async fn denial(&mut self, proof: &Proof) -> Option<Ruling> {
        self.assess(&proof.user, true).await;
        self.ruling(&proof.user, SignIn::Proved(&proof.amr)).filter(|ruling| ruling.then == Effect::Deny)
    }

    pub(super) async fn refuse(&self, proof: &Proof, ruling: Ruling) -> Result<Progress, RequestError> {
        self.note_refusal(proof, ruling).await.and_then(|()| self.deny_by_policy())
    }

    pub(super) async fn note_refusal(&self, proof: &Proof, ruling: Ruling) -> Result<(), RequestError> {
        let envelope = Envelope { actor: Principal::User(proof.user.id), ..self.envelope(None) };
        Ok(policies::note_refusal(self.cx, envelope, &proof.user, (&proof.method, &proof.amr), ruling).await?)
    }

    fn deny_by_policy(&self) -> Result<Progress, RequestError> {
        self.deny(Denial::Refused { reason: POLICY, description: access::explain(POLICY).to_owned() })
    }

    /// The way on, if the session does not meet a policy.
    pub(super) async fn insist_on_policies(&mut self, account: &Account) -> Result<Option<Progress>, RequestError> {
        if self.cx.realm.state.policies.is_empty() {
            return Ok(None);
        }
        let Account { session, user } = account;
        let is_for_this = self.request.proved == Some(session.id);
        self.assess(user, is_for_this && factors::has_fresh_credential(session, self.cx.now)).await;
        let Some(ruling) = self.ruling(user, SignIn::Session(session)) else { return Ok(None) };
        // A provider that was asked for a fresh sign-in has not given one, and asking again would go round in a circle.
        let was_asked = is_for_this && self.request.needs.reauthenticate && session.auth_time.is_none();
        match ruling.then {
            Effect::SecondFactor | Effect::Passkey => self.step_up(account),
            Effect::SignInAgain if self.request.needs.passive => {
                self.deny(Denial::LoginRequired("a sign-in policy asks for a fresh sign-in"))
            }
            Effect::SignInAgain if !was_asked => {
                self.request.needs.reauthenticate = true;
                self.ask_login(user.typed_name(), Some("signin.policy_again"))
            }
            Effect::SignInAgain | Effect::Deny => {
                let proved = (if is_for_this { session.method.as_str() } else { SSO }, session.amr.as_slice());
                policies::note_refusal(self.cx, self.envelope(Some(account)), user, proved, ruling).await?;
                self.deny_by_policy()
            }
        }
        .map(Some)
    }
}
