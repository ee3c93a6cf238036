//! The parts of a running node, which every request shares.

mod catalogues;
mod documents;
pub(crate) mod hasher;
pub mod in_flight;
mod keys;
mod live_realm;
mod metrics;
mod realms;
mod refusals;
pub mod request;
mod tasks;
pub(crate) mod web;

use std::sync::{Arc, OnceLock};

use annalist_events::{Category, Envelope, Error, Principal, Secret, Time, store::Log};
use annalist_projections::{Roster, States, search::Search};
use ipnet::IpNet;
use url::Url;

pub use self::{
    catalogues::Catalogues,
    documents::DocumentCache,
    hasher::{Hasher, HasherOptions},
    in_flight::InFlight,
    keys::Keys,
    live_realm::LiveRealm,
    metrics::Metrics,
    realms::{LiveRealms, Realms},
    refusals::{Budget, DEFAULT_FAILURES, Refusals},
    request::{Params, RequestContext, RequestError},
    tasks::{Tasks, block_on},
};
use crate::{
    actors::{self, Actors, Journal, Projector},
    jose::KeyMaker,
    outbound::{self, Webhook},
};

/// What the operator chose for this node.
pub struct Config {
    pub public_url: Url,
    /// Where the console is served. Without a final slash.
    pub console_url: String,
    pub trusted_proxies: Vec<IpNet>,
    pub admin_token: Secret,
    pub key_maker: KeyMaker,
    /// The store is a copy: only the admin API's reads are served, and nothing is written or sent.
    pub read_only: bool,
}

pub struct Runtime {
    pub config: Config,
    pub log: Log,
    pub states: Arc<States>,
    pub roster: Arc<Roster>,
    pub search: Search,
    pub journal: Journal,
    pub actors: Actors,
    pub projector: Projector,
    pub realms: Realms,
    pub refusals: Refusals,
    pub hasher: Hasher,
    pub outbound: outbound::Client,
    pub webhook: Option<Webhook>,
    pub documents: DocumentCache,
    /// Set at the start, if mail has somewhere to go.
    pub mail: OnceLock<()>,
    pub metrics: Metrics,
}

impl Runtime {
    /// Starts the actors, so it must be called inside an actix system.
    pub fn start(
        hasher: Hasher,
        config: Config,
        log: Log,
        search: Search,
        outbound: outbound::Client,
        webhook: Option<Webhook>,
    ) -> Arc<Self> {
        let (states, journal) = (States::new(&log), Journal::start(&log));
        Arc::new(Self {
            roster: Roster::new(&log, &states),
            actors: Actors::new(&log, &states, &journal),
            projector: Projector::start(&log, &search),
            realms: Realms::new(&log, &states, &config.public_url),
            refusals: Refusals::new(&journal, log.clock()),
            hasher,
            documents: DocumentCache::default(),
            mail: OnceLock::new(),
            metrics: Metrics::default(),
            config,
            log,
            states,
            search,
            journal,
            outbound,
            webhook,
        })
    }

    pub fn now(&self) -> Time {
        self.log.clock().now()
    }

    pub fn sends_mail(&self) -> bool {
        self.mail.get().is_some()
    }

    /// For what the server does of its own accord.
    pub fn own_envelope(&self) -> Envelope {
        Envelope::new(Principal::System, None, self.now())
    }

    /// Appends one event that changes no entity.
    pub async fn record(&self, envelope: Envelope, event: impl Category) -> Result<(), Error> {
        self.journal.write(actors::alone(envelope, event, self.now())).await.map(drop)
    }
}
