//! OpenID Connect Core §5.3: a person's claims, for an access token.

use std::borrow::Cow;

use annalist_events::{Principal, grant::GrantedScopes};

use super::{
    Context, Error, claims,
    scopes::{self, OPENID},
    tokens::{
        LoadedGrant, Purpose, Wrapping,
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
async fn takes_id_token(cx: &Context<'_>, held: &LoadedGrant, presented: &str) -> Result<bool, Error> {
    Ok(held.person.is_some()
        && cx.realm.follows(Convention::IdTokenAtUserinfo)
        && held.grant.access_tokens.iter().all(|token| token.issued.cnf.is_none())
        && held.receive_id_token(cx, presented, (Principal::Anonymous, "userinfo")).await?.is_some())
}

fn check_scope(cx: &Context<'_>, held: &LoadedGrant, reach: &GrantedScopes) -> Result<(), Error> {
    let gives_claims = || reach.scopes.iter().any(|scope| cx.realm.claims_of_scope(scope).next().is_some());
    if cx.realm.follows(Convention::UserinfoNeedsClaims) && !gives_claims() {
        return Err(Error::insufficient_scope("none of the token's scopes gives a claim").because("no_claims"));
    }
    match &held.person {
        Some(person) if scopes::has(reach, OPENID) => {
            claims::check(cx, &held.client.settings, &person.user, &reach.scopes)
        }
        _ => Err(Error::insufficient_scope("the token lacks the openid scope")),
    }
}

/// What the presented token is good for, if it is good here.
async fn reach_of<'a>(
    cx: &Context<'_>,
    held: &'a LoadedGrant,
    identified: &Identified,
    presented: &str,
) -> Result<Cow<'a, GrantedScopes>, Error> {
    let Some(standing) = identified.access_hash().and_then(|hash| held.access_token(cx, &hash)) else {
        takes_id_token(cx, held, presented).await?.then_some(()).ok_or_else(not_live)?;
        return check_scope(cx, held, held.reach()).map(|()| Cow::Borrowed(held.reach()));
    };
    let reach = standing.reach.clone();
    let fit = check_scope(cx, held, &reach);
    bearer::admit(cx, (held, standing), presented, ("userinfo", fit.is_ok())).await?;
    fit.map(|()| reach)
}

/// `form` is the body of a POST.
pub async fn userinfo(cx: &Context<'_>, form: &Params, query: &Params) -> Result<Userinfo, Error> {
    let Some(presented) = bearer::find(cx, form, query)? else { return Ok(Userinfo::NoToken) };
    let (held, identified) = LoadedGrant::of(cx, presented).await?.ok_or_else(not_live)?;
    let (reach, client, terms) = (&*reach_of(cx, &held, &identified, presented).await?, &held.client, held.terms());
    let user = &held.person.as_ref().ok_or_else(not_live)?.user;

    let named: &[String] = terms.claims.as_ref().map_or(&[], |named| &named.userinfo);
    let mut answer = claims::release(cx, &client.settings, (terms, user), &reach.scopes, named);
    answer.insert("sub".into(), subject::sub(cx.realm, &client.settings, user)?.into());
    let wrapping = Wrapping::prepare(cx, client, Purpose::Userinfo).await?;
    if wrapping.is_plain() {
        return Ok(Userinfo::Json(serde_json::Value::from(answer).to_string()));
    }
    answer.extend([
        ("iss".into(), cx.realm.issuer.as_str().into()),
        ("aud".into(), client.settings.client_id.as_str().into()),
    ]);
    wrapping.wrap("JWT", &answer).map(Userinfo::Jwt)
}
