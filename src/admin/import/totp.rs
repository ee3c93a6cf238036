//! An authenticator app that a person brings along.

use annalist_events::{
    Secret,
    user::{TotpAlgorithm, TotpParameters, UserEvent},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::domain::ValidationError;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ImportedTotp")]
pub struct Totp {
    /// In base32.
    #[schemars(with = "String")]
    pub secret: Secret,
    /// `SHA1`, which is the default, `SHA256` or `SHA512`.
    #[schemars(with = "Option<String>")]
    pub algorithm: Option<TotpAlgorithm>,
    /// 6 by default.
    pub digits: Option<u8>,
    /// In seconds; 30 by default.
    pub period: Option<u32>,
}

impl Totp {
    pub(super) fn added(&self) -> Result<UserEvent, ValidationError> {
        self.checked().map(|(parameters, seed)| UserEvent::TotpAdded { parameters, seed: Some(seed) })
    }

    pub(super) fn checked(&self) -> Result<(TotpParameters, Secret), ValidationError> {
        let usual = TotpParameters::default();
        let parameters = TotpParameters {
            algorithm: self.algorithm.unwrap_or(usual.algorithm),
            digits: self.digits.unwrap_or(usual.digits),
            period_seconds: self.period.unwrap_or(usual.period_seconds),
        };
        ValidationError::unless((6..=8).contains(&parameters.digits), "totp.digits", "must be 6 to 8")?;
        ValidationError::unless(
            (10..=120).contains(&parameters.period_seconds),
            "totp.period",
            "must be 10 to 120 seconds",
        )?;
        let text = self.secret.expose().replace([' ', '='], "").to_uppercase();
        let key = totp_rs::Secret::try_from_base32(text).ok().filter(|key| (10..=128).contains(&key.as_bytes().len()));
        let key = key.ok_or_else(|| ValidationError::new("totp.secret", "must be 10 to 128 bytes, in base32"))?;
        Ok((parameters, Secret::new(key.to_base32())))
    }
}
