//! Finds the grant behind a presented token, and whether it is alive.

use std::sync::Arc;

use annalist_events::{Digest, GrantId, grant::IssuedAccess};
use annalist_projections::{Entity, State, client::Client, grant::Grant, session::Session, user::User};

use super::Person;
use crate::{
    app::Site,
    domain::{
        liveness::{Footing, token_obstacle},
        token::{Kind, Token},
    },
    jose::Jws,
    oauth::{Context, Error, client_jwt::text},
};

/// A token's grant and secret. Whether the grant knows that secret is yet to be seen.
pub struct Identified {
    pub token: Token,
    /// Set if it came as the `jti` of a JWT: whether a key that the realm publishes now signed that JWT.
    pub jwt_verifies: Option<bool>,
}

/// Reads a code, an opaque token, a JWT access token or a bare `jti`.
pub fn identify(site: &Site, presented: &str) -> Option<Identified> {
    if let Some(token) = Token::parse(presented) {
        return Some(Identified { token, jwt_verifies: None });
    }
    let jws = Jws::parse(presented).ok()?;
    let token = Token::parse(text(jws.unverified_claims(), "jti")?)?;
    Some(Identified { token, jwt_verifies: Some(jws.typ() == Some("at+jwt") && site.keys.signed(&jws)) })
}

impl Identified {
    /// Its hash if it is an access token. A `jti` counts only inside a JWT that we signed.
    pub fn access_hash(&self) -> Option<Digest> {
        match self.jwt_verifies {
            None => Some(self.token.hash(Kind::Access)),
            Some(verifies) => verifies.then(|| self.token.hash(Kind::JwtId)),
        }
    }
}

/// A grant of this realm, with all that it rests on.
pub struct Held {
    pub grant: Arc<State<Grant>>,
    pub client: Arc<State<Client>>,
    pub session: Option<Arc<State<Session>>>,
    pub person: Option<Person>,
    /// Why it has ended, if it has.
    pub obstacle: Option<&'static str>,
}

/// An access token that the grant knows.
pub struct Standing<'a> {
    pub token: &'a IssuedAccess,
    pub obstacle: Option<&'static str>,
}

async fn state<E: Entity>(cx: &Context<'_>, id: Option<E::Id>) -> Result<Option<Arc<State<E>>>, Error> {
    Ok(if let Some(id) = id { cx.app.states.get(&id).await? } else { None })
}

impl Held {
    pub async fn load(cx: &Context<'_>, id: GrantId) -> Result<Option<Self>, Error> {
        let Some(grant) = state::<Grant>(cx, Some(id)).await?.filter(|grant| grant.realm == cx.site.name) else {
            return Ok(None);
        };
        let Some(client) = state::<Client>(cx, Some(grant.terms.client_uid)).await? else { return Ok(None) };
        let (user, session) = (state::<User>(cx, grant.user_id).await?, state::<Session>(cx, grant.session_id).await?);
        let footing = Footing {
            grant: &grant,
            client: Some(&client),
            user: user.as_ref().map(|user| &user.entity),
            session: session.as_ref().map(|session| &session.entity),
        };
        let mut obstacle = footing.obstacle(cx.now);
        if let (None, Some(exchange)) = (obstacle, &grant.terms.exchange) {
            let parent = Box::pin(Self::load(cx, exchange.parent)).await?;
            let source = parent.as_ref().and_then(|parent| parent.access_token(cx, &exchange.token));
            obstacle = source.map_or(Some("grant_revoked"), |source| source.obstacle);
        }
        let person = user.zip(grant.terms.authentication.clone());
        let person = person.map(|(user, authentication)| Person { user, session: grant.session_id, authentication });
        Ok(Some(Self { grant, client, session, person, obstacle }))
    }

    /// The grant that a token names, and the token.
    pub async fn of(cx: &Context<'_>, presented: &str) -> Result<Option<(Self, Identified)>, Error> {
        let Some(identified) = identify(cx.site, presented) else { return Ok(None) };
        Ok(Self::load(cx, identified.token.grant).await?.map(|held| (held, identified)))
    }

    pub fn access_token(&self, cx: &Context<'_>, hash: &Digest) -> Option<Standing<'_>> {
        let token = self.grant.access_token(hash)?;
        // A revocation is worth recording even once the token has expired too, so it is named first.
        let revocation = self.obstacle.filter(|reason| *reason != "session_expired");
        Some(Standing {
            token: &token.issued,
            obstacle: revocation.or(token_obstacle(token, cx.now)).or(self.obstacle),
        })
    }
}
