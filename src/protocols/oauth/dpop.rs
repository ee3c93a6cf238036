//! Proof of possession: DPoP (RFC 9449), and the choice between it and a certificate (RFC 8705).

use annalist_events::{Digest, Time, grant::Confirmation};
use annalist_projections::client::ClientSettings;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use chrono::TimeDelta;
use url::Url;

use super::{
    Context, Error,
    client_jwt::{self, AHEAD, Fault, text},
};
use crate::{
    domain::client_metadata::FAPI_ALGORITHMS,
    jose::{Jws, PublicKey},
};

const MAX_AGE: TimeDelta = TimeDelta::seconds(60);

/// §4.3. Gives the key's thumbprint and the last moment at which the proof is accepted.
fn check(
    cx: &Context<'_>,
    client: &ClientSettings,
    jws: &Jws<'_>,
    token: Option<&str>,
) -> Result<(String, Time), Fault> {
    let claims = jws.unverified_claims();
    let key = PublicKey::from_jwk(jws.header().get("jwk").ok_or("the jwk header is missing")?);
    let key = key.and_then(|key| jws.verify(&key).map(|()| key)).map_err(|error| error.to_string())?;
    let target = text(claims, "htu").and_then(|htu| Url::parse(htu).ok());
    let target = target.as_ref().map(|url| &url[..url::Position::AfterPath]);
    let is_here = cx
        .realm
        .paths(cx.endpoint)
        .any(|path| target.and_then(|target| target.strip_prefix(&cx.realm.url)) == Some(path));
    let token_hash = token.map(|token| URL_SAFE_NO_PAD.encode(Digest::of(&[token.as_bytes()]).0));
    let made_at = client_jwt::time(claims, "iat")?.ok_or("iat is missing")?;
    let faults = [
        (jws.typ() != Some("dpop+jwt"), "typ must be dpop+jwt"),
        (
            client.is_fapi() && !FAPI_ALGORITHMS.contains(&jws.algorithm()),
            "a fapi2 client must sign with PS256, ES256 or EdDSA",
        ),
        (text(claims, "htm") != Some(cx.method), "htm must be this request's method"),
        (!is_here, "htu must be this endpoint's URL"),
        (token.is_some() && text(claims, "ath") != token_hash.as_deref(), "ath must be the hash of the access token"),
        (made_at > cx.now + AHEAD || made_at + MAX_AGE < cx.now, "iat must be within 60 seconds of now"),
    ];
    if let Some((_, fault)) = faults.into_iter().find(|(is_wrong, _)| *is_wrong) {
        return Err(fault.into());
    }
    client_jwt::check_times(claims, cx.now)?;
    Ok((key.thumbprint(), made_at + MAX_AGE))
}

/// The thumbprint of the key that the request's proof shows, if it has a proof. Each proof works once.
pub(super) async fn proved_key(
    cx: &Context<'_>,
    client: &ClientSettings,
    token: Option<&str>,
) -> Result<Option<String>, Error> {
    let refuse = |fault: Fault| Error::invalid_dpop_proof(format_args!("the DPoP proof is refused: {fault}"));
    let proof = match cx.presented.dpop[..] {
        [] => return Ok(None),
        [proof] => proof,
        _ => return Err(refuse("there must be only one".into())),
    };
    let jws = Jws::parse(proof).map_err(|error| refuse(error.to_string().into()))?;
    let (thumbprint, until) = check(cx, client, &jws, token).map_err(refuse)?;
    Box::pin(client_jwt::spend_id(cx, "dpop", &thumbprint, jws.unverified_claims(), until)).await?.map_err(refuse)?;
    Ok(Some(thumbprint))
}

/// What the tokens of this request are bound to.
pub(super) async fn binding(cx: &Context<'_>, client: &ClientSettings) -> Result<Option<Confirmation>, Error> {
    let key = proved_key(cx, client, None).await?.map(Confirmation::Dpop);
    let certificate = || cx.presented.certificate.as_ref().map(|loaded| Confirmation::Certificate(loaded.thumbprint()));
    let required = |binding: Option<_>, what| {
        binding
            .map(Some)
            .ok_or_else(|| Error::invalid_request(format_args!("this client's tokens are bound, so {what} is needed")))
    };
    match client {
        _ if client.dpop_bound_access_tokens => required(key, "a DPoP proof"),
        _ if client.tls_client_certificate_bound_access_tokens => required(certificate(), "a client certificate"),
        // FAPI 2.0 §5.3.2.1.
        _ if client.is_fapi() => required(key.or_else(certificate), "a DPoP proof or a client certificate"),
        _ => Ok(key),
    }
}

pub(super) fn token_type(cnf: Option<&Confirmation>) -> &'static str {
    if matches!(cnf, Some(Confirmation::Dpop(_))) { "DPoP" } else { "Bearer" }
}
