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
use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::RwLock;
use url::Url;

use super::{LiveRealm, live_realm};
use crate::keys::device::SigningDevice;

pub const MAX_REALMS: u64 = 10_000;
const LOADED_AT_ONCE: usize = 8;

/// Every realm as of one moment.
#[derive(Default)]
pub struct LiveRealms {
    /// What `States::realm_changes` said before they were read.
    changes: Option<u64>,
    by_name: BTreeMap<RealmName, Arc<LiveRealm>>,
    /// By own host, which is empty for the public one, and then by path.
    by_address: HashMap<String, HashMap<String, Arc<LiveRealm>>>,
}

impl LiveRealms {
    pub fn named(&self, name: &RealmName) -> Option<&Arc<LiveRealm>> {
        self.by_name.get(name)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<LiveRealm>> {
        self.by_name.values()
    }

    /// The realm whose URL is the longest that begins the request's, and the rest of the path.
    pub fn at<'p>(&self, host: &str, path: &'p str) -> Option<(&Arc<LiveRealm>, &'p str)> {
        let by_path = self.by_address.get(host).or_else(|| self.by_address.get(""))?;
        let ends = std::iter::once(path.len()).chain(path.rmatch_indices('/').map(|(index, _)| index));
        ends.map(|end| path.split_at(end)).find_map(|(base, rest)| Some((by_path.get(base)?, rest)))
    }
}

/// Whether a realm at `inner` would get requests that are meant for the one at `outer`, which leaves only
/// `/realms/` to others.
fn encloses(outer: &str, settings: &RealmSettings, inner: &str) -> bool {
    let leaves_room = settings.issuer_path.as_ref().is_none_or(|path| path.split('/').nth(1) != Some("realms"));
    let is_left = |rest: &str| leaves_room && rest.starts_with("/realms/");
    inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || (rest.starts_with('/') && !is_left(rest)))
}

pub struct Realms {
    log: Log,
    states: Arc<States>,
    public_url: Url,
    device: Option<SigningDevice>,
    realms: RwLock<Arc<LiveRealms>>,
    reloading: tokio::sync::Mutex<()>,
}

impl Realms {
    pub fn new(log: &Log, states: &Arc<States>, public_url: &Url, device: Option<SigningDevice>) -> Self {
        let (realms, reloading) = Default::default();
        Self { log: log.clone(), states: states.clone(), public_url: public_url.clone(), device, realms, reloading }
    }

    fn cached(&self) -> Option<Arc<LiveRealms>> {
        Some(self.realms.read().clone()).filter(|realms| realms.changes == Some(self.states.realm_changes()))
    }

    pub async fn current(&self) -> Result<Arc<LiveRealms>, Error> {
        match self.cached() {
            Some(realms) => Ok(realms),
            None => Box::pin(self.reload()).await,
        }
    }

    pub async fn named(&self, name: &RealmName) -> Result<Option<Arc<LiveRealm>>, Error> {
        Ok(self.current().await?.named(name).cloned())
    }

    /// Why a realm with these settings cannot be served beside the others, if it cannot.
    pub async fn clash(&self, settings: &RealmSettings) -> Result<Option<String>, Error> {
        let ((_, host, path), realms) = (live_realm::address(settings, &self.public_url), self.current().await?);
        let own = realms.named(&settings.name);
        let stays = own.is_some_and(|own| {
            (&own.host, &own.path, &own.state.settings.issuer_path) == (&host, &path, &settings.issuer_path)
        });
        if stays {
            return Ok(None);
        }
        if own.is_none() && realms.by_name.len() as u64 >= MAX_REALMS {
            return Ok(Some(format!("a server may have {MAX_REALMS} realms")));
        }
        let mut others = realms.all().filter(|other| other.name != settings.name);
        let taken = others.find(|other| {
            other.host == host
                && (encloses(&other.path, &other.state.settings, &path) || encloses(&path, settings, &other.path))
        });
        let advice = "and no realm's URL may lie within another's";
        Ok(taken.map(|other| format!("the realm `{}` already lives at {}, {advice}", other.name, other.url)))
    }

    async fn reload(&self) -> Result<Arc<LiveRealms>, Error> {
        let _turn = self.reloading.lock().await;
        if let Some(realms) = self.cached() {
            return Ok(realms);
        }
        let (old, mut new) = (self.realms.read().clone(), LiveRealms::default());
        new.changes = Some(self.states.realm_changes());
        let load = |stream| async move { self.states.of_stream::<Realm>(&stream).await };
        let streams = self.log.streams::<RealmEvent>(None, MAX_REALMS).await?;
        let states: Vec<_> = stream::iter(streams).map(load).buffered(LOADED_AT_ONCE).try_collect().await?;
        for state in states.into_iter().flatten() {
            let realm = match old.named(&state.settings.name).filter(|old| old.state.revision == state.revision) {
                Some(unchanged) => unchanged.clone(),
                None => Arc::new(LiveRealm::new(&self.log, state, &self.public_url, self.device.as_ref())?),
            };
            let by_path = new.by_address.entry(realm.host.clone().unwrap_or_default()).or_default();
            by_path.insert(realm.path.clone(), realm.clone());
            new.by_name.insert(realm.name.clone(), realm);
        }
        let new = Arc::new(new);
        *self.realms.write() = new.clone();
        Ok(new)
    }
}
