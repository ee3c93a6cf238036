//! Judges the claims of a provider's ID token (OpenID Connect Core §3.1.3.7).

use annalist_events::{Time, change::Fields};
use serde_json::Value;

use super::{Challenge, Failure};

/// How far the provider's clock may be from ours.
const LEEWAY_SECONDS: f64 = 60.0;

pub(super) fn check(
    claims: &Fields,
    (issuer, client_id): (&str, &str),
    challenge: &Challenge,
    now: Time,
) -> Result<(), Failure> {
    let text = |name: &str| claims.get(name).and_then(Value::as_str);
    let time = |name: &str| claims.get(name).and_then(Value::as_f64);
    let is_for_us_alone = match claims.get("aud") {
        Some(Value::Array(all)) => !all.is_empty() && all.iter().all(|audience| audience == client_id),
        _ => text("aud") == Some(client_id),
    };
    let (earliest, latest) = (now.timestamp() as f64 - LEEWAY_SECONDS, now.timestamp() as f64 + LEEWAY_SECONDS);
    let rules = [
        (text("iss") == Some(issuer), "has another issuer"),
        (is_for_us_alone, "has another audience"),
        (text("azp").is_none_or(|party| party == client_id), "was issued to another party"),
        (time("exp").is_some_and(|expires| expires > earliest), "has expired"),
        (time("iat").is_some_and(|issued| issued <= latest), "has no iat, or one in the future"),
        (time("nbf").is_none_or(|start| start <= latest), "is not valid yet"),
        (text("nonce").is_some_and(|nonce| challenge.nonce.matches(nonce)), "does not have this sign-in's nonce"),
        (text("sub").is_some(), "has no sub"),
    ];
    if let Some((_, fault)) = rules.into_iter().find(|(holds, _)| !holds) {
        return Err(Failure::invalid(format!("its ID token {fault}")));
    }
    // §3.1.2.1: only `max_age` obliges the provider to say when the person signed in.
    let oldest = |age_seconds: u32| challenge.made_at.timestamp() as f64 - f64::from(age_seconds) - LEEWAY_SECONDS;
    let is_recent = challenge.max_age.is_none_or(|age| time("auth_time").is_some_and(|at| at >= oldest(age)));
    let is_new = !challenge.wants_login || time("auth_time").is_none_or(|at| at >= oldest(0));
    if is_recent && is_new { Ok(()) } else { Err(Failure::Stale) }
}
