//! What every endpoint of a realm knows about the request that it serves.

use std::sync::Arc;

use annalist_events::{
    ClientId, Envelope, Origin, Principal, Time,
    store::{Append, OneTime},
};
use annalist_projections::{State, client::Client};

use super::RequestError;
use crate::{
    domain::dialects::Endpoint,
    runtime::{Budget, InFlight, LiveRealm, Runtime, in_flight},
};

pub struct RequestContext<'a> {
    pub runtime: &'a Runtime,
    pub realm: &'a LiveRealm,
    pub endpoint: Endpoint,
    pub method: &'a str,
    pub origin: Origin,
    /// The browser's `Accept-Language`.
    pub languages: &'a str,
    pub now: Time,
}

impl RequestContext<'_> {
    /// The start of a new flow in this realm.
    pub fn envelope(&self, actor: Principal, client_id: Option<&ClientId>) -> Envelope {
        let envelope = Envelope::new(actor, Some(self.origin.clone()), self.now);
        Envelope { realm: Some(self.realm.name.clone()), client_id: client_id.cloned(), ..envelope }
    }

    pub fn budget(&self, kind: &'static str) -> Budget {
        Budget::new(Some(self.realm), self.origin.ip, kind)
    }

    /// For what an anonymous caller may have stored: each time counts against the address.
    pub fn rate_limit(&self, kind: &'static str) -> Result<(), RequestError> {
        let budget = self.budget(kind);
        self.runtime.refusals.throttles(&budget).map_or(Ok(()), |seconds| Err(RequestError::Throttled { seconds }))?;
        self.runtime.refusals.spend(&budget);
        Ok(())
    }

    /// Whether or not it is active.
    pub async fn client(&self, client_id: &str) -> Result<Option<Arc<State<Client>>>, RequestError> {
        Ok(self.runtime.states.named(&Client::name(&self.realm.name, client_id)).await?)
    }

    /// An id for a value that nodes share, which no other realm's can equal.
    pub fn shared_id(&self, kind: &str, id: impl std::fmt::Display) -> String {
        format!("{}/{kind}/{id}", self.realm.name)
    }

    /// Keeps a value where every node can read it.
    pub async fn share(&self, id: &str, value: &impl InFlight, expires_at: Time) -> Result<(), RequestError> {
        Ok(self.runtime.log.put_transient(id, &in_flight::encode(value)?, expires_at).await?)
    }

    pub async fn shared<T: InFlight>(&self, id: &str) -> Result<Option<T>, RequestError> {
        Ok(self.runtime.log.get_transient(id).await?.and_then(|bytes| in_flight::decode(&bytes)))
    }

    /// Uses up a one-time value, on every node. False if it was used before.
    pub async fn consume(&self, id: String, expires_at: Time) -> Result<bool, RequestError> {
        let consumes = vec![OneTime { id, expires_at }];
        match self.runtime.journal.append(Append { writes: Vec::new(), consumes }).await {
            Err(annalist_events::Error::Consumed) => Ok(false),
            result => Ok(result.map(|_| true)?),
        }
    }
}
