//! ID tokens: making one, and reading one that comes back as a hint.

use std::sync::Arc;

use annalist_events::{GrantId, SessionId, UserId, grant::Terms};
use annalist_projections::{State, client::Client};
use serde_json::Value;

use super::{Person, Wrapping};
use crate::{
    dialects::Convention,
    domain::token::Token,
    jose::Jws,
    oauth::{Context, Error, claims, client_jwt::text, subject},
    signin,
};

/// What an ID token travels with, and is tied to.
#[derive(Clone, Copy)]
pub struct Companions<'a> {
    pub grant: GrantId,
    pub nonce: Option<&'a str>,
    pub access_token: Option<&'a str>,
    pub code: Option<&'a str>,
}

pub fn id_token(
    cx: &Context<'_>,
    (client, wrapping): (&Client, &Wrapping),
    (terms, person): (&Terms, &Person),
    Companions { grant, nonce, access_token, code }: Companions<'_>,
) -> Result<String, Error> {
    let (site, client, login) = (cx.site, &client.settings, &person.authentication);
    // OpenID Connect Core §5.4: the scopes' claims are at userinfo, unless no access token is ever issued.
    let has_claims = (access_token.is_none() && code.is_none()) || site.follows(Convention::ClaimsInIdToken);
    let lifetime = site.lifetimes(client).id_token.min(terms.max_token_seconds.unwrap_or(u32::MAX));
    let scopes: &[String] = if has_claims { &terms.reach.scopes } else { &[] };
    let mut token =
        claims::release(site, &person.user, scopes, terms.claims.as_ref().map_or(&[], |named| &named.id_token));
    let hash = |value: Option<&str>| Some(wrapping.algorithm()?.half_hash(value?).into());
    // The sign-in may have ended after this request began, or on a node whose clock is ahead.
    let issued_at = cx.now.max(login.time).timestamp();
    let own: [(&str, Option<Value>); 14] = [
        ("iss", Some(site.issuer.as_str().into())),
        ("sub", Some(subject::sub(site, client, &person.user)?.into())),
        ("aud", Some(client.client_id.as_str().into())),
        ("iat", Some(issued_at.into())),
        ("exp", Some((issued_at + i64::from(lifetime)).into())),
        ("nbf", site.follows(Convention::NotBefore).then(|| issued_at.into())),
        // It leads userinfo to the grant. It is no credential without the signature around it.
        ("jti", site.follows(Convention::IdTokenAtUserinfo).then(|| Token::mint(grant).expose().into())),
        ("auth_time", Some(login.time.timestamp().into())),
        ("acr", Some(signin::level(&login.amr).into())),
        ("amr", Some(login.amr.clone().into())),
        ("sid", person.session.map(|id| subject::sid(site, client, id)).transpose()?.map(Value::from)),
        ("nonce", nonce.map(Value::from)),
        ("at_hash", hash(access_token)),
        ("c_hash", hash(code)),
    ];
    token.extend(own.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    wrapping.wrap("JWT", &token)
}

/// An ID token of ours. It may have expired.
pub struct Hint {
    pub client: Arc<State<Client>>,
    pub user: UserId,
    pub session: Option<SessionId>,
    /// False if it is signed with the client's own secret, so that the client could have written it itself.
    pub is_ours_alone: bool,
}

impl Hint {
    pub async fn read(cx: &Context<'_>, token: &str) -> Result<Self, Error> {
        let refuse = |why: &dyn std::fmt::Display| Error::invalid_request(format_args!("id_token_hint: {why}"));
        let jws = Jws::parse(token).map_err(|error| refuse(&error))?;
        let (claims, foreign) = (jws.unverified_claims(), || refuse(&"it is not an ID token that this realm signed"));
        let client = cx.client(text(claims, "aud").unwrap_or_default()).await?.ok_or_else(foreign)?;
        let is_ours_alone = cx.site.keys.signed(&jws);
        let by_secret = || {
            let mut secrets = client.secrets.iter().filter_map(|secret| secret.current(cx.now));
            client.settings.id_token_signed_response_alg.as_deref() == Some(jws.algorithm().as_str())
                && secrets.any(|secret| jws.verify_with_secret(secret.expose().as_bytes()).is_ok())
        };
        // Signed userinfo has the same type, issuer, audience and subject, but no times.
        let is_id_token = jws.typ().is_none_or(|typ| typ == "JWT")
            && text(claims, "iss") == Some(&cx.site.issuer)
            && claims.contains_key("exp");
        // Only the client's own `sub` counts, or it could test whether another sector's is the same person's.
        let sub = text(claims, "sub").unwrap_or_default();
        let user = subject::user_of(cx.app, cx.site, sub).await?;
        let user = user
            .filter(|user| subject::sub(cx.site, &client.settings, user).is_ok_and(|own| own == sub))
            .map(|user| user.id);
        let user = user.filter(|_| is_id_token && (is_ours_alone || by_secret())).ok_or_else(foreign)?;
        let session = text(claims, "sid").and_then(|sid| subject::session_of(cx.site, sid));
        Ok(Self { client, user, session, is_ours_alone })
    }
}
