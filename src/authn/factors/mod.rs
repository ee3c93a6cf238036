//! Second factors: checks one-time codes, recovery codes and passkeys, and records those that are wrong.

mod enrolment;
mod passkey;
mod recovery;
mod totp;

use annalist_events::{
    Envelope, Error, Principal, UserId,
    attempt::AttemptEvent,
    store::{Append, OneTime},
};
use annalist_projections::user::User;

pub use self::passkey::passkey_from_cose;
pub use self::{
    enrolment::{Enrolled, NotEnrolled},
    recovery::RecoveryCodes,
    totp::new_seed,
};
use super::{
    Failure, Proof,
    lockout::{self, ADDRESS_WINDOW_SECONDS, Credential, Tally},
};
use crate::{
    actors::{
        Command, Outcome,
        user::{InEpoch, UseOneTimeCode, UseRecoveryCode},
    },
    domain::{
        Refusal,
        factors::{self, OTP},
    },
    runtime::{Budget, LiveRealm, Runtime},
};

const TOTP: &str = "totp";
const RECOVERY_CODE: &str = "recovery_code";
const PASSKEY: &str = "passkey";
const LOCKED: &str = "user_locked";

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
    pub fn is_recovery_code(self) -> bool {
        matches!(self, Self::Code(typed) if recovery::has_shape(typed))
    }

    pub fn read(field: impl Fn(&str) -> Option<&'a str>) -> Option<Self> {
        let passkey = field("passkey").zip(field("challenge"));
        let passkey = passkey.map(|(response, challenge)| Self::Passkey { response, challenge, label: field("label") });
        // Someone who turns to a recovery code may leave digits in the app's field.
        let recovery_code = field("recovery_code");
        let code = recovery_code.filter(|typed| recovery::has_shape(typed)).or_else(|| field("otp")).or(recovery_code);
        passkey.or(code.map(Self::Code))
    }
}

/// Checks factors for one sign-in or one session.
pub struct Checker<'a> {
    pub runtime: &'a Runtime,
    pub realm: &'a LiveRealm,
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
        if let Some(throttled) = self.throttled().await? {
            return Ok(Err(throttled));
        }
        let runtime = self.runtime;
        let realm = self.realm;
        let user = &first.user;
        let method = if recovery::has_shape(typed) { RECOVERY_CODE } else { TOTP };
        if lockout::is_locked(user, runtime.now()) {
            return self.fail(Some(user), method, LOCKED).await.map(Err);
        }
        if let Err(reason) = self.spend_code(user, typed).await? {
            lockout::note_failure(runtime, realm, &self.about(Some(user.id)), user).await?;
            return self.fail(Some(user), method, reason).await.map(Err);
        }
        Ok(Ok(first.with_second(method, OTP)))
    }

    /// The error is the reason for the log.
    async fn spend_code(&self, user: &User, typed: &str) -> Result<Result<(), &'static str>, Error> {
        let check = |seed| totp::check(seed, user.factors.totp_parameters, typed, self.runtime.now());
        let once = user.factors.totp_seed.as_ref().and_then(check);
        let hash = recovery::hash(user.id, typed);
        if once.is_none() && factors::spend_recovery_code(user, hash).result.is_err() {
            return Ok(Err("wrong_code"));
        }
        // A right code queues behind the wrong ones, so that guesses sent all at once cannot outrun the lockout.
        let tally = Tally::of_account(self.runtime, self.realm, user, Credential::SecondFactor).await?;
        if tally.is_spent_by(tally.enter(self.runtime, true).await?) {
            return Ok(Err(LOCKED));
        }
        let spent = match once {
            Some(once) => self.commit(user, Some(once), UseOneTimeCode).await?,
            None => self.commit(user, None, UseRecoveryCode { hash }).await?,
        };
        Ok(spent.map_err(|refusal| if refusal == Refusal::Reused { "code_reused" } else { "wrong_code" }))
    }

    async fn throttled(&self) -> Result<Option<Failure>, Error> {
        let Some(origin) = &self.envelope.origin else { return Ok(None) };
        let address = Tally::of_address(self.realm, origin.ip);
        if !address.is_spent_by(address.failures(self.runtime).await?) {
            return Ok(None);
        }
        self.runtime.refusals.count(&Budget::new(Some(self.realm), origin.ip, "second_factor"));
        Ok(Some(Failure::Throttled { seconds: ADDRESS_WINDOW_SECONDS }))
    }

    fn about(&self, user_id: Option<UserId>) -> Envelope {
        Envelope { user_id, ..self.envelope.clone() }
    }

    async fn fail(&self, user: Option<&User>, method: &str, reason: &str) -> Result<Failure, Error> {
        if let Some(origin) = &self.envelope.origin {
            Tally::of_address(self.realm, origin.ip).enter(self.runtime, false).await?;
        }
        let username = user.map(|user| user.profile.username.clone());
        let failed = AttemptEvent::login_failed(method, reason, username);
        self.runtime.record(self.about(user.map(|user| user.id)), failed).await.map(|()| Failure::Wrong)
    }

    /// Sends a command to the account and uses up a one-time value, in one commit. A value that was used is `Reused`.
    async fn commit<C: Command<Entity = User>>(
        &self,
        user: &User,
        once: Option<OneTime>,
        command: C,
    ) -> Outcome<C::Reply> {
        let (epoch, envelope) = (user.epoch, Envelope { actor: Principal::User(user.id), ..self.envelope.clone() });
        let along = Append { writes: Vec::new(), consumes: once.into_iter().collect() };

        match self.runtime.actors.send_with(&user.id, envelope, along, InEpoch { epoch, command }).await {
            Err(Error::Consumed) => Ok(Err(Refusal::Reused)),
            other => other,
        }
    }
}
