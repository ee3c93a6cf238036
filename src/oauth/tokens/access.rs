//! Access tokens: by reference, or as JWTs (RFC 9068).

use annalist_events::{
    GrantId,
    clock::seconds,
    grant::{Confirmation, IssuedAccess, Reach, Terms},
};
use annalist_projections::client::{Client, ClientSettings, TokenFormat};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Person, wrapping};
use crate::{
    app::Site,
    domain::token::{Kind, Token},
    oauth::{Context, Error, subject},
    signin,
};

/// An access token that is not handed out yet.
pub struct Access {
    token: Token,
    pub issued: IssuedAccess,
}

/// What an access token says: in its JWT, or when it is introspected.
#[derive(Serialize)]
pub struct Description<'a> {
    iss: &'a str,
    pub sub: String,
    aud: Audience<'a>,
    client_id: &'a str,
    #[serde(skip_serializing_if = "String::is_empty")]
    scope: String,
    iat: i64,
    exp: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti: Option<String>,
    #[serde(flatten)]
    login: Option<Login<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cnf: Option<&'a Confirmation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    act: Option<Value>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Audience<'a> {
    One(&'a str),
    Several(Vec<&'a str>),
}

#[derive(Serialize)]
struct Login<'a> {
    auth_time: i64,
    acr: &'static str,
    amr: &'a [String],
}

impl<'a> Description<'a> {
    pub fn new(
        site: &'a Site,
        client: &'a ClientSettings,
        (terms, person): (&'a Terms, Option<&'a Person>),
        token: &'a IssuedAccess,
    ) -> Result<Self, Error> {
        let reach: &Reach = token.narrowed.as_deref().unwrap_or(&terms.reach);
        let audiences: Vec<&str> =
            reach.apis.iter().filter_map(|name| Some(site.realm.apis.get(name)?.audience())).collect();
        let login = person.map(|person| &person.authentication).filter(|login| !login.amr.is_empty());
        // RFC 8693 §4.1: the current actor outermost.
        let actors = terms.exchange.iter().flat_map(|exchange| exchange.actors.iter().rev());
        let act = actors.fold(None, |inner: Option<Value>, actor| {
            Some(inner.map_or_else(|| json!({ "sub": actor }), |inner| json!({ "sub": actor, "act": inner })))
        });
        Ok(Self {
            iss: &site.issuer,
            sub: person
                .map_or_else(|| Ok(client.client_id.to_string()), |person| subject::sub(site, client, &person.user))?,
            aud: match audiences[..] {
                [] => Audience::One(&site.issuer),
                [one] => Audience::One(one),
                _ => Audience::Several(audiences),
            },
            client_id: client.client_id.as_str(),
            scope: reach.scopes.join(" "),
            iat: login.map_or(token.issued_at, |login| login.time.max(token.issued_at)).timestamp(),
            exp: token.expires_at.timestamp(),
            jti: None,
            login: login.map(|login| Login {
                auth_time: login.time.timestamp(),
                acr: signin::level(&login.amr),
                amr: &login.amr,
            }),
            cnf: token.cnf.as_ref(),
            act,
        })
    }
}

impl Access {
    pub fn new(
        cx: &Context<'_>,
        client: &ClientSettings,
        grant: GrantId,
        narrowed: Option<Reach>,
        cnf: Option<Confirmation>,
    ) -> Self {
        let (token, jwt) = (Token::mint(grant), client.access_token_format == TokenFormat::Jwt);
        // In whole seconds, so that the log and the JWT agree on the moment at which it expires.
        let issued_at = chrono::SubsecRound::trunc_subsecs(cx.now, 0);
        let issued = IssuedAccess {
            hash: token.hash(if jwt { Kind::JwtId } else { Kind::Access }),
            issued_at,
            expires_at: issued_at + seconds(cx.site.lifetimes(client).access_token),
            jwt,
            narrowed: narrowed.map(Box::new),
            cnf,
        };
        Self { token, issued }
    }

    pub fn lifetime_seconds(&self) -> i64 {
        (self.issued.expires_at - self.issued.issued_at).num_seconds()
    }

    /// The token as the client gets it.
    pub fn expose(&self, site: &Site, client: &Client, grant: (&Terms, Option<&Person>)) -> Result<String, Error> {
        if !self.issued.jwt {
            return Ok(self.token.expose());
        }
        let claims = Description {
            jti: Some(self.token.expose()),
            ..Description::new(site, &client.settings, grant, &self.issued)?
        };
        let signer = wrapping::signer(site, client, client.settings.access_token_signing_alg.as_deref())?;
        signer.sign("at+jwt", &claims).map_err(wrapping::failed)
    }
}
