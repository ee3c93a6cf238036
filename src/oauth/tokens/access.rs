//! Access tokens: by reference, or as JWTs (RFC 9068).

use std::sync::OnceLock;

use annalist_events::{
    GrantId,
    change::Fields,
    clock::seconds,
    grant::{Confirmation, IssuedAccess, Reach, Terms},
};
use annalist_projections::client::{Client, ClientSettings, TokenFormat};
use chrono::SubsecRound;

use super::{Description, Person, Reader, wrapping};
use crate::{
    dialects::Convention,
    domain::token::{Kind, Token},
    oauth::{Context, Error},
};

/// An access token that is not handed out yet.
pub struct Access {
    token: Token,
    pub issued: IssuedAccess,
    /// What the realm's script adds to a JWT, once it has run.
    scripted: OnceLock<Option<Fields>>,
}

impl Access {
    pub fn new(
        cx: &Context<'_>,
        client: &ClientSettings,
        grant: GrantId,
        narrowed: Option<Reach>,
        cnf: Option<Confirmation>,
    ) -> Self {
        let jwt = client.access_token_format == TokenFormat::Jwt || cx.site.follows(Convention::JwtAccessTokens);
        let token = if cx.site.follows(Convention::HexTokens) { Token::mint_short(grant) } else { Token::mint(grant) };
        // In whole seconds, so that the log and the JWT agree on the moment at which it expires.
        let issued_at = cx.now.trunc_subsecs(0);
        let issued = IssuedAccess {
            hash: token.hash(if jwt { Kind::JwtId } else { Kind::Access }),
            issued_at,
            expires_at: issued_at + seconds(cx.site.lifetimes(client).access_token),
            jwt,
            narrowed: narrowed.map(Box::new),
            cnf,
        };
        Self { token, issued, scripted: OnceLock::new() }
    }

    /// Shortens its life to what the grant allows.
    pub fn within(mut self, terms: &Terms) -> Self {
        if let Some(limit) = terms.max_token_seconds {
            self.issued.expires_at = self.issued.expires_at.min(self.issued.issued_at + seconds(limit));
        }
        self
    }

    fn with_reach<'a>(&'a self, terms: &'a Terms) -> (&'a IssuedAccess, &'a Reach) {
        (&self.issued, self.issued.narrowed.as_deref().unwrap_or(&terms.reach))
    }

    pub fn lifetime_seconds(&self) -> i64 {
        (self.issued.expires_at - self.issued.issued_at).num_seconds()
    }

    /// Runs the realm's script, at most once. Call it before the commit: a failure after that would cost the client its
    /// code or its refresh token.
    pub fn run_script(
        &self,
        cx: &Context<'_>,
        client: &ClientSettings,
        grant: (&Terms, Option<&Person>),
    ) -> Result<Option<&Fields>, Error> {
        if self.issued.jwt && client.script_claims_in_jwt && self.scripted.get().is_none() {
            let description =
                Description::unscripted(cx.site, client, grant, self.with_reach(grant.0), Reader::Holder)?;
            let _ = self.scripted.set(description.run_script(cx, client, grant.1)?);
        }
        Ok(self.scripted.get().and_then(Option::as_ref))
    }

    /// The token as the client gets it.
    pub fn expose(&self, cx: &Context<'_>, client: &Client, grant: (&Terms, Option<&Person>)) -> Result<String, Error> {
        let site = cx.site;
        if !self.issued.jwt {
            return Ok(if site.follows(Convention::HexTokens) {
                self.token.expose_short()
            } else {
                self.token.expose()
            });
        }
        let mut claims =
            Description::unscripted(site, &client.settings, grant, self.with_reach(grant.0), Reader::Holder)?;
        claims.scripted = self.run_script(cx, &client.settings, grant)?.cloned();
        claims.jti = Some(self.token.expose());
        let signer = wrapping::signer(site, client, client.settings.access_token_signing_alg.as_deref())?;
        signer.sign("at+jwt", &claims).map_err(wrapping::failed)
    }
}
