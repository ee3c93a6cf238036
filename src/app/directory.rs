//! Finds a realm by its name or by a request's host and path.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use annalist_events::{Error, RealmName, realm::RealmEvent, store::Log};
use annalist_projections::{
    States,
    realm::{Realm, RealmSettings},
};
use parking_lot::RwLock;
use url::Url;

use super::{Site, site};

const MAX_REALMS: u64 = 10_000;

/// Every realm as of one moment.
#[derive(Default)]
pub struct Sites {
    /// What `States::realm_changes` said before they were read.
    changes: Option<u64>,
    by_name: BTreeMap<RealmName, Arc<Site>>,
    /// By own host, which is empty for the public one, and then by path.
    by_address: HashMap<String, HashMap<String, Arc<Site>>>,
}

impl Sites {
    pub fn named(&self, name: &RealmName) -> Option<&Arc<Site>> {
        self.by_name.get(name)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Site>> {
        self.by_name.values()
    }

    /// The realm whose URL is the longest that begins the request's, and the rest of the path.
    pub fn at<'p>(&self, host: &str, path: &'p str) -> Option<(&Arc<Site>, &'p str)> {
        let by_path = self.by_address.get(host).or_else(|| self.by_address.get(""))?;
        let ends = std::iter::once(path.len()).chain(path.rmatch_indices('/').map(|(index, _)| index));
        ends.map(|end| path.split_at(end)).find_map(|(base, rest)| Some((by_path.get(base)?, rest)))
    }
}

pub struct Directory {
    log: Log,
    states: Arc<States>,
    public_url: Url,
    sites: RwLock<Arc<Sites>>,
    reloading: tokio::sync::Mutex<()>,
}

impl Directory {
    pub fn new(log: &Log, states: &Arc<States>, public_url: &Url) -> Self {
        let (sites, reloading) = Default::default();
        Self { log: log.clone(), states: states.clone(), public_url: public_url.clone(), sites, reloading }
    }

    fn current(&self) -> Option<Arc<Sites>> {
        Some(self.sites.read().clone()).filter(|sites| sites.changes == Some(self.states.realm_changes()))
    }

    pub async fn sites(&self) -> Result<Arc<Sites>, Error> {
        match self.current() {
            Some(sites) => Ok(sites),
            None => Box::pin(self.reload()).await,
        }
    }

    pub async fn site(&self, name: &RealmName) -> Result<Option<Arc<Site>>, Error> {
        Ok(self.sites().await?.named(name).cloned())
    }

    /// Why a realm with these settings cannot be served beside the others, if it cannot.
    pub async fn clash(&self, settings: &RealmSettings) -> Result<Option<String>, Error> {
        let ((_, host, path), sites) = (site::address(settings, &self.public_url), self.sites().await?);
        let mut others = sites.all().filter(|other| other.name != settings.name);
        if sites.named(&settings.name).is_none() && sites.by_name.len() as u64 >= MAX_REALMS {
            return Ok(Some(format!("a server may have {MAX_REALMS} realms")));
        }
        let taken = others.find(|other| other.host == host && other.path == path);
        Ok(taken.map(|other| format!("the realm `{}` already lives at {}", other.name, other.url)))
    }

    async fn reload(&self) -> Result<Arc<Sites>, Error> {
        let _turn = self.reloading.lock().await;
        if let Some(sites) = self.current() {
            return Ok(sites);
        }
        let (old, mut new) = (self.sites.read().clone(), Sites::default());
        new.changes = Some(self.states.realm_changes());
        for stream in self.log.streams::<RealmEvent>(None, MAX_REALMS).await? {
            let Some(realm) = self.states.of_stream::<Realm>(&stream).await? else { continue };
            let site = match old.named(&realm.settings.name).filter(|site| site.realm.revision == realm.revision) {
                Some(unchanged) => unchanged.clone(),
                None => Arc::new(Site::new(&self.log, realm, &self.public_url)?),
            };
            let by_path = new.by_address.entry(site.host.clone().unwrap_or_default()).or_default();
            by_path.insert(site.path.clone(), site.clone());
            new.by_name.insert(site.name.clone(), site);
        }
        let new = Arc::new(new);
        *self.sites.write() = new.clone();
        Ok(new)
    }
}
