//! Records where tokens are presented, so that "was the leaked token used?" has an answer. No answer waits for it.

use std::{net::IpAddr, sync::Arc};

use annalist_events::{
    Actor, Digest, Error, Stream, Time,
    store::{Append, OneTime},
    usage::UsageEvent,
};
use annalist_projections::Entity;
use chrono::TimeDelta;
use quick_cache::sync::Cache;

use super::Held;
use crate::{actors, oauth::Context};

const REMEMBERED: usize = 65_536;

/// The uses that this node knows to be in the log. Across nodes, a one-time value keeps each to one event.
pub struct FirstUses(Arc<Cache<(Digest, IpAddr), ()>>);

impl Default for FirstUses {
    fn default() -> Self {
        Self(Arc::new(Cache::new(REMEMBERED)))
    }
}

impl Held {
    /// Notes that a genuine token of this grant was presented. `obstacle` is why it was no good, if it was not.
    pub fn note_use(
        &self,
        cx: &Context<'_>,
        (actor, endpoint): (impl FnOnce() -> Actor, &str),
        (hash, expires_at): (Digest, Time),
        obstacle: Option<&'static str>,
    ) {
        let (seen, key, grant_id) = (&cx.app.first_uses.0, (hash, cx.origin.ip), self.grant.id);
        let (event, consumes) = match obstacle {
            None if seen.get(&key).is_some() => return,
            None => {
                seen.insert(key, ());
                let id = cx.shared_id("use", format_args!("{hash}/{}", cx.origin.ip));
                let once = OneTime { id, expires_at: expires_at + TimeDelta::minutes(1) };
                (UsageEvent::TokenUsed { grant_id, hash, endpoint: endpoint.into() }, vec![once])
            }
            Some("expired") => return,
            Some(_) if !cx.app.refusals.spend(&cx.budget("revoked_token").on(&grant_id.to_string())) => return,
            Some(reason) => (
                UsageEvent::RevokedTokenUsed { grant_id, hash, endpoint: endpoint.into(), reason: reason.into() },
                Vec::new(),
            ),
        };
        let mut envelope = cx.envelope(actor(), None);
        self.grant.describe(&mut envelope);
        let writes = vec![actors::onto(Stream::of::<UsageEvent>(grant_id), envelope, event, cx.now)];
        let (journal, seen) = (cx.app.journal.clone(), seen.clone());
        actix::spawn(async move {
            if let Err(error) = journal.append(Append { writes, consumes }).await
                && !matches!(error, Error::Consumed)
            {
                // The next use from there is then recorded in its place.
                seen.remove(&key);
                tracing::warn!(%error, %grant_id, "a use of a token was not recorded");
            }
        });
    }
}
