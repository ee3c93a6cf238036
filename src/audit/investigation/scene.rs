//! Every entity as it stood at one moment, and what was alive then, by the rules that the endpoints apply now.

use std::{any::Any, cell::RefCell, collections::HashMap, sync::Arc};

use annalist_events::{Error, RealmName, Stream, Time, UserId};
use annalist_projections::{Entity, State, client::Client, grant::Grant, realm::Realm, session::Session, user::User};

use super::Moment;
use crate::{
    domain::{
        access::{self, GrantContext, token_obstacle},
        factors::is_multi_factor,
        session,
    },
    runtime::Store,
};

/// In place of a reason, where the answer rested on what was erased with the person.
pub(super) const UNKNOWN: &str = "unknown";

/// An entity is read once, and then stays as it was read, whatever the log does meanwhile.
pub(super) struct Scene<'a> {
    pub store: &'a Store,
    pub moment: Moment,
    seen: RefCell<HashMap<Stream, Arc<dyn Any + Send + Sync>>>,
}

impl<'a> Scene<'a> {
    pub fn new(store: &'a Store, moment: Moment) -> Self {
        Self { store, moment, seen: RefCell::default() }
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
            true => self.store.states.get::<E>(id).await?,
            false => self.store.states.as_of::<E>(id, self.moment.position).await?.map(Arc::new),
        };
        if let Some(state) = &state {
            self.seen.borrow_mut().insert(stream, state.clone());
        }
        Ok(state)
    }

    pub async fn realm(&self, name: &RealmName) -> Result<Arc<State<Realm>>, Error> {
        self.state::<Realm>(name).await?.ok_or_else(|| Error::Format(format!("the realm {name} did not exist yet")))
    }

    pub async fn user(&self, id: Option<UserId>) -> Result<Option<User>, Error> {
        let Some(id) = id else { return Ok(None) };
        Ok(self.state::<User>(&id).await?.map(|user| user.as_it_was()))
    }

    /// Why the session was over, if it was.
    pub async fn session_obstacle(&self, session: &Session) -> Result<Option<&'static str>, Error> {
        let (realm, user) = (self.realm(&session.realm).await?, self.user(Some(session.user_id)).await?);
        let Some(user) = user else { return Ok(Some("user_deleted")) };
        let obstacle = unless_erased(&user, session::obstacle(&realm, session, &user, None, self.time()));
        Ok(first_ending(obstacle, session, &user))
    }

    /// Why the grant had ended, if it had. One that was made by token exchange ends with the token that it came from.
    pub async fn grant_obstacle(&self, grant: &Grant) -> Result<Option<&'static str>, Error> {
        let Some(client) = self.state::<Client>(&grant.details.client_uid).await? else {
            return Ok(Some("client_ended"));
        };
        let (realm, user) = (self.realm(&grant.realm).await?, self.user(grant.user_id).await?);
        let session = match &grant.session_id {
            Some(id) => self.state::<Session>(id).await?,
            None => None,
        };
        let session = session.as_ref().map(|it| &it.entity);
        let context = GrantContext { realm: &realm, grant, client: &client, user: user.as_ref(), session };
        let mut own = context.decide(access::NO_SCOPES, self.time()).obstacle();
        if let Some(user) = user.as_ref().filter(|user| is_erased_later(user)) {
            // Their groups and organizations went with them.
            let is_weak = grant.details.authentication.as_ref().is_some_and(|login| !is_multi_factor(&login.amr));
            let may_have_ended = own.is_none() && is_weak && realm.group_ids.have_required_a_second_factor();
            let is_unknown = may_have_ended
                || own.is_some_and(|reason| [access::NOT_ASSIGNED, access::NOT_A_MEMBER].contains(&reason));
            own = if is_unknown { Some(UNKNOWN) } else { unless_erased(user, own) };
        }
        if let Some((session, user)) = session.filter(|_| !grant.details.offline).zip(user.as_ref()) {
            own = first_ending(own, session, user);
        }
        let (None, Some(exchange)) = (own, &grant.details.exchange) else { return Ok(own) };
        let Some(parent) = self.state::<Grant>(&exchange.parent).await? else { return Ok(Some("parent_ended")) };
        let source = parent.access_token(&exchange.token);
        let has_ended = source.is_none_or(|token| token_obstacle(token, self.time()).is_some());
        Ok(match Box::pin(self.grant_obstacle(&parent)).await? {
            Some(UNKNOWN) if !has_ended => Some(UNKNOWN),
            inherited => (has_ended || inherited.is_some()).then_some("parent_ended"),
        })
    }

    /// Why nothing of the grant could be used, if so: it had ended, or all of its tokens had run out.
    pub async fn grant_standing(&self, grant: &Grant) -> Result<Option<&'static str>, Error> {
        let code = grant.code.as_ref().filter(|code| !code.redeemed).map(|code| code.issued.expires_at);
        let refresh = grant.refresh.as_ref().map(|refresh| refresh.current.expires_at);
        let access = grant.access_tokens.iter().filter(|token| !token.revoked).map(|token| token.issued.expires_at);
        let has_run_out = access.chain(code).chain(refresh).all(|end| end <= self.time());
        Ok(first_known(self.grant_obstacle(grant).await?, has_run_out.then_some("expired")))
    }
}

fn is_erased_later(user: &User) -> bool {
    !user.erased && user.profile.username.is_empty()
}

/// An expiry or a new personal code ends sessions and grants, and when they did is erased with the person.
fn unless_erased(user: &User, obstacle: Option<&'static str>) -> Option<&'static str> {
    match obstacle {
        None | Some("user_reset") if user.history.has_lost_endings => Some(UNKNOWN),
        known => known,
    }
}

/// A reset did not end a session that had expired by then, nor the grants that went with it.
fn first_ending(obstacle: Option<&'static str>, session: &Session, user: &User) -> Option<&'static str> {
    let reset_at = user.history.epoch_ends.get(session.user_epoch as usize);
    let had_expired = !session.ended && reset_at.is_some_and(|time| session.ends_at() <= *time);
    if had_expired && obstacle == Some("user_reset") { Some("session_expired") } else { obstacle }
}

/// The first of two obstacles, unless only the second is certain.
pub(super) fn first_known(first: Option<&'static str>, second: Option<&'static str>) -> Option<&'static str> {
    first.filter(|reason| *reason != UNKNOWN).or(second).or(first)
}

/// Whether it was active, if that is known.
pub(super) fn is_active(obstacle: Option<&str>) -> Option<bool> {
    (obstacle != Some(UNKNOWN)).then_some(obstacle.is_none())
}
