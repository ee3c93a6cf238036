//! A sign-in that a right password has begun and something else must finish. A `stateToken` names it.

use annalist_events::{Envelope, FlowId, Principal, Secret, Time};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::{
    authn::{HeldProof, Proof},
    domain::access::{self, Entry, SignIn, Verdict},
    protocols::oauth::Context,
    vendors::okta::error::{Error, INVALID_TOKEN},
};

/// From each step to the next.
const LIFETIME: TimeDelta = TimeDelta::minutes(5);

/// What is still needed, in the order in which the pages ask for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Code,
    Enrolment,
    /// It is good at the realm's own pages only.
    Passkey,
    NewPassword,
}

pub(super) struct Transaction {
    pub token: Secret,
    pub flow: FlowId,
    pub proof: Proof,
    /// Of the app that is being enrolled.
    pub seed: Option<Secret>,
    pub expires_at: Time,
    is_kept: bool,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    flow: FlowId,
    proof: HeldProof,
    seed: Option<Secret>,
    expires_at: Time,
}

fn id(cx: &Context<'_>, token: &Secret) -> String {
    cx.shared_id("authn", token.expose())
}

pub(super) fn over() -> Error {
    INVALID_TOKEN.because("the stateToken is unknown, expired or used; start again")
}

pub(super) fn envelope(cx: &Context<'_>, flow: FlowId) -> Envelope {
    Envelope { correlation_id: flow, ..cx.envelope(Principal::Anonymous, None) }
}

impl Transaction {
    pub fn new(cx: &Context<'_>, flow: FlowId, proof: Proof) -> Self {
        Self { token: Secret::generate(), flow, proof, seed: None, expires_at: cx.now + LIFETIME, is_kept: false }
    }

    /// It is over too if the account has been blocked or reset since.
    pub async fn resume(cx: &Context<'_>, token: Secret) -> Result<Self, Error> {
        let Kept { flow, proof, seed, expires_at } = cx.shared::<Kept>(&id(cx, &token)).await?.ok_or_else(over)?;
        let proof = proof.resume(cx.runtime).await?.ok_or_else(over)?;
        Ok(Self { token, flow, proof, seed, expires_at, is_kept: true })
    }

    /// It is worked out anew at each step, since a factor may have been enrolled or required in between.
    pub fn need(&self, cx: &Context<'_>) -> Option<Need> {
        let Proof { user, amr, .. } = &self.proof;
        if access::decide(Entry::to_account(&cx.realm.state, user, SignIn::Proved(amr), cx.now))
            != Verdict::RequireSecondFactor
        {
            return user.password_is_temporary.then_some(Need::NewPassword);
        }
        Some(match user.factors.totp_seed {
            Some(_) => Need::Code,
            None if user.factors.is_empty() => Need::Enrolment,
            None => Need::Passkey,
        })
    }

    /// A credential has been proved, which gives the person time for the next.
    pub fn advanced(self, cx: &Context<'_>, proof: Proof) -> Self {
        Self { proof, seed: None, expires_at: cx.now + LIFETIME, ..self }
    }

    pub async fn keep(&self, cx: &Context<'_>) -> Result<(), Error> {
        let (proof, seed) = (self.proof.hold(cx.now), self.seed.clone());
        let kept = Kept { flow: self.flow, proof, seed, expires_at: self.expires_at };
        Ok(cx.share(&id(cx, &self.token), &kept, self.expires_at).await?)
    }

    /// Of several calls that race, on any nodes, one succeeds.
    pub async fn close(&self, cx: &Context<'_>) -> Result<(), Error> {
        if self.is_kept && !cx.runtime.log.remove_transient(&id(cx, &self.token)).await? { Err(over()) } else { Ok(()) }
    }
}
