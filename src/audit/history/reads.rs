//! Records each read of the trail in the trail itself (PCI DSS 10.2.1.3).

use annalist_events::{Envelope, Error, UserId, audit::AuditEvent, change::Fields};
use annalist_projections::{search::Filter, user::User};
use chrono::TimeDelta;
use serde_json::json;

use super::Query;
use crate::runtime::Store;

/// How long a recorded search covers the same caller's further pages and polls.
const COVERS: TimeDelta = TimeDelta::hours(1);
/// How long it covers those that find nothing, so that an idle `--follow` writes next to nothing.
const COVERS_EMPTY: TimeDelta = TimeDelta::hours(24);

/// Stands for a name that no erasure would find in the record.
const NOT_KEPT: &str = "(a name that is not kept)";

/// A read that is not answered unless it is recorded.
pub struct Read<'a> {
    /// Such as `events.search`.
    pub action: &'a str,
    pub query: &'a Query,
    pub filter: &'a Filter,
}

impl Read<'_> {
    /// The one person of the searched realm that the search names, under whose key it is then sealed.
    async fn person(&self, store: &Store) -> Result<Option<UserId>, Error> {
        let Filter { realm, user, involving, username, .. } = self.filter;
        if let Some(id) = user.or(*involving) {
            let user = store.states.get::<User>(&id).await?;
            return Ok(user.filter(|user| realm.as_ref().is_none_or(|realm| *realm == user.realm)).map(|user| user.id));
        }
        let (Some(realm), Some(typed)) = (realm, username) else { return Ok(None) };
        let owners = store.search.former_owners(realm, typed).await?;
        Ok(owners.first().copied().filter(|_| owners.len() == 1))
    }

    /// Puts ids in place of the names that would outlast their owner's erasure, or leaves those names out.
    fn without_lasting_names(&self, mut query: Fields, person: Option<UserId>) -> Fields {
        if let Some(actor) = &self.filter.actor {
            query.insert("actor".into(), actor.to_string().into());
        }
        let id = self.filter.user.or(self.filter.involving).map(|id| id.to_string());
        for (_, name) in
            query.iter_mut().filter(|(field, _)| person.is_none() && ["user", "username"].contains(&field.as_str()))
        {
            *name = id.as_deref().unwrap_or(NOT_KEPT).into();
        }
        // A device can be several people's, so no one person's key can hold it.
        query.get_mut("device_id").into_iter().for_each(|device| *device = NOT_KEPT.into());
        query
    }

    /// The event leaves `after` out, so it stands for every page. A request with `after` adds no event only if the
    /// same caller's same search is on record; that note is sealed, and shared by all nodes.
    pub async fn record(&self, store: &Store, caller: &Envelope, found_nothing: bool) -> Result<(), Error> {
        if store.read_only {
            return Ok(());
        }
        let (query, now) = (self.query.subject(), store.now());
        let note =
            json!(["read", caller.actor, caller.origin.as_ref().map(|it| it.ip), self.action, query]).to_string();
        if self.query.get("after").is_some()
            && let Some(recorded_at) = store.log.get_transient(&note).await?
            && (found_nothing || now - serde_json::from_slice::<annalist_events::Time>(&recorded_at)? < COVERS)
        {
            return Ok(());
        }
        let user_id = self.person(store).await?;
        let envelope = Envelope { realm: self.filter.realm.clone(), user_id, ..caller.clone() };
        let query = self.without_lasting_names(query, user_id);
        store.record(envelope, AuditEvent::AuditRead { action: self.action.to_owned(), query: Some(query) }).await?;
        match store.log.put_transient(&note, &serde_json::to_vec(&now)?, now + COVERS_EMPTY).await {
            // Without the note, the next page is merely recorded too.
            Err(Error::Busy) => Ok(()),
            noted => noted,
        }
    }
}
