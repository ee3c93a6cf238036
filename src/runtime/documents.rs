//! JSON documents that other servers publish, kept for a while.

use std::sync::Arc;

use annalist_events::Time;
use chrono::TimeDelta;
use quick_cache::sync::Cache;
use serde_json::Value;
use url::Url;

const CAPACITY: usize = 128;
const FRESH_FOR: TimeDelta = TimeDelta::minutes(10);

pub struct DocumentCache(Cache<Url, (Time, Arc<Value>)>);

impl Default for DocumentCache {
    fn default() -> Self {
        Self(Cache::new(CAPACITY))
    }
}

impl DocumentCache {
    pub fn fresh(&self, url: &Url, now: Time) -> Option<Arc<Value>> {
        self.0.get(url).filter(|(fetched_at, _)| now - *fetched_at < FRESH_FOR).map(|(_, document)| document)
    }

    pub fn keep(&self, url: &Url, document: &Arc<Value>, now: Time) {
        self.0.insert(url.clone(), (now, document.clone()));
    }
}
