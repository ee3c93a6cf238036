//! ID tokens: making one, and reading one that comes back as a hint.

use std::sync::Arc;

use annalist_events::{GrantId, Principal, SessionId, UserId, change::Fields, grant::GrantDetails};
use annalist_projections::{State, client::Client};
use serde_json::Value;

use super::{LoadedGrant, Person, Reception, Wrapping};
use crate::{
    directory::subject,
    domain::{
        dialects::Convention,
        presented_token::is_access_token,
        token::{Kind, Token},
    },
    jose::{Algorithm, Jws},
    protocols::oauth::{
        Context, Error, claims,
        client_jwt::{self, text},
        mapping,
    },
};

const BRIEF: [&str; 3] = ["name", "preferred_username", "email"];

/// What an ID token travels with, and is tied to.
#[derive(Clone, Copy)]
pub struct Companions<'a> {
    pub grant: GrantId,
    /// Those of the grant that the client and the person still have.
    pub scopes: &'a [String],
    /// What mappers add.
    pub mapped: &'a Fields,
    pub nonce: Option<&'a str>,
    /// The request's parameters that it repeats, as a JSON object.
    pub echo: Option<&'a str>,
    pub access_token: Option<&'a str>,
    pub code: Option<&'a str>,
}

pub async fn id_token(
    cx: &Context<'_>,
    client: &Client,
    wrapping: &Wrapping,
    details: &GrantDetails,
    person: &Person,
    companions: Companions<'_>,
) -> Result<String, Error> {
    wrapping.wrap("JWT", &id_token_claims(cx, client, wrapping.algorithm(), details, person, companions)?).await
}

/// `algorithm` is the one that will sign it.
pub fn id_token_claims(
    cx: &Context<'_>,
    client: &Client,
    algorithm: Option<Algorithm>,
    details: &GrantDetails,
    person: &Person,
    Companions { grant, scopes, mapped, nonce, echo, access_token, code }: Companions<'_>,
) -> Result<Fields, Error> {
    let realm = cx.realm;
    let client = &client.settings;
    let login = &person.authentication;
    // OpenID Connect Core §5.4: the scopes' claims are at userinfo, unless no access token is ever issued.
    let is_brief = realm.follows(Convention::BriefIdToken);
    let has_identifiers = realm.follows(Convention::IdentifierClaims);
    let has_claims = (access_token.is_none() && code.is_none())
        || is_brief
        || client.claims_in_id_token
        || realm.follows(Convention::ClaimsInIdToken);
    let names_party = realm.follows(Convention::AuthorizedParty);
    let lifetime = realm.lifetimes(client).id_token.min(details.max_token_seconds.unwrap_or(u32::MAX));
    let scopes: &[String] = if has_claims { scopes } else { &[] };
    let named: &[String] = details.claims.as_ref().map_or(&[], |named| &named.id_token);
    let mut token = claims::release(cx, client, details, &person.user, scopes, named);
    if is_brief && access_token.is_some() && !client.claims_in_id_token {
        token.retain(|name, _| BRIEF.contains(&name.as_str()) || named.contains(name));
    }
    token.extend(mapped.clone());
    token.extend(echo.and_then(|echo| serde_json::from_str::<Fields>(echo).ok()).unwrap_or_default());
    let has_id = has_identifiers
        || names_party
        || echo.is_some()
        || realm.follows(Convention::IdTokenAtUserinfo)
        || realm.follows(Convention::IdTokenIntrospection);
    let hash = |value: Option<&str>| Some(algorithm?.half_hash(value?).into());
    // The sign-in may have ended after this request began, or on a node whose clock is ahead.
    let issued_at = cx.now.max(login.time).timestamp();
    let own: [(&str, Option<Value>); 18] = [
        ("typ", names_party.then(|| "ID".into())),
        ("azp", names_party.then(|| client.client_id.as_str().into())),
        ("ver", realm.follows(Convention::VersionedTokens).then(|| 1.into())),
        ("idp", has_identifiers.then(|| details.provider.as_deref().unwrap_or(realm.name.as_str()).into())),
        ("iss", Some(realm.issuer.as_str().into())),
        ("sub", Some(subject::sub(realm, client, &person.user)?.into())),
        ("aud", Some(client.client_id.as_str().into())),
        ("iat", Some(issued_at.into())),
        ("exp", Some((issued_at + i64::from(lifetime)).into())),
        ("nbf", realm.follows(Convention::NotBefore).then(|| issued_at.into())),
        // It leads back to the grant. It is no credential without the signature around it.
        ("jti", has_id.then(|| Token::mint(grant).expose().into())),
        ("auth_time", login.auth_time().map(Value::from)),
        ("acr", Some(mapping::acr(cx, details, &login.amr).into())),
        ("amr", (!names_party).then(|| login.amr.clone().into())),
        ("sid", person.session.map(|id| subject::sid(realm, client, id)).transpose()?.map(Value::from)),
        ("nonce", nonce.map(Value::from)),
        ("at_hash", hash(access_token)),
        ("c_hash", hash(code)),
    ];
    token.extend(own.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
    Ok(token)
}

impl LoadedGrant {
    /// The claims of an ID token of this grant's, while both last. Its use is recorded as an access token's is.
    pub async fn receive_id_token(
        &self,
        cx: &Context<'_>,
        presented: &str,
        actor: Principal,
        endpoint: &str,
    ) -> Result<Option<Fields>, Error> {
        let read = || {
            let jws = Jws::parse(presented)
                .ok()
                .filter(|jws| jws.typ() == Some("JWT") && !is_access_token(jws) && cx.realm.keys.signed(jws))?;
            let claims = jws.into_unverified_claims();
            let (id, expires_at) = (Token::parse(text(&claims, "jti")?)?, client_jwt::time(&claims, "exp").ok()??);
            Some((claims, id, expires_at))
        };
        let Some((claims, id, expires_at)) = read() else { return Ok(None) };
        let obstacle = self.obstacle.or((expires_at <= cx.now).then_some("expired"));
        let reception = obstacle.map_or(Reception::Accepted, Reception::Dead);
        self.note_use(cx, || actor, endpoint, id.hash(Kind::JwtId), expires_at, reception).await?;
        Ok(obstacle.is_none().then_some(claims))
    }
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
        let refuse =
            |why: &dyn std::fmt::Display| Error::invalid_request(format_args!("id_token_hint: {why}")).because("hint");
        let jws = Jws::parse(token).map_err(|error| refuse(&error))?;
        let (claims, foreign) = (jws.unverified_claims(), || refuse(&"it is not an ID token that this realm signed"));
        let client = cx.client(text(claims, "aud").unwrap_or_default()).await?.ok_or_else(foreign)?;
        let is_ours_alone = cx.realm.keys.signed(&jws);
        let by_secret = || {
            let mut secrets = client.secrets.iter().filter_map(|secret| secret.current(cx.now));
            client.settings.id_token_signed_response_alg.as_deref() == Some(jws.algorithm().as_str())
                && secrets.any(|secret| jws.verify_with_secret(secret.expose().as_bytes()).is_ok())
        };
        // Signed userinfo has the same type, issuer, audience and subject, but no times.
        let is_id_token = jws.typ().is_none_or(|typ| typ == "JWT")
            && !is_access_token(&jws)
            && text(claims, "iss") == Some(&cx.realm.issuer)
            && claims.contains_key("exp");
        // Only the client's own `sub` counts, or it could test whether another sector's is the same person's.
        let sub = text(claims, "sub").unwrap_or_default();
        let user = subject::user_of(cx.runtime, cx.realm, sub).await?;
        let user = user
            .filter(|user| subject::sub(cx.realm, &client.settings, user).is_ok_and(|own| own == sub))
            .map(|user| user.id);
        let user = user.filter(|_| is_id_token && (is_ours_alone || by_secret())).ok_or_else(foreign)?;
        let session = text(claims, "sid").and_then(|sid| subject::session_of(cx.realm, sid));
        Ok(Self { client, user, session, is_ours_alone })
    }
}
