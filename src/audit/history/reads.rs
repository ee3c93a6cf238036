//! Records each read of the trail in the trail itself (PCI DSS 10.2.1.3).

use annalist_events::{Envelope, Error, audit::AuditEvent};
use annalist_projections::{search::Filter, user::User};
use chrono::TimeDelta;
use serde_json::json;

use super::Query;
use crate::app::App;

/// How long a recorded search covers the same caller's further pages and polls.
const COVERS: TimeDelta = TimeDelta::hours(1);
/// How long it covers those that find nothing, so that an idle `--follow` writes next to nothing.
const COVERS_EMPTY: TimeDelta = TimeDelta::hours(24);

/// A read that is not answered unless it is recorded.
pub struct Read<'a> {
    /// Such as `events.search`.
    pub action: &'a str,
    pub query: &'a Query,
    pub filter: &'a Filter,
}

impl Read<'_> {
    /// The event leaves `after` out, so it stands for every page. A request with `after` adds no event only if the
    /// same caller's same search is on record; that note is sealed, and shared by all nodes.
    pub async fn record(&self, app: &App, caller: &Envelope, found_nothing: bool) -> Result<(), Error> {
        if app.config.read_only {
            return Ok(());
        }
        let (query, now) = (self.query.subject(), app.now());
        let note =
            json!(["read", caller.actor, caller.origin.as_ref().map(|it| it.ip), self.action, query]).to_string();
        if self.query.get("after").is_some()
            && let Some(recorded_at) = app.log.get_transient(&note).await?
            && (found_nothing || now - serde_json::from_slice::<annalist_events::Time>(&recorded_at)? < COVERS)
        {
            return Ok(());
        }
        let mut envelope = Envelope { realm: self.filter.realm.clone(), user_id: self.filter.user, ..caller.clone() };
        // A person's name must be sealed under their key, whichever filter it was typed into.
        if let (None, Some(realm), Some(typed)) = (self.filter.user, &self.filter.realm, &self.filter.username) {
            envelope.user_id = app.states.named::<User>(&User::name(realm, typed)).await?.map(|user| user.id);
        }
        app.record(envelope, AuditEvent::AuditRead { action: self.action.to_owned(), query: Some(query) }).await?;
        match app.log.put_transient(&note, &serde_json::to_vec(&now)?, now + COVERS_EMPTY).await {
            // Without the note, the next page is merely recorded too.
            Err(Error::Busy) => Ok(()),
            noted => noted,
        }
    }
}
