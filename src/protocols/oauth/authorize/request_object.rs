//! Request objects (RFC 9101): by value or by reference, signed, and perhaps encrypted.

use std::borrow::Cow;

use annalist_events::{Time, change::Fields};
use annalist_projections::client::Client;
use chrono::TimeDelta;
use serde_json::Value;

use crate::{
    domain::dialects::Convention,
    jose::{self, Jwe, Jws},
    protocols::oauth::{
        Context, Error,
        client_jwt::{self, Fault},
        client_keys,
        scopes::OPENID,
    },
    runtime::{Params, request::params},
};

/// One with no `exp` is remembered this long, and so must be no older.
const UNDATED: TimeDelta = TimeDelta::hours(24);
const FAPI_LIFETIME: TimeDelta = TimeDelta::minutes(60);
const ABOUT_THE_JWT: [&str; 7] = ["iss", "aud", "exp", "nbf", "iat", "jti", "sub"];

/// Only what the client registered is fetched, so a stranger cannot have us call a URL of their choosing.
async fn fetch(cx: &Context<'_>, client: &Client, uri: &str) -> Result<String, Fault> {
    // OpenID Connect Core §6.2: a fragment only tells caches that the content has changed, and we keep none.
    let location = uri.split('#').next().unwrap_or_default();
    if !client.settings.request_uris.iter().any(|own| own.split('#').next() == Some(location)) {
        return Err("it is not among this client's request_uris".into());
    }
    let body = client_keys::fetch(cx.runtime, location).await.map_err(|why| format!("it cannot be read: {why}"))?;
    String::from_utf8(body).map_err(|_| "it does not hold a JWT".into())
}

/// OpenID Connect Registration §2: a client may use any supported encryption, whichever it has registered.
fn decrypt(cx: &Context<'_>, client: &Client, token: &str) -> Result<String, Fault> {
    let jwe = Jwe::parse(token).map_err(|error| error.to_string())?;
    let plain = if jwe.key_wrap().is_symmetric() {
        let mut secrets = client.secrets.iter().filter_map(|secret| secret.current(cx.now));
        secrets
            .find_map(|secret| jwe.decrypt_with_secret(secret.expose().as_bytes()).ok())
            .ok_or(jose::Error::Decryption)
    } else {
        cx.realm.keys.decrypt(&jwe)
    };
    String::from_utf8(plain.map_err(|error| error.to_string())?).map_err(|_| "it does not hold a signed JWT".into())
}

/// FAPI 2.0 Message Signing §5.3.1.
fn check_fapi_lifetime(claims: &Fields, now: Time) -> Result<(), Fault> {
    let time = |name| client_jwt::time(claims, name)?.ok_or_else(|| Fault::missing(name));
    let start = time("nbf")?;
    if start + FAPI_LIFETIME < now {
        return Err(Fault::of("nbf", "nbf must be within the last 60 minutes"));
    }
    if start + FAPI_LIFETIME < time("exp")? {
        return Err(Fault::of("exp", "exp must be within 60 minutes of nbf"));
    }
    Ok(())
}

fn check_claims(cx: &Context<'_>, client: &Client, claims: &Fields) -> Result<(), Fault> {
    let id = client.settings.client_id.as_str();
    let is_complete = cx.realm.follows(Convention::CompleteRequests);
    // FAPI 2.0 Message Signing §5.3.1.
    let needed =
        [(is_complete, &["iss", "sub", "aud", "jti", "exp"][..]), (client.settings.is_fapi(), &["aud", "exp", "nbf"])];
    let mut needed = needed.into_iter().filter(|(applies, _)| *applies).flat_map(|(_, names)| names);
    if let Some(name) = needed.find(|name| !claims.contains_key(**name)) {
        return Err(Fault::missing(name));
    }
    let mut naming_client = std::iter::once("iss").chain(is_complete.then_some("sub"));
    if let Some(name) = naming_client.find(|name| claims.get(*name).is_some_and(|value| value != id)) {
        return Err(Fault::of(name, format!("{name} must be the client's id")));
    }
    if claims.contains_key("request") || claims.contains_key("request_uri") {
        return Err(Fault::of("request", "it must not hold request or request_uri"));
    }
    if !claims.contains_key("exp") && client_jwt::time(claims, "iat")?.is_some_and(|made| made + UNDATED <= cx.now) {
        return Err("it has no exp, and is more than 24 hours old".into());
    }
    if claims.contains_key("jti") && !claims.contains_key("exp") && !claims.contains_key("iat") {
        return Err("a jti cannot be remembered for ever, so it needs exp or iat".into());
    }
    if claims.len() + claims.get("resource").and_then(Value::as_array).map_or(0, Vec::len) > params::MAX_COUNT {
        return Err(format!("it may have {} parameters", params::MAX_COUNT).into());
    }
    if client.settings.is_fapi() {
        check_fapi_lifetime(claims, cx.now)?;
    }
    // RFC 7519 §4.1.3. Unlike an assertion it is no credential, so another audience gains nothing by replaying it.
    let names_issuer = |several: &Vec<Value>| several.iter().any(|audience| *audience == cx.realm.issuer);
    match claims.get("aud") {
        None => Ok(()),
        Some(Value::Array(several)) if names_issuer(several) => Ok(()),
        Some(_) => client_jwt::check_audience(cx, claims, false),
    }
}

/// The claims, and until when the object would be taken again: with a `jti`, never.
async fn open(cx: &Context<'_>, client: &Client, token: &str) -> Result<Result<(Fields, Time), Fault>, Error> {
    let verified = async {
        let signed = if token.split('.').count() == 5 { decrypt(cx, client, token)?.into() } else { Cow::from(token) };
        let jws = Jws::parse(&signed).map_err(|error| Fault::of("form", error.to_string()))?;
        client_jwt::verify(cx, client, &jws, client.settings.request_object_signing_alg.as_deref()).await?;
        let claims = jws.into_unverified_claims();
        check_claims(cx, client, &claims)?;
        Ok((client_jwt::check_times(&claims, cx.now)?.unwrap_or(cx.now + UNDATED), claims))
    };
    Ok(match verified.await {
        Ok((until, claims)) if claims.contains_key("jti") => {
            let spent = client_jwt::spend_id(cx, "request", &client.uid.to_string(), &claims, until).await?;
            spent.map(|()| (claims, Time::UNIX_EPOCH))
        }
        other => other.map(|(until, claims)| (claims, until)),
    })
}

/// What must stand outside any request object.
fn check_outer(outer: &Params) -> Result<(), Error> {
    let is_signed = outer.get("request").is_some();
    let needed = ["client_id", "response_type", "scope"].into_iter().chain((!is_signed).then_some("redirect_uri"));
    let absent: Vec<&str> = needed.filter(|name| outer.get(name).is_none()).collect();
    match absent[..] {
        [] if outer.words("scope").contains(&OPENID) => Ok(()),
        [] => Err(Error::invalid_request("scope must hold openid").because("no_openid")),
        [name] if is_signed || name == "client_id" => Err(Error::missing(name)),
        _ => {
            let (names, cause) = (absent.join(", "), if is_signed { "incomplete.signed" } else { "incomplete" });
            Err(Error::invalid_request(format_args!("the request lacks {names}")).because(cause).naming(names))
        }
    }
}

/// The request's parameters, with those of its request object if it has one, and until when that would be taken again.
pub(super) async fn unpack<'a>(
    cx: &Context<'_>,
    client: &Client,
    outer: &'a Params,
) -> Result<(Cow<'a, Params>, Option<Time>), Error> {
    if cx.realm.follows(Convention::CompleteRequests) && outer.get("request_uri").is_none() {
        check_outer(outer)?;
    }
    let is_required = client.settings.require_signed_request_object;
    let token = match (outer.get("request"), outer.get("request_uri")) {
        (None, None) if is_required => {
            return Err(Error::invalid_request("this client must send a signed request object"));
        }
        (None, None) => return Ok((Cow::Borrowed(outer), None)),
        (Some(_), Some(_)) => return Err(Error::invalid_request("send request or request_uri, not both")),
        (Some(token), None) => Cow::from(token),
        (None, Some(uri)) => fetch(cx, client, uri)
            .await
            .map_err(|fault| {
                Error::invalid_request_uri(format_args!("request_uri: {fault}")).because("unregistered_uri")
            })?
            .into(),
    };
    outer.check_all_once()?;
    let opened = Box::pin(open(cx, client, token.trim())).await?;
    let (claims, good_until) = opened.map_err(|fault| {
        Error::invalid_request_object(format_args!("the request object is refused: {fault}"))
            .because(format!("object.{}", fault.part))
    })?;
    let client_id = Some(client.settings.client_id.as_str());
    let scope = outer.get("scope").filter(|_| cx.realm.follows(Convention::CompleteRequests));
    for (name, outside) in [("client_id", client_id), ("response_type", outer.get("response_type")), ("scope", scope)] {
        if claims.get(name).zip(outside).is_some_and(|(inside, outside)| inside != outside) {
            let error =
                Error::invalid_request_object(format_args!("{name} differs inside and outside the request object"));
            return Err(error.because("object.differs").naming(name));
        }
    }
    // OpenID Connect Core §6.3.3 lets unsigned parameters fill gaps. RFC 9101 §6.3 does not, for a client that opts in.
    let mut params = if is_required || client.settings.is_fapi() { Params::default() } else { outer.clone() };
    let as_text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    for (name, value) in
        claims.iter().filter(|(name, value)| !value.is_null() && !ABOUT_THE_JWT.contains(&name.as_str()))
    {
        let values =
            value.as_array().filter(|_| name == "resource").map(|several| several.iter().map(as_text).collect());
        params.set(name, values.unwrap_or_else(|| vec![as_text(value)]));
    }
    Ok((Cow::Owned(params), Some(good_until)))
}
