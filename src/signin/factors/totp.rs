//! Codes from an authenticator app (RFC 6238): SHA-1, six digits and 30 seconds, which is what every app supports.

use annalist_events::{Digest, Error, Secret, Time, random, store::OneTime};
use chrono::TimeDelta;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::signin::qr::Qr;

/// A code is good for 90 seconds at most. The rest allows for nodes whose clocks differ.
const REMEMBERED: TimeDelta = TimeDelta::minutes(5);
/// Keeps the QR code coarse enough to scan from a small screen.
const MAX_NAME_CHARS: usize = 40;

/// 160 bits, in base32.
pub fn new_seed() -> Secret {
    Secret::new(totp_rs::Secret::new_stack(random()).to_base32())
}

/// If the code is that of now or of a step beside it, the one-time value that using it must consume (§5.2).
pub(super) fn check(seed: &Secret, typed: &str, now: Time) -> Option<OneTime> {
    let digits: String = typed.chars().filter(|c| !c.is_whitespace()).take(7).collect();
    let key = totp_rs::Secret::try_from_base32(seed.expose()).ok()?;
    let step =
        totp_rs::Builder::new().with_secret(key).build().ok()?.check(&digits, now.timestamp().try_into().ok()?)?;
    let id = format!("totp/{}/{step}", Digest::of(&[seed.expose().as_bytes()]));
    Some(OneTime { id, expires_at: now + REMEMBERED })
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
