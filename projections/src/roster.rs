//! Every realm's clients, for the questions that are about all of them. It is read on first use and kept current.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use annalist_events::{
    Category, Error, RealmName, Recorded, Stream,
    client::ClientEvent,
    store::{Log, Observer},
};
use parking_lot::Mutex;

use crate::{State, States, client::Client};

const PAGE: u64 = 1000;

type Clients = BTreeMap<Stream, Arc<State<Client>>>;

pub struct Roster {
    log: Log,
    states: Arc<States>,
    clients: tokio::sync::Mutex<Option<Clients>>,
    changed: Mutex<HashSet<Stream>>,
}

impl Roster {
    /// `states` already observes the log, so it hears of each change first.
    pub fn new(log: &Log, states: &Arc<States>) -> Arc<Self> {
        let (clients, changed) = Default::default();
        let roster = Arc::new(Self { log: log.clone(), states: states.clone(), clients, changed });
        log.observe(Arc::<Self>::downgrade(&roster));
        roster
    }

    /// The realm's clients that are not removed, oldest first.
    pub async fn of(&self, realm: &RealmName) -> Result<Vec<Arc<State<Client>>>, Error> {
        let mut kept = self.clients.lock().await;
        let mut stale = std::mem::take(&mut *self.changed.lock());
        // Taken out, so that a failure or a cancellation below leaves nothing half current.
        let mut clients = match kept.take() {
            Some(clients) => clients,
            None => self.all_streams().await.map(|all| stale.extend(all)).map(|()| Clients::new())?,
        };
        for stream in stale {
            match self.states.of_stream::<Client>(&stream).await?.filter(|client| !client.deleted) {
                Some(client) => clients.insert(stream, client),
                None => clients.remove(&stream),
            };
        }
        Ok(kept.insert(clients).values().filter(|client| client.realm == *realm).cloned().collect())
    }

    async fn all_streams(&self) -> Result<Vec<Stream>, Error> {
        let mut streams = Vec::new();
        loop {
            let page = self.log.streams::<ClientEvent>(streams.last(), PAGE).await?;
            if page.is_empty() {
                return Ok(streams);
            }
            streams.extend(page);
        }
    }
}

impl Observer for Roster {
    fn written(&self, events: &[Recorded]) {
        events.iter().for_each(|event| self.moved(&event.stream, event.revision));
    }

    fn moved(&self, stream: &Stream, _: u64) {
        if stream.category() == ClientEvent::NAME {
            self.changed.lock().insert(stream.clone());
        }
    }

    fn forget_all(&self) {}
}
