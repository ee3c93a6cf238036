//! Clients' public keys: inline, or fetched from their `jwks_uri` and kept for a while.

use std::sync::Arc;

use annalist_events::Time;
use annalist_projections::client::ClientSettings;
use chrono::TimeDelta;
use quick_cache::sync::Cache;
use serde_json::Value;
use url::Url;

use crate::{jose::KeySet, outbound::Trust, runtime::Runtime};

const CACHED_SETS: usize = 512;
const FRESH_FOR: TimeDelta = TimeDelta::minutes(10);
/// Anyone can present an unknown `kid`, so fetches that one causes are rate-limited.
const FETCHES_PER_WINDOW: u32 = 5;
const WINDOW: TimeDelta = TimeDelta::seconds(30);

pub struct Published {
    pub set: KeySet,
    pub document: Value,
}

impl Published {
    fn parse(document: Value) -> Result<Arc<Self>, String> {
        Ok(Arc::new(Self { set: KeySet::parse(&document).map_err(|error| error.to_string())?, document }))
    }
}

#[derive(Default)]
struct Slot {
    keys: Option<(Time, Arc<Published>)>,
    window_ends: Time,
    fetches: u32,
}

pub struct ClientKeys(Cache<String, Arc<tokio::sync::Mutex<Slot>>>);

impl Default for ClientKeys {
    fn default() -> Self {
        Self(Cache::new(CACHED_SETS))
    }
}

/// A document at a URL that a client gave. The error says why there is none.
pub(super) async fn fetch(runtime: &Runtime, url: &str) -> Result<Vec<u8>, String> {
    let url = Url::parse(url).map_err(|error| error.to_string())?;
    match runtime.outbound.get(&url, Trust::Client).await.map_err(|error| error.to_string())? {
        answer if answer.status == 200 => Ok(answer.body),
        answer => Err(format!("it answered {}", answer.status)),
    }
}

impl ClientKeys {
    /// The client's keys. If those that are kept do not `suffice`, they are fetched again.
    pub(super) async fn of(
        &self,
        runtime: &Runtime,
        client: &ClientSettings,
        suffice: impl Fn(&Published) -> bool,
    ) -> Result<Arc<Published>, String> {
        let Some(url) = &client.jwks_uri else {
            return Published::parse(client.jwks.clone().ok_or("the client has neither jwks nor jwks_uri")?);
        };
        let Ok(slot) = self.0.get_or_insert_with(url, || Ok::<_, std::convert::Infallible>(Arc::default()));
        let (mut slot, now) = (slot.lock().await, runtime.now());
        if now >= slot.window_ends {
            (slot.window_ends, slot.fetches) = (now + WINDOW, 0);
        }
        let may_fetch = slot.fetches < FETCHES_PER_WINDOW;
        match slot.keys.as_ref().filter(|(fetched_at, _)| now - *fetched_at < FRESH_FOR) {
            Some((_, keys)) if !may_fetch || suffice(keys) => return Ok(keys.clone()),
            None if !may_fetch => return Err("jwks_uri failed a moment ago".into()),
            _ => slot.fetches += 1,
        }
        let body = fetch(runtime, url).await.map_err(|why| format!("jwks_uri cannot be read: {why}"))?;
        let keys = Published::parse(serde_json::from_slice(&body).map_err(|_| "jwks_uri does not hold JSON")?)?;
        slot.keys = Some((now, keys.clone()));
        Ok(keys)
    }
}
