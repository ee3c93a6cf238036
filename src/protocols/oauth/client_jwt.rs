//! Checks the JWTs that a client signs: assertions and request objects.

use std::borrow::Cow;

use annalist_events::{SecretId, Time, change::Fields, clock};
use annalist_projections::client::Client;
use chrono::TimeDelta;
use serde_json::Value;

use super::{Context, Error, client_keys};
use crate::{
    domain::{client_metadata::FAPI_ALGORITHMS, dialects::Endpoint},
    jose::Jws,
};

/// How far a client's clock may be ahead. FAPI 2.0 §5.3.2.1 asks for 10 to 60 seconds.
pub(super) const AHEAD: TimeDelta = TimeDelta::seconds(60);
const BEHIND: TimeDelta = TimeDelta::seconds(5);
/// A `jti` is remembered until its token expires, so that must be soon.
const MAX_LIFETIME: TimeDelta = TimeDelta::hours(24);
const MAX_ID_BYTES: usize = 256;

/// What is wrong with a JWT, in words for its author.
#[derive(Debug, thiserror::Error)]
#[error("{words}")]
pub(super) struct Fault {
    /// The claim or the part that is at fault, as an error's finer cause.
    pub part: Cow<'static, str>,
    words: String,
}

impl Fault {
    pub fn of(part: impl Into<Cow<'static, str>>, words: impl Into<String>) -> Self {
        Self { part: part.into(), words: words.into() }
    }

    pub fn missing(claim: &str) -> Self {
        Self::of(format!("{claim}.missing"), format!("{claim} is missing"))
    }
}

impl From<String> for Fault {
    fn from(words: String) -> Self {
        Self::of("other", words)
    }
}

impl From<&str> for Fault {
    fn from(words: &str) -> Self {
        Self::of("other", words)
    }
}

pub(super) fn text<'a>(claims: &'a Fields, name: &str) -> Option<&'a str> {
    claims.get(name)?.as_str()
}

pub(super) fn time(claims: &Fields, name: &str) -> Result<Option<Time>, Fault> {
    let read = |value: &Value| value.as_f64().filter(|seconds| (0.0..1e11).contains(seconds));
    let time = |value| read(value).map(|seconds| clock::from_micros((seconds * 1e6) as i64));
    claims
        .get(name)
        .map(|value| {
            time(value).ok_or_else(|| Fault::of(name.to_owned(), format!("{name} must be seconds since 1970")))
        })
        .transpose()
}

/// Checks `exp`, `nbf` and `iat` where they are present. Gives the last moment at which the JWT is accepted.
pub(super) fn check_times(claims: &Fields, now: Time) -> Result<Option<Time>, Fault> {
    for name in ["nbf", "iat"] {
        if time(claims, name)?.is_some_and(|start| start > now + AHEAD) {
            return Err(Fault::of(name, format!("{name} is more than 60 seconds in the future; check the clock")));
        }
    }
    match time(claims, "exp")? {
        Some(end) if end + BEHIND <= now => Err(Fault::of("exp", "it has expired")),
        Some(end) if end > now + MAX_LIFETIME => Err(Fault::of("exp", "exp must be within 24 hours")),
        end => Ok(end.map(|end| end + BEHIND)),
    }
}

/// Every audience must be us: one that also names a stranger could have been replayed by that stranger.
pub(super) fn check_audience(cx: &Context<'_>, claims: &Fields, issuer_only: bool) -> Result<(), Fault> {
    let issuer = &cx.realm.issuer;
    let is_us = |audience: &Value| {
        audience == issuer
            || [Endpoint::Token, cx.endpoint].into_iter().any(|endpoint| *audience == cx.realm.url_of(endpoint))
    };
    let fits = match claims.get("aud") {
        Some(one) if issuer_only => one == issuer,
        Some(Value::Array(several)) => !several.is_empty() && several.iter().all(is_us),
        one => one.is_some_and(is_us),
    };
    if fits { Ok(()) } else { Err(Fault::of("aud", format!("aud must be {issuer}, and nothing else"))) }
}

/// Gives the secret that signed it, if one did. `registered` is the one algorithm that the client uses for this.
pub(super) async fn verify(
    cx: &Context<'_>,
    client: &Client,
    jws: &Jws<'_>,
    registered: Option<&str>,
) -> Result<Option<SecretId>, Fault> {
    let algorithm = jws.algorithm();
    if let Some(registered) = registered.filter(|registered| *registered != algorithm.as_str()) {
        return Err(format!("this client must sign with {registered}").into());
    }
    if client.settings.is_fapi() && !FAPI_ALGORITHMS.contains(&algorithm) {
        return Err("a fapi2 client must sign with PS256, ES256 or EdDSA".into());
    }
    if algorithm.is_symmetric() {
        let mut secrets = client.secrets.iter().filter_map(|secret| Some((secret.id, secret.current(cx.now)?)));
        let signer = secrets.find(|(_, secret)| jws.verify_with_secret(secret.expose().as_bytes()).is_ok());
        return signer.map(|(id, _)| Some(id)).ok_or_else(|| "the signature is not valid".into());
    }
    let suffice = |keys: &client_keys::Published| {
        jws.kid().map_or_else(|| keys.set.verify(jws).is_ok(), |kid| keys.set.has_kid(kid))
    };
    let keys =
        cx.server.client_keys.of(cx.runtime, &client.settings, suffice).await.map_err(|why| Fault::of("keys", why))?;
    keys.set.verify(jws).map(|()| None).map_err(|error| error.to_string().into())
}

/// Uses up the JWT's `jti` among those of the same `kind` and `author`.
pub(super) async fn spend_id(
    cx: &Context<'_>,
    kind: &str,
    author: &str,
    claims: &Fields,
    accepted_until: Time,
) -> Result<Result<(), Fault>, Error> {
    let Some(id) = text(claims, "jti").filter(|id| (1..=MAX_ID_BYTES).contains(&id.len())) else {
        return Ok(Err(Fault::of("jti", format!("jti must be text of 1 to {MAX_ID_BYTES} bytes"))));
    };
    // The margin covers the nodes' clocks, which never quite agree.
    let is_new = cx.consume(cx.shared_id(kind, format_args!("{author}/{id}")), accepted_until + AHEAD).await?;
    Ok(if is_new { Ok(()) } else { Err(Fault::of("jti", "its jti was used before")) })
}

/// RFC 7523 §3, all but `sub`, whose meaning depends on what the assertion is for.
pub(super) async fn accept_assertion(
    cx: &Context<'_>,
    client: &Client,
    jws: &Jws<'_>,
    registered: Option<&str>,
) -> Result<Result<Option<SecretId>, Fault>, Error> {
    let claims = jws.unverified_claims();
    let checked = async {
        if text(claims, "iss") != Some(client.settings.client_id.as_str()) {
            return Err(Fault::of("iss", "iss must be the client_id"));
        }
        // RFC 9101 §10.8: a request object passes through the browser, and must not do as a credential.
        if claims.contains_key("response_type") || jws.typ().is_some_and(|typ| typ.ends_with("oauth-authz-req+jwt")) {
            return Err("a request object is no assertion".into());
        }
        check_audience(cx, claims, client.settings.is_fapi())?;
        let until = check_times(claims, cx.now)?.ok_or_else(|| Fault::missing("exp"))?;
        Ok((verify(cx, client, jws, registered).await?, until))
    };
    Ok(match checked.await {
        Ok((secret_id, until)) => {
            spend_id(cx, "assertion", &client.uid.to_string(), claims, until).await?.map(|()| secret_id)
        }
        Err(fault) => Err(fault),
    })
}
