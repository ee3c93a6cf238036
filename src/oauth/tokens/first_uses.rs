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
use crate::{actors, app::Budget, oauth::Context};

const REMEMBERED: usize = 65_536;
/// On each node. Further addresses are only counted, so that one token cannot fill the log.
const MAX_ADDRESSES: u32 = 256;

/// A token, where it came from, and whether it was accepted.
type Sighting = (Digest, IpAddr, bool);

/// The uses that this node knows to be in the log. Across nodes, a one-time value keeps each to one event.
pub struct FirstUses {
    seen: Arc<Cache<Sighting, ()>>,
    addresses: Cache<Digest, u32>,
}

impl Default for FirstUses {
    fn default() -> Self {
        Self { seen: Arc::new(Cache::new(REMEMBERED)), addresses: Cache::new(REMEMBERED) }
    }
}

/// What came of presenting a genuine token. Each reason is the log's word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reception {
    Accepted,
    /// It is live, but not for this caller or this purpose.
    Refused(&'static str),
    Dead(&'static str),
}

impl FirstUses {
    fn is_news(&self, cx: &Context<'_>, sighting @ (hash, ..): Sighting) -> bool {
        if self.seen.get(&sighting).is_some() {
            return false;
        }
        let addresses = self.addresses.get(&hash).unwrap_or_default();
        if addresses >= MAX_ADDRESSES {
            cx.app.refusals.count(&cx.budget("unrecorded_token_use"));
            return false;
        }
        self.addresses.insert(hash, addresses + 1);
        self.seen.insert(sighting, ());
        true
    }
}

impl Held {
    /// Notes that a genuine token of this grant was presented.
    pub fn note_use(
        &self,
        cx: &Context<'_>,
        (actor, endpoint): (impl FnOnce() -> Actor, &str),
        (hash, expires_at): (Digest, Time),
        reception: Reception,
    ) {
        let (uses, grant_id) = (&cx.app.first_uses, self.grant.id);
        let sighting = (hash, Budget::network(cx.origin.ip), reception == Reception::Accepted);
        let is_due = match reception {
            // Running out is no revocation.
            Reception::Dead("expired" | "session_expired") => false,
            Reception::Dead(_) => cx.app.refusals.spend(&cx.budget("revoked_token").on(&grant_id.to_string())),
            Reception::Accepted | Reception::Refused(_) => uses.is_news(cx, sighting),
        };
        if !is_due {
            return;
        }
        let id = cx.shared_id("use", format_args!("{hash}/{}/{}", sighting.1, sighting.2));
        let (endpoint, once) = (endpoint.to_owned(), OneTime { id, expires_at: expires_at + TimeDelta::minutes(1) });
        let (event, consumes) = match reception {
            Reception::Accepted => (UsageEvent::TokenUsed { grant_id, hash, endpoint }, vec![once]),
            Reception::Refused(why) => {
                (UsageEvent::TokenUseRefused { grant_id, hash, endpoint, reason: why.into() }, vec![once])
            }
            Reception::Dead(why) => {
                (UsageEvent::RevokedTokenUsed { grant_id, hash, endpoint, reason: why.into() }, Vec::new())
            }
        };
        let mut envelope = cx.envelope(actor(), None);
        self.grant.describe(&mut envelope);
        let writes = vec![actors::onto(Stream::of::<UsageEvent>(grant_id), envelope, event, cx.now)];
        let (journal, seen) = (cx.app.journal.clone(), uses.seen.clone());
        actix::spawn(async move {
            if let Err(error) = journal.append(Append { writes, consumes }).await
                && !matches!(error, Error::Consumed)
            {
                // The next use from there is then recorded in its place.
                seen.remove(&sighting);
                tracing::warn!(%error, %grant_id, "a use of a token was not recorded");
            }
        });
    }
}
