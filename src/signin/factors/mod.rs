//! Second factors: checks one-time codes, recovery codes and passkeys, and records those that are wrong.

mod enrolment;
mod passkey;
mod recovery;
mod totp;

use annalist_events::{
    Actor, Envelope, Error, UserId,
    attempt::AttemptEvent,
    store::{Append, OneTime},
    user::UserEvent,
};
use annalist_projections::user::User;
use chrono::TimeDelta;

pub use self::{
    enrolment::{Enrolled, NotEnrolled},
    recovery::RecoveryCodes,
    totp::new_seed,
};
use super::{Failure, Proof, lockout};
use crate::{
    app::{App, Budget, Site},
    domain::{
        Decision, Refusal,
        factors::{self, MFA, OTP},
    },
};

const TOTP: &str = "totp";
const RECOVERY_CODE: &str = "recovery_code";
const PASSKEY: &str = "passkey";

/// Tries are counted before they are checked, so that guesses sent all at once cannot outrun the lockout.
const MAX_TRIES_A_MINUTE: u64 = 20;

/// Only a factor that was checked here counts: an upstream provider's word for one does not.
pub fn without_hearsay(mut proof: Proof) -> Proof {
    if ![TOTP, RECOVERY_CODE, PASSKEY].contains(&proof.method.as_str()) {
        proof.amr.retain(|method| method != MFA);
    }
    proof
}

/// What a person sent for a factor.
#[derive(Clone, Copy)]
pub enum Answer<'a> {
    /// From an app, or a recovery code: its shape tells which.
    Code(&'a str),
    Passkey {
        response: &'a str,
        challenge: &'a str,
        label: Option<&'a str>,
    },
}

impl<'a> Answer<'a> {
    pub fn read(field: impl Fn(&str) -> Option<&'a str>) -> Option<Self> {
        let passkey = field("passkey").zip(field("challenge"));
        let passkey = passkey.map(|(response, challenge)| Self::Passkey { response, challenge, label: field("label") });
        passkey.or_else(|| field("otp").or_else(|| field("recovery_code")).map(Self::Code))
    }
}

/// Checks factors for one sign-in or one session.
pub struct Checker<'a> {
    pub app: &'a App,
    pub site: &'a Site,
    pub envelope: Envelope,
    /// Names that sign-in or session. A passkey's challenge is good for no other.
    pub occasion: String,
}

impl Checker<'_> {
    /// The second factor, after `first`.
    pub async fn second(&self, first: &Proof, answer: Answer<'_>) -> Result<Result<Proof, Failure>, Error> {
        match answer {
            Answer::Code(typed) => self.code(first, typed).await,
            Answer::Passkey { response, challenge, .. } => self.passkey(Some(first), response, challenge).await,
        }
    }

    async fn code(&self, first: &Proof, typed: &str) -> Result<Result<Proof, Failure>, Error> {
        let (user, now) = (&first.user, self.app.now());
        let method = if recovery::has_shape(typed) { RECOVERY_CODE } else { TOTP };
        if let Some(seconds) = self.throttles() {
            return Ok(Err(Failure::Throttled { seconds }));
        }
        let tries = format!("code tries/{}", user.id);
        if self.app.log.count_transient(&tries, 1, now + TimeDelta::minutes(1)).await? > MAX_TRIES_A_MINUTE {
            self.budget().iter().for_each(|budget| self.app.refusals.count(budget));
            return Ok(Err(Failure::Throttled { seconds: 60 }));
        }
        if lockout::is_locked(user, now) {
            return self.fail(Some(user), method, "user_locked").await.map(Err);
        }
        let spent = if method == RECOVERY_CODE {
            let hash = recovery::hash(user.id, typed);
            self.commit(user, None, move |user| factors::spend_recovery_code(user, hash)).await?
        } else {
            match user.factors.totp_seed.as_ref().and_then(|seed| totp::check(seed, typed, now)) {
                Some(once) => self.commit(user, Some(once), |_| Decision::accept([])).await?,
                None => Err(Refusal::NotValid),
            }
        };
        let Err(refusal) = spent else {
            return Ok(Ok(Proof {
                user: user.clone(),
                method: method.into(),
                amr: factors::with_second(&first.amr, OTP),
            }));
        };
        let reason = if refusal == Refusal::Reused { "code_reused" } else { "wrong_code" };
        let failure = self.fail(Some(user), method, reason).await?;
        lockout::note_failure(self.app, self.site, &self.about(Some(user.id)), user).await?;
        Ok(Err(failure))
    }

    fn budget(&self) -> Option<Budget> {
        self.envelope.origin.as_ref().map(|origin| Budget::new(Some(self.site), origin.ip, "second_factor"))
    }

    fn throttles(&self) -> Option<u32> {
        self.app.refusals.throttles(&self.budget()?)
    }

    fn about(&self, user_id: Option<UserId>) -> Envelope {
        Envelope { user_id, ..self.envelope.clone() }
    }

    async fn fail(&self, user: Option<&User>, method: &str, reason: &str) -> Result<Failure, Error> {
        self.budget().iter().for_each(|budget| _ = self.app.refusals.spend(budget));
        let username = user.map(|user| user.profile.username.clone());
        let failed = AttemptEvent::LoginFailed { method: method.into(), reason: reason.into(), username };
        self.app.record(self.about(user.map(|user| user.id)), failed).await.map(|()| Failure::Wrong)
    }

    /// Runs a rule on the account and uses up a one-time value, in one commit. A value that was used is `Reused`.
    async fn commit<T: Send + 'static>(
        &self,
        user: &User,
        once: Option<OneTime>,
        rule: impl Fn(&User) -> Decision<UserEvent, T> + Send + 'static,
    ) -> Result<Result<T, Refusal>, Error> {
        let (epoch, envelope) = (user.epoch, Envelope { actor: Actor::User(user.id), ..self.envelope.clone() });
        let along = Append { writes: Vec::new(), consumes: once.into_iter().collect() };
        let decide =
            move |state: Option<&User>, _| factors::unchanged(state, epoch).map_or_else(Decision::refuse, &rule);
        match self.app.actors.run_with(&user.id, envelope, along, decide).await {
            Err(Error::Consumed) => Ok(Err(Refusal::Reused)),
            other => other,
        }
    }
}
