//! Judges the claims of a provider's ID token (OpenID Connect Core §3.1.3.7).

use annalist_events::{Time, change::Fields};
use annalist_projections::provider::ProviderSettings;
use serde_json::Value;

use super::{Challenge, Failure};

/// How far the provider's clock may be from ours.
pub(super) const LEEWAY_SECONDS: f64 = 60.0;

pub(super) fn check(
    claims: &Fields,
    issuer: &str,
    settings: &ProviderSettings,
    challenge: &Challenge,
    now: Time,
) -> Result<(), Failure> {
    let text = |name: &str| claims.get(name).and_then(Value::as_str);
    let time = |name: &str| claims.get(name).and_then(Value::as_f64);
    let client_id = settings.client_id.as_str();
    let is_trusted =
        |audience: &Value| audience == client_id || settings.trusted_audiences.iter().any(|it| audience == it);
    let is_for_us = match claims.get("aud") {
        Some(Value::Array(all)) => all.iter().any(|audience| audience == client_id) && all.iter().all(is_trusted),
        _ => text("aud") == Some(client_id),
    };
    let (earliest, latest) = (now.timestamp() as f64 - LEEWAY_SECONDS, now.timestamp() as f64 + LEEWAY_SECONDS);
    let rules = [
        (text("iss") == Some(issuer), "has another issuer"),
        (is_for_us, "has another audience"),
        (text("azp").is_none_or(|party| party == client_id), "was issued to another party"),
        (time("exp").is_some_and(|expires| expires > earliest), "has expired"),
        (time("iat").is_some_and(|issued| issued <= latest), "has no iat, or one in the future"),
        (time("nbf").is_none_or(|start| start <= latest), "is not valid yet"),
        (text("nonce").is_some_and(|nonce| challenge.nonce.matches(nonce)), "does not have this sign-in's nonce"),
        (text("sub").is_some(), "has no sub"),
    ];
    match rules.into_iter().find(|(holds, _)| !holds) {
        Some((_, fault)) => Err(Failure::invalid(format!("its ID token {fault}"))),
        None => Ok(()),
    }
}

/// When the person signed in at the provider, if it says. Only `max_age` obliges it to (§3.1.2.1), and not all comply.
pub(super) fn auth_time(claims: &Fields, now: Time) -> Option<Time> {
    let seconds = claims.get("auth_time")?.as_f64().filter(|at| *at <= now.timestamp() as f64 + LEEWAY_SECONDS)?;
    Some(Time::from_timestamp(seconds as i64, 0)?.min(now))
}
