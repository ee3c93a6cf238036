//! Records where tokens are presented, so that "was the leaked token used?" has an answer. A first use is durable
//! before it is answered.

use std::net::IpAddr;

use annalist_events::{
    Digest, Error, Principal, Stream, Time,
    store::{Append, OneTime},
    usage::UsageEvent,
};
use annalist_projections::Entity;
use chrono::TimeDelta;
use quick_cache::sync::Cache;

use super::LoadedGrant;
use crate::{actors, protocols::oauth::Context, runtime::Budget};

const REMEMBERED: usize = 65_536;

/// A token, where it came from, and whether it was accepted.
type Sighting = (Digest, IpAddr, bool);

/// The uses that this node knows to be in the log. Across nodes, a one-time value keeps each to one event.
pub struct FirstUses {
    seen: Cache<Sighting, ()>,
}

impl Default for FirstUses {
    fn default() -> Self {
        Self { seen: Cache::new(REMEMBERED) }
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

impl LoadedGrant {
    /// Notes that a genuine token of this grant was presented. It fails if an accepted use cannot be recorded.
    pub async fn note_use(
        &self,
        cx: &Context<'_>,
        actor: impl FnOnce() -> Principal,
        endpoint: &str,
        hash: Digest,
        expires_at: Time,
        reception: Reception,
    ) -> Result<(), Error> {
        let (uses, grant_id) = (&cx.server.first_uses, self.grant.id);
        let sighting = (hash, Budget::network(cx.origin.ip), reception == Reception::Accepted);
        let is_due = match reception {
            // Running out is no revocation.
            Reception::Dead("expired" | "session_expired") => false,
            Reception::Dead(_) => cx.runtime.refusals.spend(&cx.budget("revoked_token").on(&grant_id.to_string())),
            Reception::Accepted | Reception::Refused(_) => uses.seen.get(&sighting).is_none(),
        };
        if !is_due {
            return Ok(());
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
        // Boxed, so that the rare first use does not swell every caller's future.
        match (Box::pin(cx.runtime.journal.append(Append { writes, consumes })).await, reception) {
            (Ok(_) | Err(Error::Consumed), Reception::Dead(_)) => {}
            // Only once it is in the log, so that a second request from there waits as the first does.
            (Ok(_) | Err(Error::Consumed), _) => uses.seen.insert(sighting, ()),
            (Err(error), Reception::Accepted) => return Err(error),
            (Err(error), _) => tracing::warn!(%error, %grant_id, "a refused use of a token was not recorded"),
        }
        Ok(())
    }
}
