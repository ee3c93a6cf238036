//! The log, with all that reads and writes it. Work that needs nothing else of a node takes this.

use std::sync::Arc;

use annalist_events::{Category, Envelope, Error, EventKind, Principal, Time, UserId, store::Log};
use annalist_projections::{Roster, States, detect::Severity, search::Search};

use super::{Config, Realms, memo::Memo};
use crate::actors::{self, Actors, Journal, Projector};

pub struct Store {
    pub log: Log,
    pub states: Arc<States>,
    pub roster: Arc<Roster>,
    pub search: Search,
    pub journal: Journal,
    pub actors: Actors,
    pub projector: Projector,
    pub realms: Realms,
    /// The rule and the severity of each finding about a person that is not settled.
    pub findings: Memo<UserId, Vec<(String, Severity)>>,
    /// People, with a device that they have entered from.
    pub known_devices: Memo<(UserId, String), ()>,
    /// It is a copy, to which nothing is written.
    pub read_only: bool,
}

impl Store {
    /// Starts the actors, so it must be called inside an actix system.
    pub(super) fn start(log: Log, search: Search, config: &Config) -> Arc<Self> {
        let states = States::new(&log);
        let journal = Journal::start(&log);
        Arc::new(Self {
            roster: Roster::new(&log, &states),
            actors: Actors::new(&log, &states, &journal),
            projector: Projector::start(&log, &search),
            realms: Realms::new(&log, &states, &config.public_url, config.keys.device.clone()),
            findings: Memo::new(&log, &[EventKind::FindingRaised, EventKind::FindingStatusChanged]),
            known_devices: Memo::new(&log, &[]),
            read_only: config.read_only,
            log,
            states,
            search,
            journal,
        })
    }

    pub fn now(&self) -> Time {
        self.log.clock().now()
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
