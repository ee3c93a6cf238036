//! The parts of a running node, which every request shares.

mod catalogues;
mod documents;
pub(crate) mod hasher;
pub mod in_flight;
mod live_realm;
mod look;
mod memo;
mod metrics;
mod realms;
mod refusals;
pub mod request;
mod store;
mod tasks;
pub(crate) mod web;

use std::{
    ops::Deref,
    sync::{Arc, OnceLock},
};

use annalist_events::{Secret, store::Log};
use annalist_projections::search::Search;
use ipnet::IpNet;
use url::Url;

pub use self::{
    catalogues::{Catalogues, Rewordings},
    documents::DocumentCache,
    hasher::{Hasher, HasherOptions},
    in_flight::InFlight,
    live_realm::LiveRealm,
    look::Look,
    metrics::Metrics,
    realms::{LiveRealms, MAX_REALMS, Realms},
    refusals::{Budget, DEFAULT_FAILURES, Refusals},
    request::{Params, RequestContext, RequestError},
    store::Store,
    tasks::{Tasks, block_on},
};
use crate::{
    keys::KeySource,
    outbound::{self, Webhook, stream::Receiver},
};

/// What the operator chose for this node.
pub struct Config {
    pub public_url: Url,
    /// Where the console is served. Without a final slash.
    pub console_url: String,
    pub trusted_proxies: Vec<IpNet>,
    pub admin_token: Secret,
    pub keys: KeySource,
    pub streams: Vec<Receiver>,
    /// The store is a copy: only the admin API's reads are served, and nothing is written or sent.
    pub read_only: bool,
}

pub struct Runtime {
    pub config: Config,
    pub store: Arc<Store>,
    pub refusals: Refusals,
    pub hasher: Hasher,
    pub look: Look,
    pub outbound: outbound::Client,
    pub webhook: Option<Webhook>,
    pub documents: DocumentCache,
    /// Set at the start, if mail has somewhere to go.
    pub mail: OnceLock<()>,
    pub metrics: Metrics,
    /// A directory's lock is held while it is synchronised.
    pub synchronising:
        parking_lot::Mutex<std::collections::HashMap<annalist_events::Stream, Arc<tokio::sync::Mutex<()>>>>,
}

impl Runtime {
    /// Starts the actors, so it must be called inside an actix system.
    pub fn start(
        hasher: Hasher,
        look: Look,
        config: Config,
        log: Log,
        search: Search,
        outbound: outbound::Client,
        webhook: Option<Webhook>,
    ) -> Arc<Self> {
        let store = Store::start(log, search, &config);
        Arc::new(Self {
            refusals: Refusals::new(&store.journal, store.log.clock()),
            hasher,
            look,
            documents: DocumentCache::default(),
            mail: OnceLock::new(),
            metrics: Metrics::default(),
            synchronising: Default::default(),
            config,
            store,
            outbound,
            webhook,
        })
    }

    pub fn sends_mail(&self) -> bool {
        self.mail.get().is_some()
    }
}

impl Deref for Runtime {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}
