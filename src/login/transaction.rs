//! A sign-in with no pages, for an API whose callers have forms of their own. Between calls it is kept where every
//! node can read it, under a token.

use annalist_events::{Secret, Time};
use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

pub use super::credentials::{Need, NotReplaced};
use super::{Account, Browser, Flow, LoginRequest};
use crate::{
    authn::{
        self, Failure, HeldProof, Proof,
        factors::{Answer, NotEnrolled},
    },
    runtime::{InFlight, RequestContext, RequestError},
};

/// From each credential to the next.
const LIFETIME: TimeDelta = TimeDelta::minutes(5);

/// A sign-in that a right password has begun, and something else must finish.
pub struct Transaction {
    pub token: Secret,
    pub proof: Proof,
    /// Of the app that is being enrolled.
    pub seed: Option<Secret>,
    pub expires_at: Time,
    request: LoginRequest,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    request: LoginRequest,
    proof: HeldProof,
    seed: Option<Secret>,
    expires_at: Time,
}

impl InFlight for Kept {
    const VERSION: u8 = LoginRequest::VERSION;
}

/// What a caller sends for the [`Need`] that stands.
pub enum Submission<'a> {
    /// From an app, or a recovery code.
    Code(&'a str),
    BeginEnrolment,
    AbandonEnrolment,
    /// The first code of the app that is being enrolled.
    FirstCode(&'a str),
    NewPassword {
        current: Secret,
        new: Secret,
    },
}

pub enum Status {
    Waiting(Box<Transaction>, Need),
    SignedIn(Account),
}

pub enum Rejection {
    Password(Failure),
    Code(Failure),
    NewPassword(NotReplaced),
    /// A sign-in policy denies it, or asks for a passkey.
    Policy,
    /// It is not what is needed now.
    OutOfTurn,
    /// The transaction has ended, or the account has changed under it.
    Over,
}

type Outcome = Result<Result<Status, Rejection>, RequestError>;

fn id(cx: &RequestContext<'_>, token: &Secret) -> String {
    cx.shared_id("authn", token.expose())
}

impl Transaction {
    pub async fn start(
        cx: &RequestContext<'_>,
        browser: &mut Browser,
        request: LoginRequest,
        username: &str,
        password: &Secret,
    ) -> Outcome {
        let Some(mut flow) = Flow::open(cx, browser, request).await? else { return Ok(Err(Rejection::Over)) };
        match flow.check_password(username, password).await? {
            Ok(proof) => Self::go_on(&mut flow, proof, None).await,
            Err(failure) => Ok(Err(Rejection::Password(failure))),
        }
    }

    /// `None` if it is unknown or expired, or the account has been blocked or reset since.
    pub async fn resume(cx: &RequestContext<'_>, token: Secret) -> Result<Option<Self>, RequestError> {
        let Some(Kept { request, proof, seed, expires_at }) = cx.shared(&id(cx, &token)).await? else {
            return Ok(None);
        };
        Ok(proof.resume(cx.runtime).await?.map(|proof| Self { token, proof, seed, expires_at, request }))
    }

    /// `None` if what was needed has been waived since. That is no proof, so it opens no session.
    pub async fn need(&self, cx: &RequestContext<'_>, browser: &mut Browser) -> Result<Option<Need>, RequestError> {
        Ok(self.flow(cx, browser).await?.and_then(|flow| flow.need(&self.proof)))
    }

    async fn flow<'a>(
        &self,
        cx: &'a RequestContext<'a>,
        browser: &'a mut Browser,
    ) -> Result<Option<Flow<'a>>, RequestError> {
        let Some(mut flow) = Flow::open(cx, browser, self.request.clone()).await? else { return Ok(None) };
        flow.assess(&self.proof.user, true).await;
        Ok(Some(flow))
    }

    pub async fn advance(
        mut self,
        cx: &RequestContext<'_>,
        browser: &mut Browser,
        submission: Submission<'_>,
    ) -> Outcome {
        let Some(mut flow) = self.flow(cx, browser).await? else { return Ok(Err(Rejection::Over)) };
        if let Some(ruling) = flow.denial(&self.proof).await {
            return flow.note_refusal(&self.proof, ruling).await.map(|()| Err(Rejection::Policy));
        }
        let Some(need) = flow.need(&self.proof) else { return Ok(Err(Rejection::Over)) };
        let checked = match (need, submission) {
            (Need::SecondFactor, Submission::Code(code)) => {
                flow.checker().second(&self.proof, Answer::Code(code)).await?.map_err(Rejection::Code)
            }
            (Need::Enrolment, turn @ (Submission::BeginEnrolment | Submission::AbandonEnrolment)) => {
                self.seed = matches!(turn, Submission::BeginEnrolment).then(authn::factors::new_seed);
                return self.wait(cx, need).await;
            }
            (Need::Enrolment, Submission::FirstCode(code)) if self.seed.is_some() => {
                match flow.checker().enrol(&self.proof, self.seed.as_ref(), Answer::Code(code)).await? {
                    Ok(enrolled) => Ok(enrolled.proof),
                    Err(NotEnrolled::Retry(_)) => Err(Rejection::Code(Failure::Wrong)),
                    Err(NotEnrolled::Overtaken) => Err(Rejection::Over),
                }
            }
            (Need::NewPassword, Submission::NewPassword { current, new }) => {
                flow.replace_password(&self.proof, &current, &new).await?.map_err(Rejection::NewPassword)
            }
            _ => Err(Rejection::OutOfTurn),
        };
        match checked {
            Ok(proof) => Self::go_on(&mut flow, proof, Some(self)).await,
            Err(rejection) => Ok(Err(rejection)),
        }
    }

    /// Whether this call ended it. Of several that race, on any nodes, one does.
    pub async fn close(&self, cx: &RequestContext<'_>) -> Result<bool, RequestError> {
        Ok(cx.runtime.log.remove_transient(&id(cx, &self.token)).await?)
    }

    /// A credential has just been proved, which gives the person time for the next.
    async fn go_on(flow: &mut Flow<'_>, proof: Proof, earlier: Option<Self>) -> Outcome {
        let cx = flow.cx;
        flow.takes_passkeys = false;
        let need = match flow.accept(&proof).await? {
            Ok(need) => need,
            Err(ruling) => return flow.note_refusal(&proof, ruling).await.map(|()| Err(Rejection::Policy)),
        };
        if let Some(need) = need {
            let token = earlier.map_or_else(Secret::generate, |earlier| earlier.token);
            let request = flow.request.clone();
            return Self { token, proof, seed: None, expires_at: cx.now + LIFETIME, request }.wait(cx, need).await;
        }
        if let Some(earlier) = earlier
            && !earlier.close(cx).await?
        {
            return flow.note_step(&proof).await.map(|()| Err(Rejection::Over));
        }
        Ok(Ok(Status::SignedIn(flow.open_session(proof).await?)))
    }

    async fn wait(self, cx: &RequestContext<'_>, need: Need) -> Outcome {
        let proof = self.proof.hold(cx.now);
        let kept = Kept { request: self.request.clone(), proof, seed: self.seed.clone(), expires_at: self.expires_at };
        cx.share(&id(cx, &self.token), &kept, self.expires_at).await?;
        Ok(Ok(Status::Waiting(Box::new(self), need)))
    }
}
