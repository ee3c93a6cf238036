//! Finds the grant behind a presented token, and whether it is alive.

use std::{borrow::Cow, sync::Arc};

use annalist_events::{
    Digest, GrantId,
    grant::{GrantDetails, GrantedScopes, IssuedAccess},
};
use annalist_projections::{Entity, State, client::Client, grant::Grant, session::Session, user::User};

use super::Person;
use crate::{
    domain::{
        access::{self, GrantContext, Verdict, token_obstacle},
        presented_token::{Identified, identify},
    },
    protocols::oauth::{Context, Error, claims},
};

/// A grant of this realm, with all that it rests on.
pub struct LoadedGrant {
    pub grant: Arc<State<Grant>>,
    pub client: Arc<State<Client>>,
    pub session: Option<Arc<State<Session>>>,
    pub person: Option<Person>,
    /// Why it has ended, if it has.
    pub obstacle: Option<&'static str>,
    /// Set if it has lost some of its scopes or APIs: those that are left.
    left: Option<GrantedScopes>,
    /// Set if it has lost some of the claims that it names: its terms without them.
    reduced: Option<Box<GrantDetails>>,
}

/// An access token that the grant knows.
pub struct Standing<'a> {
    pub token: &'a IssuedAccess,
    /// What it is still good for.
    pub granted_scopes: Cow<'a, GrantedScopes>,
    pub obstacle: Option<&'static str>,
}

async fn state<E: Entity>(cx: &Context<'_>, id: Option<E::Id>) -> Result<Option<Arc<State<E>>>, Error> {
    Ok(if let Some(id) = id { cx.runtime.states.get(&id).await? } else { None })
}

impl LoadedGrant {
    pub async fn load(cx: &Context<'_>, id: GrantId) -> Result<Option<Self>, Error> {
        let Some(grant) = state::<Grant>(cx, Some(id)).await?.filter(|grant| grant.realm == cx.realm.name) else {
            return Ok(None);
        };
        let Some(client) = state::<Client>(cx, Some(grant.details.client_uid)).await? else { return Ok(None) };
        let (user, session) = (state::<User>(cx, grant.user_id).await?, state::<Session>(cx, grant.session_id).await?);
        let context = GrantContext {
            realm: &cx.realm.state,
            grant: &grant,
            client: &client,
            user: user.as_ref().map(|user| &user.entity),
            session: session.as_ref().map(|session| &session.entity),
        };
        let named =
            claims::still_named(cx, context).map(Box::new).filter(|named| grant.details.claims.as_ref() != Some(named));
        let reduced = named.map(|named| Box::new(GrantDetails { claims: Some(named), ..grant.details.clone() }));
        let verdict = context.decide(&grant.details.granted_scopes, cx.now);
        let mut obstacle = verdict.obstacle();
        let mut left = if let Verdict::Allow(Cow::Owned(left)) = verdict { Some(left) } else { None };
        if let (None, Some(exchange)) = (obstacle, &grant.details.exchange) {
            let parent = Box::pin(Self::load(cx, exchange.parent)).await?;
            let source = parent.as_ref().and_then(|parent| Some((parent, parent.access_token(cx, &exchange.token)?)));
            obstacle = source.as_ref().map_or(Some("grant_revoked"), |(_, source)| source.obstacle);
            // What the token that was exchanged has lost, this grant has lost too.
            if let Some((parent, Standing { token, granted_scopes: Cow::Owned(kept), .. })) = source {
                let had = parent.grant.scopes_of(token);
                let is_kept = |scope: &String| kept.scopes.contains(scope) || !had.scopes.contains(scope);
                left = Some(access::narrow(
                    &cx.realm.state,
                    left.as_ref().unwrap_or(&grant.details.granted_scopes),
                    is_kept,
                ));
            }
        }
        let person = user.zip(grant.details.authentication.clone());
        let person = person.map(|(user, authentication)| Person { user, session: grant.session_id, authentication });
        Ok(Some(Self { grant, client, session, person, obstacle, left, reduced }))
    }

    /// The grant that a token names, and the token.
    pub async fn of(cx: &Context<'_>, presented: &str) -> Result<Option<(Self, Identified)>, Error> {
        let Some(identified) = identify(&cx.realm.keys, presented) else { return Ok(None) };
        Ok(Self::load(cx, identified.token.grant).await?.map(|loaded| (loaded, identified)))
    }

    pub fn context<'a>(&'a self, cx: &'a Context<'_>) -> GrantContext<'a> {
        GrantContext {
            realm: &cx.realm.state,
            grant: &self.grant,
            client: &self.client,
            user: self.person.as_ref().map(|person| &person.user.entity),
            session: self.session.as_ref().map(|session| &session.entity),
        }
    }

    pub fn details(&self) -> &GrantDetails {
        self.reduced.as_deref().unwrap_or(&self.grant.details)
    }

    /// What the grant is still good for.
    pub fn granted_scopes(&self) -> &GrantedScopes {
        self.left.as_ref().unwrap_or(&self.grant.details.granted_scopes)
    }

    /// What is left of a part of the grant.
    pub fn left_of<'a>(&self, cx: &Context<'_>, part: &'a GrantedScopes) -> Cow<'a, GrantedScopes> {
        let Some(left) = &self.left else { return Cow::Borrowed(part) };
        let mut part = access::narrow(&cx.realm.state, part, |scope| left.scopes.contains(scope));
        part.apis.retain(|api| left.apis.contains(api));
        Cow::Owned(part)
    }

    pub fn access_token(&self, cx: &Context<'_>, hash: &Digest) -> Option<Standing<'_>> {
        let token = self.grant.access_token(hash)?;
        // A revocation is worth recording even once the token has expired too, so it is named first.
        let revocation = self.obstacle.filter(|reason| *reason != "session_expired");
        Some(Standing {
            token: &token.issued,
            granted_scopes: self.left_of(cx, self.grant.scopes_of(&token.issued)),
            obstacle: revocation.or(token_obstacle(token, cx.now)).or(self.obstacle),
        })
    }
}
