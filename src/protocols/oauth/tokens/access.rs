//! Access tokens: by reference, or as JWTs (RFC 9068).

use std::sync::OnceLock;

use annalist_events::{
    GrantId,
    change::Fields,
    clock::seconds,
    grant::{Confirmation, GrantDetails, GrantedScopes, IssuedAccess},
};
use annalist_projections::client::{Client, ClientSettings, TokenFormat};
use chrono::SubsecRound;

use super::{Described, Description, Person, Reader, wrapping};
use crate::{
    domain::{
        dialects::Convention,
        settings::object_of,
        token::{Kind, Token},
    },
    protocols::oauth::{Context, Error},
};

/// An access token that is not handed out yet.
pub struct Access {
    token: Token,
    pub issued: IssuedAccess,
    /// What mappers add to a JWT, once they have run.
    mapped: OnceLock<Option<Fields>>,
}

impl Access {
    pub fn new(
        cx: &Context<'_>,
        client: &ClientSettings,
        grant: GrantId,
        narrowed: Option<GrantedScopes>,
        cnf: Option<Confirmation>,
    ) -> Self {
        let jwt = client.access_token_format == TokenFormat::Jwt || cx.realm.follows(Convention::JwtAccessTokens);
        let token = if cx.realm.follows(Convention::HexTokens) { Token::mint_short(grant) } else { Token::mint(grant) };
        // In whole seconds, so that the log and the JWT agree on the moment at which it expires.
        let issued_at = cx.now.trunc_subsecs(0);
        let issued = IssuedAccess {
            hash: token.hash(if jwt { Kind::JwtId } else { Kind::Access }),
            issued_at,
            expires_at: issued_at + seconds(cx.realm.lifetimes(client).access_token),
            jwt,
            narrowed: narrowed.map(Box::new),
            cnf,
        };
        Self { token, issued, mapped: OnceLock::new() }
    }

    /// Shortens its life to what the grant allows.
    pub fn within(mut self, details: &GrantDetails) -> Self {
        if let Some(limit) = details.max_token_seconds {
            self.issued.expires_at = self.issued.expires_at.min(self.issued.issued_at + seconds(limit));
        }
        self
    }

    fn described<'a>(&'a self, details: &'a GrantDetails, person: Option<&'a Person>) -> Described<'a> {
        let granted_scopes = self.issued.narrowed.as_deref().unwrap_or(&details.granted_scopes);
        Described { details, person, token: &self.issued, granted_scopes }
    }

    pub fn lifetime_seconds(&self) -> i64 {
        (self.issued.expires_at - self.issued.issued_at).num_seconds()
    }

    /// Runs the mappers, at most once. Call it before the commit: a failure after that would cost the client its code
    /// or its refresh token.
    pub fn map(
        &self,
        cx: &Context<'_>,
        client: &Client,
        details: &GrantDetails,
        person: Option<&Person>,
    ) -> Result<Option<&Fields>, Error> {
        if self.issued.jwt && self.mapped.get().is_none() {
            let _ =
                self.mapped.set(Description::new(cx, client, self.described(details, person), Reader::Holder)?.mapped);
        }
        Ok(self.mapped.get().and_then(Option::as_ref))
    }

    /// What its JWT would say or, if it is a reference, its introspection.
    pub fn preview(
        &self,
        cx: &Context<'_>,
        client: &Client,
        details: &GrantDetails,
        person: &Person,
    ) -> Result<Fields, Error> {
        let reader = if self.issued.jwt { Reader::Holder } else { Reader::Client };
        Ok(object_of(&Description::new(cx, client, self.described(details, Some(person)), reader)?))
    }

    /// The token as the client gets it.
    pub async fn expose(
        &self,
        cx: &Context<'_>,
        client: &Client,
        details: &GrantDetails,
        person: Option<&Person>,
    ) -> Result<String, Error> {
        let realm = cx.realm;
        if !self.issued.jwt {
            return Ok(if realm.follows(Convention::HexTokens) {
                self.token.expose_short()
            } else {
                self.token.expose()
            });
        }
        let mut claims = Description::unmapped(cx, client, self.described(details, person), Reader::Holder)?;
        claims.mapped = self.map(cx, client, details, person)?.cloned();
        claims.jti = Some(self.token.expose());
        let signer = wrapping::signer(realm, client, client.settings.access_token_signing_alg.as_deref())?;
        let typ = if realm.follows(Convention::AuthorizedParty) { "JWT" } else { "at+jwt" };
        Ok(Box::pin(async move { signer.sign(typ, &claims).await }).await?)
    }
}
