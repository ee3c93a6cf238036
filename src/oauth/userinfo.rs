//! OpenID Connect Core §5.3: a person's claims, for an access token.

use std::borrow::Cow;

use annalist_events::{
    Actor,
    grant::{Confirmation, Reach},
};

use super::{
    Context, Error, Params, claims, client_jwt, dpop,
    reach::{self, OPENID},
    subject,
    tokens::{Held, Identified, Purpose, Reception, Standing, Wrapping},
};
use crate::{dialects::Convention, jose::Jws};

pub enum Userinfo {
    /// RFC 6750 §3.1: a request with no token gets a challenge with no error.
    NoToken,
    Json(String),
    Jwt(String),
}

/// A token that is bound counts only with proof of its key, and only under its own scheme (RFC 9449 §7).
async fn check_holder(cx: &Context<'_>, held: &Held, cnf: Option<&Confirmation>, presented: &str) -> Result<(), Error> {
    match (cnf, cx.presented.under("dpop").is_some()) {
        (None, false) => Ok(()),
        (Some(Confirmation::Dpop(key)), true) => {
            let proved = dpop::proved_key(cx, &held.client.settings, Some(presented)).await;
            match proved.map_err(|error| if error.is_ours() { error } else { error.with_status(401) })? {
                Some(proved) if proved == *key => Ok(()),
                Some(_) => Err(Error::invalid_token("the token is bound to another key")),
                None => Err(Error::invalid_dpop_proof("the DPoP header is missing").with_status(401)),
            }
        }
        (Some(Confirmation::Dpop(_)), false) => {
            Err(Error::invalid_token("the token is bound, so it needs the DPoP scheme and a proof"))
        }
        (_, true) => Err(Error::invalid_token("the token is not bound by DPoP, so it needs the Bearer scheme")),
        (Some(Confirmation::Certificate(thumbprint)), false) => match &cx.presented.certificate {
            Some(certificate) if certificate.thumbprint() == *thumbprint => Ok(()),
            _ => Err(Error::invalid_token("the token is bound to a certificate that did not come with this request")),
        },
    }
}

fn not_live() -> Error {
    Error::invalid_token("the access token is unknown, expired or revoked")
}

/// An ID token stands for its grant while both last, unless the grant's tokens are bound to a key.
fn id_token_is_live(cx: &Context<'_>, held: &Held, presented: &str) -> bool {
    let is_current =
        |jws: &Jws<'_>| client_jwt::time(jws.unverified_claims(), "exp").is_ok_and(|end| end > Some(cx.now));
    cx.site.follows(Convention::IdTokenAtUserinfo)
        && held.obstacle.is_none()
        && held.grant.access_tokens.iter().all(|token| token.issued.cnf.is_none())
        && Jws::parse(presented)
            .is_ok_and(|jws| jws.typ() == Some("JWT") && is_current(&jws) && cx.site.keys.signed(&jws))
}

/// What the presented token is good for, if it is live and in the right hands.
async fn reach_of<'a>(
    cx: &Context<'_>,
    held: &'a Held,
    identified: &Identified,
    presented: &str,
) -> Result<Cow<'a, Reach>, Error> {
    let Some(Standing { token, obstacle }) = identified.access_hash().and_then(|hash| held.access_token(cx, &hash))
    else {
        let person = held.person.as_ref().filter(|_| id_token_is_live(cx, held, presented)).ok_or_else(not_live)?;
        let mut reach = held.grant.terms.reach.clone();
        reach::limit_to(cx.site, &person.user, &mut reach);
        return Ok(Cow::Owned(reach));
    };
    let answer = match obstacle {
        Some(reason) => Err((Reception::Dead(reason), not_live())),
        None => check_holder(cx, held, token.cnf.as_ref(), presented)
            .await
            .map_err(|error| (Reception::Refused("wrong_key"), error)),
    };
    let has_scope = held.person.is_some() && reach::has(held.grant.reach_of(token), OPENID);
    let reception = match &answer {
        Ok(()) if has_scope => Reception::Accepted,
        Ok(()) => Reception::Refused("insufficient_scope"),
        Err((reception, _)) => *reception,
    };
    held.note_use(cx, (|| Actor::Anonymous, "userinfo"), (token.hash, token.expires_at), reception);
    answer.map_err(|(_, error)| error)?;
    Ok(Cow::Borrowed(held.grant.reach_of(token)))
}

/// `form` is the body of a POST. A token in the query would end up in logs, so it is not looked for there.
pub async fn userinfo(cx: &Context<'_>, form: &Params) -> Result<Userinfo, Error> {
    form.check_all_once()?;
    let presented = match (cx.presented.under("bearer").or(cx.presented.under("dpop")), form.get("access_token")) {
        (None, None) => return Ok(Userinfo::NoToken),
        (Some(token), None) | (None, Some(token)) => token,
        (Some(_), Some(_)) => {
            return Err(Error::invalid_request("send the token in the header or in the form, not in both"));
        }
    };
    let (held, identified) = Held::of(cx, presented).await?.ok_or_else(not_live)?;
    let (reach, client) = (&*reach_of(cx, &held, &identified, presented).await?, &held.client);
    let person = held.person.as_ref().filter(|_| reach::has(reach, OPENID));
    let user = &person.ok_or_else(|| Error::insufficient_scope("the token lacks the openid scope"))?.user;

    let mut answer = claims::release(
        cx.site,
        user,
        &reach.scopes,
        held.grant.terms.claims.as_ref().map_or(&[], |named| &named.userinfo),
    );
    answer.insert("sub".into(), subject::sub(cx.site, &client.settings, user)?.into());
    let wrapping = Wrapping::prepare(cx.app, cx.site, client, Purpose::Userinfo).await?;
    if wrapping.is_plain() {
        return Ok(Userinfo::Json(serde_json::Value::from(answer).to_string()));
    }
    answer.extend([
        ("iss".into(), cx.site.issuer.as_str().into()),
        ("aud".into(), client.settings.client_id.as_str().into()),
    ]);
    wrapping.wrap("JWT", &answer).map(Userinfo::Jwt)
}
