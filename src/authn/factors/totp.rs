//! Codes from an authenticator app (RFC 6238). New ones have SHA-1, six digits and 30 seconds, which every app supports.

use annalist_events::{
    Digest, Error, Secret, Time,
    clock::seconds,
    random,
    store::OneTime,
    user::{TotpAlgorithm, TotpParameters},
};
use chrono::TimeDelta;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

use crate::authn::qr::Qr;

/// A used code is remembered for the three periods in which it is good, and this long for nodes whose clocks differ.
const CLOCK_MARGIN: TimeDelta = TimeDelta::seconds(210);
/// Keeps the QR code coarse enough to scan from a small screen.
const MAX_NAME_CHARS: usize = 40;

/// 160 bits, in base32.
pub fn new_seed() -> Secret {
    Secret::new(totp_rs::Secret::new_stack(random()).to_base32())
}

/// If the code is that of now or of a step beside it, the one-time value that using it must consume (§5.2).
pub(super) fn check(seed: &Secret, parameters: TotpParameters, typed: &str, now: Time) -> Option<OneTime> {
    let TotpParameters { algorithm, digits, period_seconds } = parameters;
    let code: String = typed.nfkc().filter(|c| !c.is_whitespace()).take(usize::from(digits) + 1).collect();
    let algorithm = match algorithm {
        TotpAlgorithm::Sha1 => totp_rs::Algorithm::SHA1,
        TotpAlgorithm::Sha256 => totp_rs::Algorithm::SHA256,
        TotpAlgorithm::Sha512 => totp_rs::Algorithm::SHA512,
    };
    let app = totp_rs::Builder::new()
        .with_secret(totp_rs::Secret::try_from_base32(seed.expose()).ok()?)
        .with_algorithm(algorithm)
        .with_digits(digits)
        .with_step_duration(period_seconds.into())
        // An imported seed may have only 80 bits, as many apps' have. The import has checked the rest.
        .build_noncompliant();
    let step = app.check(&code, now.timestamp().try_into().ok()?)?;
    let id = format!("totp/{}/{step}", Digest::of(&[seed.expose().as_bytes()]));
    Some(OneTime { id, expires_at: now + seconds(3 * period_seconds) + CLOCK_MARGIN })
}

/// What a page needs to hand the seed to an app.
pub(super) fn handover(seed: &Secret, issuer: &str, username: &str) -> Result<Value, Error> {
    let [issuer, username] = [issuer, username].map(|name| {
        // A colon parts the two in the label.
        let name: String = name.chars().filter(|c| *c != ':').take(MAX_NAME_CHARS).collect();
        utf8_percent_encode(&name, NON_ALPHANUMERIC).to_string()
    });
    let uri = format!("otpauth://totp/{issuer}:{username}?secret={}&issuer={issuer}", seed.expose());
    let Qr { size, path } = Qr::of(&uri)?;
    let groups: Vec<_> = seed.expose().as_bytes().chunks(4).map(String::from_utf8_lossy).collect();
    Ok(json!({ "uri": uri, "key": groups.join(" "), "qr_size": size, "qr_path": path }))
}
