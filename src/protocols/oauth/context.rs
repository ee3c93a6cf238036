//! What every endpoint knows about the request that it serves.

use std::sync::Arc;

use annalist_events::{
    ClientId, Envelope, Origin, Principal, Time,
    store::{Append, OneTime},
};
use annalist_projections::{State, client::Client};
use serde::{Serialize, de::DeserializeOwned};

use super::{Certificate, Error};
use crate::{
    domain::dialects::Endpoint,
    runtime::{Budget, LiveRealm, Runtime},
};

/// The credentials that come outside the parameters.
#[derive(Default)]
pub struct Presented<'a> {
    pub authorization: Option<&'a str>,
    /// Each `DPoP` header.
    pub dpop: Vec<&'a str>,
    pub certificate: Option<Certificate>,
}

impl<'a> Presented<'a> {
    /// What follows this scheme in the `Authorization` header. The scheme's letter case does not count.
    pub fn under(&self, scheme: &str) -> Option<&'a str> {
        let (named, value) = self.authorization?.split_once(' ')?;
        named.eq_ignore_ascii_case(scheme).then_some(value.trim())
    }
}

pub struct Context<'a> {
    pub runtime: &'a Runtime,
    pub realm: &'a LiveRealm,
    pub endpoint: Endpoint,
    pub method: &'a str,
    pub origin: Origin,
    pub presented: Presented<'a>,
    /// The browser's `Accept-Language`.
    pub languages: &'a str,
    pub now: Time,
}

impl Context<'_> {
    /// The start of a new flow in this realm.
    pub fn envelope(&self, actor: Principal, client_id: Option<&ClientId>) -> Envelope {
        let envelope = Envelope::new(actor, Some(self.origin.clone()), self.now);
        Envelope { realm: Some(self.realm.name.clone()), client_id: client_id.cloned(), ..envelope }
    }

    pub fn budget(&self, kind: &'static str) -> Budget {
        Budget::new(Some(self.realm), self.origin.ip, kind)
    }

    /// For what an anonymous caller may have stored: each time counts against the address.
    pub fn rate_limit(&self, kind: &'static str) -> Result<(), Error> {
        let budget = self.budget(kind);
        self.runtime.refusals.throttles(&budget).map_or(Ok(()), |seconds| Err(Error::throttled(seconds)))?;
        self.runtime.refusals.spend(&budget);
        Ok(())
    }

    /// Whether or not it is active.
    pub async fn client(&self, client_id: &str) -> Result<Option<Arc<State<Client>>>, Error> {
        Ok(self.runtime.states.named(&Client::name(&self.realm.name, client_id)).await?)
    }

    /// An id for a value that nodes share, which no other realm's can equal.
    pub fn shared_id(&self, kind: &str, id: impl std::fmt::Display) -> String {
        format!("{}/{kind}/{id}", self.realm.name)
    }

    /// Keeps a value where every node can read it.
    pub async fn share(&self, id: &str, value: &impl Serialize, expires_at: Time) -> Result<(), Error> {
        let bytes = bincode::serde::encode_to_vec(value, bincode::config::standard());
        let bytes = bytes.map_err(|error| annalist_events::Error::Format(error.to_string()))?;
        Ok(self.runtime.log.put_transient(id, &bytes, expires_at).await?)
    }

    pub async fn shared<T: DeserializeOwned>(&self, id: &str) -> Result<Option<T>, Error> {
        let decode = |bytes: Vec<u8>| bincode::serde::decode_from_slice(&bytes, bincode::config::standard()).ok();
        Ok(self.runtime.log.get_transient(id).await?.and_then(decode).map(|(value, _)| value))
    }

    /// Uses up a one-time value, on every node. False if it was used before.
    pub async fn consume(&self, id: String, expires_at: Time) -> Result<bool, Error> {
        let consumes = vec![OneTime { id, expires_at }];
        match self.runtime.journal.append(Append { writes: Vec::new(), consumes }).await {
            Err(annalist_events::Error::Consumed) => Ok(false),
            result => Ok(result.map(|_| true)?),
        }
    }
}
