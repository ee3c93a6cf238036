//! Adds a factor to an account, once the person has shown that it works.

use annalist_events::{Error, Secret, SecretId, user::TotpParameters};
use annalist_projections::user::User;
use serde_json::{Value, json};

use super::{Answer, Checker, PASSKEY, RecoveryCodes, TOTP, totp};
use crate::{
    actors::user::EnrolFactor,
    authn::Proof,
    domain::{
        Refusal, ValidationError,
        factors::{self, NewFactor, OTP, POP},
    },
};

const MAX_LABEL_CHARS: usize = 64;

pub struct Enrolled {
    /// The earlier proof, with the new factor.
    pub proof: Proof,
    /// Empty unless it is the person's first factor.
    pub recovery_codes: Vec<Secret>,
}

pub enum NotEnrolled {
    /// The person can try again. It holds the catalogues' key for why they must.
    Retry(&'static str),
    /// The account has changed, so the earlier proof no longer suffices.
    Overtaken,
}

impl Checker<'_> {
    /// What `factor_enrol.html` needs. Without a seed it offers no app.
    pub fn offer_enrolment(&self, user: &User, seed: Option<&Secret>, with_passkey: bool) -> Result<Value, Error> {
        let app = seed.map(|seed| totp::handover(seed, self.realm.display_name(), &user.shown_name())).transpose()?;
        let passkey = if with_passkey { self.offer_registration(user)? } else { None };
        Ok(json!({ "app": app, "passkey": passkey, "passkeys_work": self.passkeys_work() }))
    }

    pub async fn enrol(
        &self,
        earlier: &Proof,
        seed: Option<&Secret>,
        answer: Answer<'_>,
    ) -> Result<Result<Enrolled, NotEnrolled>, Error> {
        let (user, now) = (&earlier.user, self.runtime.now());
        let (checked, method, kind, wrong) = match answer {
            Answer::Code(typed) => {
                let once = seed.and_then(|seed| totp::check(seed, TotpParameters::default(), typed, now));
                let checked = seed.map(|seed| NewFactor::App { seed: seed.clone() }).zip(once);
                (checked, TOTP, OTP, "enrol.wrong_code")
            }
            Answer::Passkey { response, challenge, label } => {
                let label = label.unwrap_or_default().trim().to_owned();
                if !label.is_empty() && ValidationError::unless_plain("label", &label, MAX_LABEL_CHARS).is_err() {
                    return Ok(Err(NotEnrolled::Retry("enrol.wrong_label")));
                }
                let new = |(credential, once)| (NewFactor::Passkey { id: SecretId::new(now), label, credential }, once);
                (self.register(user, response, challenge).map(new), PASSKEY, POP, "enrol.wrong_passkey")
            }
        };
        let Some((new, once)) = checked else { return Ok(Err(NotEnrolled::Retry(wrong))) };
        let (RecoveryCodes { codes, hashes }, amr) = (RecoveryCodes::generate(user.id), earlier.amr.clone());
        let command = EnrolFactor { amr, factor: new, recovery_codes: hashes };
        let recovery_codes = match self.commit(user, Some(once), command).await? {
            Ok(true) => codes,
            Ok(false) => Vec::new(),
            Err(Refusal::Reused) => return Ok(Err(NotEnrolled::Retry(wrong))),
            Err(Refusal::Conflict(factors::TOO_MANY_PASSKEYS)) => return Ok(Err(NotEnrolled::Retry("enrol.too_many"))),
            Err(_) => return Ok(Err(NotEnrolled::Overtaken)),
        };
        let proof = earlier.with_second(method, kind);
        let proof = proof.hold(now).resume(self.runtime).await?;
        Ok(proof.map(|proof| Enrolled { proof, recovery_codes }).ok_or(NotEnrolled::Overtaken))
    }
}
