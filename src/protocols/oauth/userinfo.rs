//! OpenID Connect Core §5.3: a person's claims, for an access token.

use std::borrow::Cow;

use annalist_events::{
    Principal,
    change::Fields,
    grant::{GrantDetails, GrantedScopes},
};
use annalist_projections::{client::Client, mapper::Place};

use super::{
    Context, Error, claims,
    mapping::Mapping,
    scopes::{self, OPENID},
    tokens::{
        LoadedGrant, Person, Purpose, Wrapping,
        bearer::{self, not_live},
    },
};
use crate::{
    directory::subject,
    domain::{dialects::Convention, presented_token::Identified},
    runtime::Params,
};

pub enum Userinfo {
    /// RFC 6750 §3.1: a request with no token gets a challenge with no error.
    NoToken,
    Json(String),
    Jwt(String),
}

/// An ID token stands for its grant while both last, unless the grant's tokens are bound to a key.
async fn takes_id_token(cx: &Context<'_>, loaded: &LoadedGrant, presented: &str) -> Result<bool, Error> {
    Ok(loaded.person.is_some()
        && cx.realm.follows(Convention::IdTokenAtUserinfo)
        && loaded.grant.access_tokens.iter().all(|token| token.issued.cnf.is_none())
        && loaded.receive_id_token(cx, presented, Principal::Anonymous, "userinfo").await?.is_some())
}

fn check_scope(cx: &Context<'_>, loaded: &LoadedGrant, granted_scopes: &GrantedScopes) -> Result<(), Error> {
    let gives_claims = || granted_scopes.scopes.iter().any(|scope| cx.realm.claims_of_scope(scope).next().is_some());
    if cx.realm.follows(Convention::UserinfoNeedsClaims) && !gives_claims() {
        return Err(Error::insufficient_scope("none of the token's scopes gives a claim").because("no_claims"));
    }
    match &loaded.person {
        Some(person) if scopes::has(granted_scopes, OPENID) => {
            claims::check(cx, &loaded.client.settings, &person.user, &granted_scopes.scopes)
        }
        _ => Err(Error::insufficient_scope("the token lacks the openid scope")),
    }
}

/// What the presented token is good for, if it is good here.
async fn scopes_of<'a>(
    cx: &Context<'_>,
    loaded: &'a LoadedGrant,
    identified: &Identified,
    presented: &str,
) -> Result<Cow<'a, GrantedScopes>, Error> {
    let Some(standing) = identified.access_hash().and_then(|hash| loaded.access_token(cx, &hash)) else {
        takes_id_token(cx, loaded, presented).await?.then_some(()).ok_or_else(not_live)?;
        return check_scope(cx, loaded, loaded.granted_scopes()).map(|()| Cow::Borrowed(loaded.granted_scopes()));
    };
    let granted_scopes = standing.granted_scopes.clone();
    let fit = check_scope(cx, loaded, &granted_scopes);
    bearer::admit(cx, (loaded, standing), presented, "userinfo", fit.is_ok()).await?;
    fit.map(|()| granted_scopes)
}

pub(super) fn claims_of(
    cx: &Context<'_>,
    client: &Client,
    details: &GrantDetails,
    person: &Person,
    scopes: &[String],
) -> Result<Fields, Error> {
    let named: &[String] = details.claims.as_ref().map_or(&[], |named| &named.userinfo);
    let mut answer = claims::release(cx, &client.settings, details, &person.user, scopes, named);
    answer.extend(Mapping::new(cx, client, details, Some(person), scopes).identity_claims(Place::Userinfo)?);
    answer.insert("sub".into(), subject::sub(cx.realm, &client.settings, &person.user)?.into());
    Ok(answer)
}

/// `form` is the body of a POST.
pub async fn userinfo(cx: &Context<'_>, form: &Params, query: &Params) -> Result<Userinfo, Error> {
    let Some(presented) = bearer::find(cx, form, query)? else { return Ok(Userinfo::NoToken) };
    let (loaded, identified) = LoadedGrant::of(cx, presented).await?.ok_or_else(not_live)?;
    let granted_scopes = &*scopes_of(cx, &loaded, &identified, presented).await?;
    let client = &loaded.client;
    let person = loaded.person.as_ref().ok_or_else(not_live)?;
    let mut answer = claims_of(cx, client, loaded.details(), person, &granted_scopes.scopes)?;
    let wrapping = Wrapping::prepare(cx, client, Purpose::Userinfo).await?;
    if wrapping.is_plain() {
        return Ok(Userinfo::Json(serde_json::Value::from(answer).to_string()));
    }
    answer.extend([
        ("iss".into(), cx.realm.issuer.as_str().into()),
        ("aud".into(), client.settings.client_id.as_str().into()),
    ]);
    wrapping.wrap("JWT", &answer).await.map(Userinfo::Jwt)
}
