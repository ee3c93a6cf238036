//! Every realm's clients, for the questions that are about all of them. It is read on first use and kept current.

use std::{
    any::{Any, TypeId},
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use annalist_events::{
    Category, Error, RealmName, Recorded, Stream,
    client::ClientEvent,
    store::{Log, Observer},
};
use parking_lot::Mutex;
use tokio::sync::{MappedMutexGuard, MutexGuard};

use crate::{State, States, client::Client};

const PAGE: u64 = 1000;

/// One realm's.
#[derive(Default)]
struct Clients {
    by_stream: BTreeMap<Stream, Arc<State<Client>>>,
    summaries: HashMap<TypeId, Arc<dyn Any + Send + Sync>>,
}

type ByRealm = HashMap<RealmName, Clients>;

pub struct Roster {
    log: Log,
    states: Arc<States>,
    clients: tokio::sync::Mutex<Option<ByRealm>>,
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
        let realms = self.current().await?;
        Ok(realms.get(realm).into_iter().flat_map(|clients| clients.by_stream.values().cloned()).collect())
    }

    /// What `T` makes of those clients. It is made again only when one of them has changed.
    pub async fn summary<T>(&self, realm: &RealmName) -> Result<Arc<T>, Error>
    where
        T: FromIterator<Arc<State<Client>>> + Any + Send + Sync,
    {
        let mut realms = self.current().await?;
        let Clients { by_stream, summaries } = realms.entry(realm.clone()).or_default();
        if let Some(summary) = summaries.get(&TypeId::of::<T>()).and_then(|kept| kept.clone().downcast().ok()) {
            return Ok(summary);
        }
        let summary = Arc::new(by_stream.values().cloned().collect::<T>());
        summaries.insert(TypeId::of::<T>(), summary.clone());
        Ok(summary)
    }

    async fn current(&self) -> Result<MappedMutexGuard<'_, ByRealm>, Error> {
        let mut kept = self.clients.lock().await;
        let mut stale = std::mem::take(&mut *self.changed.lock());
        // Taken out, so that a failure or a cancellation below leaves nothing half current.
        let mut realms = match kept.take() {
            Some(realms) => realms,
            None => self.all_streams().await.map(|all| stale.extend(all)).map(|()| ByRealm::new())?,
        };
        for page in Vec::from_iter(stale).chunks(PAGE as usize) {
            for (stream, client) in page.iter().zip(self.states.of_streams::<Client>(page).await?) {
                let Some(client) = client else {
                    // Another node has just made it. This one hears of that when it catches up.
                    continue;
                };
                let clients = realms.entry(client.realm.clone()).or_default();
                clients.summaries.clear();
                match client.deleted {
                    true => clients.by_stream.remove(stream),
                    false => clients.by_stream.insert(stream.clone(), client),
                };
            }
        }
        Ok(MutexGuard::map(kept, |kept| kept.insert(realms)))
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
