//! Every entity as it stood at one moment, and what was alive then, by the rules that the endpoints apply now.

use std::{any::Any, cell::RefCell, collections::HashMap, sync::Arc};

use annalist_events::{Error, Event, Recorded, Stream, Time, UserId, user::UserEvent};
use annalist_projections::{Entity, State, client::Client, grant::Grant, session::Session, user::User};

use super::{Moment, walk};
use crate::{
    app::App,
    domain::{
        liveness::{Footing, token_obstacle},
        session,
    },
};

/// An entity is read once, and then stays as it was read, whatever the log does meanwhile.
pub(super) struct Scene<'a> {
    pub app: &'a App,
    pub moment: Moment,
    seen: RefCell<HashMap<Stream, Arc<dyn Any + Send + Sync>>>,
}

impl<'a> Scene<'a> {
    pub fn new(app: &'a App, moment: Moment) -> Self {
        Self { app, moment, seen: RefCell::default() }
    }

    pub fn time(&self) -> Time {
        self.moment.time
    }

    pub async fn state<E: Entity>(&self, id: &E::Id) -> Result<Option<Arc<State<E>>>, Error> {
        let stream = E::stream(id);
        let seen = self.seen.borrow().get(&stream).cloned();
        if let Some(state) = seen {
            return Ok(state.downcast().ok());
        }
        let state = match self.moment.live {
            true => self.app.states.get::<E>(id).await?,
            false => self.app.states.as_of::<E>(id, self.moment.position).await?.map(Arc::new),
        };
        if let Some(state) = &state {
            self.seen.borrow_mut().insert(stream, state.clone());
        }
        Ok(state)
    }

    /// An erased person folds as erased at every moment, but their tokens were good until it happened.
    pub async fn user(&self, id: Option<UserId>) -> Result<Option<User>, Error> {
        let Some(id) = id else { return Ok(None) };
        let Some(state) = self.state::<User>(&id).await? else { return Ok(None) };
        let mut user = state.entity.clone();
        if user.erased {
            let visit = |later: Recorded| {
                user.erased &= !matches!(later.event, Event::User(UserEvent::UserErased { .. }));
                Ok(())
            };
            walk::stream(&self.app.log, &User::stream(&id), state.revision + 1, visit).await?;
        }
        Ok(Some(user))
    }

    /// Why the session was over, if it was.
    pub async fn session_obstacle(&self, session: &Session) -> Result<Option<&'static str>, Error> {
        let user = self.user(Some(session.user_id)).await?;
        Ok(user.map_or(Some("user_deleted"), |user| session::obstacle(session, &user, None, self.time())))
    }

    /// Why the grant had ended, if it had. One that was made by token exchange ends with the token that it came from.
    pub async fn grant_obstacle(&self, grant: &Grant) -> Result<Option<&'static str>, Error> {
        let client = self.state::<Client>(&grant.terms.client_uid).await?;
        let user = self.user(grant.user_id).await?;
        let session = match &grant.session_id {
            Some(id) => self.state::<Session>(id).await?,
            None => None,
        };
        let (client, session) = (client.as_ref().map(|it| &it.entity), session.as_ref().map(|it| &it.entity));
        let own = Footing { grant, client, user: user.as_ref(), session }.obstacle(self.time());
        let (None, Some(exchange)) = (own, &grant.terms.exchange) else { return Ok(own) };
        let Some(parent) = self.state::<Grant>(&exchange.parent).await? else { return Ok(Some("parent_ended")) };
        let source = parent.access_token(&exchange.token);
        let has_ended = source.is_none_or(|token| token_obstacle(token, self.time()).is_some());
        Ok((has_ended || Box::pin(self.grant_obstacle(&parent)).await?.is_some()).then_some("parent_ended"))
    }

    /// Why nothing of the grant could be used, if so: it had ended, or all of its tokens had run out.
    pub async fn grant_standing(&self, grant: &Grant) -> Result<Option<&'static str>, Error> {
        let code = grant.code.as_ref().filter(|code| !code.redeemed).map(|code| code.issued.expires_at);
        let refresh = grant.refresh.as_ref().map(|refresh| refresh.current.expires_at);
        let access = grant.access_tokens.iter().filter(|token| !token.revoked).map(|token| token.issued.expires_at);
        let has_run_out = access.chain(code).chain(refresh).all(|end| end <= self.time());
        Ok(self.grant_obstacle(grant).await?.or(has_run_out.then_some("expired")))
    }
}
