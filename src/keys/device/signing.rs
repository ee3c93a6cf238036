//! The token that holds one log's signing keys, and whether it is answering.

use std::{
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use annalist_events::{RealmName, Secret, random};
use anyhow::Context;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use parking_lot::Mutex;
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};

use super::{
    DeviceError, mechanisms,
    module::Connection,
    queue::{Queue, SLOW_CALL},
    token::Token,
    uri::{Uri, unquoted},
};
use crate::{
    jose::{Algorithm, KeyType, PublicKey},
    keys::Reference,
    xml::Certificate,
};

/// Each has a session of its own.
const THREADS: usize = 8;
/// No commit comes this long after its keys were made.
const COMMIT_LIMIT: Duration = Duration::from_secs(600);
const MAX_HANDLES: usize = 4096;

#[derive(clap::Args, Clone)]
pub struct DeviceOptions {
    /// The PKCS #11 token in which realms' new signing keys are made: pkcs11:token=…?module-path=…&pin-source=…
    #[arg(long, env = "ANNALIST_SIGNING_KEYS_URI", value_name = "URI", hide_env_values = true)]
    #[arg(value_parser = unquoted)]
    pub signing_keys_uri: Option<Secret>,
    /// How long a request waits for a signature from that token
    #[arg(long, env = "ANNALIST_SIGNING_TIMEOUT", value_name = "MILLISECONDS", default_value_t = 2000)]
    #[arg(value_parser = clap::value_parser!(u64).range(10..=10_000))]
    pub signing_timeout: u64,
}

impl DeviceOptions {
    /// Logs in, if a token is named. `origin` is the log's name, and `refused_pins` the file that keeps a wrong PIN
    /// from being tried by the next process.
    pub async fn open(&self, origin: &str, refused_pins: Option<PathBuf>) -> anyhow::Result<Option<SigningDevice>> {
        let Some(uri) = &self.signing_keys_uri else { return Ok(None) };
        let uri = Uri::parse(uri.expose()).context("--signing-keys-uri is not usable")?;
        let queue = Queue::start(Token::new(uri, refused_pins), THREADS)?;
        queue.call(SLOW_CALL, |_| Ok(())).await.context("the token of --signing-keys-uri cannot be used")?;
        let device = SigningDevice(Arc::new(Shared {
            queue,
            origin: origin.to_owned(),
            time_limit: Duration::from_millis(self.signing_timeout),
            last_signature: Mutex::new(None),
            unsettled: Mutex::default(),
            up: Gauge::default(),
            failures: Counter::default(),
        }));
        device.0.up.set(1);
        Ok(Some(device))
    }
}

#[derive(Clone)]
pub struct SigningDevice(Arc<Shared>);

struct Shared {
    queue: Queue,
    origin: String,
    time_limit: Duration,
    last_signature: Mutex<Option<Instant>>,
    unsettled: Mutex<Vec<Made>>,
    up: Gauge,
    failures: Counter,
}

/// A key that this process has made, and that may never reach the log.
struct Made {
    realm: RealmName,
    id: Vec<u8>,
    settled_at: Instant,
}

impl Connection {
    fn private_keys(&self, with: Attribute) -> Result<Vec<ObjectHandle>, DeviceError> {
        Ok(self.session.find_objects(&[Attribute::Class(ObjectClass::PRIVATE_KEY), with])?)
    }

    fn private_key(&mut self, id: Vec<u8>) -> Result<ObjectHandle, DeviceError> {
        if let Some(handle) = self.handles.get(&id) {
            return Ok(*handle);
        }
        let handle = self.private_keys(Attribute::Id(id.clone()))?.pop().ok_or(DeviceError::NoKey)?;
        if self.handles.len() >= MAX_HANDLES {
            self.handles.clear();
        }
        self.handles.insert(id, handle);
        Ok(handle)
    }
}

impl SigningDevice {
    fn label(&self, realm: &RealmName) -> String {
        format!("{}/{realm}", self.0.origin)
    }

    async fn call<T: Send + 'static>(
        &self,
        limit: Duration,
        work: impl FnOnce(&mut Connection) -> Result<T, DeviceError> + Send + 'static,
    ) -> Result<T, DeviceError> {
        self.0.queue.call(limit, work).await.inspect_err(|_| {
            self.0.failures.inc();
        })
    }

    pub(in crate::keys) async fn generate(
        &self,
        realm: &RealmName,
        key_type: KeyType,
    ) -> Result<(PublicKey, Reference), DeviceError> {
        if !self.is_up() {
            return Err(DeviceError::failed("it is not answering"));
        }
        let (label, name, id) = (self.label(realm), realm.to_string(), random::<16>().to_vec());
        let settled_at = Instant::now() + COMMIT_LIMIT;
        self.0.unsettled.lock().push(Made { realm: realm.clone(), id: id.clone(), settled_at });
        let generating = self.call(SLOW_CALL, move |Connection { session, .. }| {
            let (private, public) = mechanisms::generate(session, key_type, &label, &id)?;
            let sign = |message: &[u8]| mechanisms::sign(session, private, Algorithm::RS256, message).ok();
            // Made now, so that SAML's metadata never needs the device.
            let certificate = public.to_pkcs1().map(|key| Certificate::self_signed(&key, &name, sign));
            let certificate = certificate.transpose().map_err(DeviceError::failed)?;
            Ok((public, Reference::new(&id, certificate.as_ref())))
        });
        generating.await
    }

    pub(in crate::keys) async fn sign(
        &self,
        id: Vec<u8>,
        algorithm: Algorithm,
        message: Vec<u8>,
    ) -> Result<Vec<u8>, DeviceError> {
        let signing = self.call(self.0.time_limit, move |connection| {
            let key = connection.private_key(id)?;
            mechanisms::sign(&connection.session, key, algorithm, &message)
        });
        signing.await.inspect(|_| *self.0.last_signature.lock() = Some(Instant::now()))
    }

    /// The ids of the keys that were made for a realm of this log, and are still there.
    pub async fn ids(&self, realm: &RealmName) -> Result<Vec<Vec<u8>>, DeviceError> {
        let label = Attribute::Label(self.label(realm).into());
        let listing = self.call(SLOW_CALL, move |connection| {
            let mut ids = Vec::new();
            for key in connection.private_keys(label)? {
                if let Some(Attribute::Id(id)) = connection.session.get_attributes(key, &[AttributeType::Id])?.pop() {
                    ids.push(id);
                }
            }
            Ok(ids)
        });
        listing.await
    }

    /// It does no harm if the key is gone already.
    pub async fn destroy(&self, id: &[u8]) -> Result<(), DeviceError> {
        let id = Attribute::Id(id.to_vec());
        let destroying = self.call(SLOW_CALL, move |connection| {
            connection.private_keys(id)?.into_iter().try_for_each(|key| Ok(connection.session.destroy_object(key)?))
        });
        destroying.await
    }

    /// Says that the command which this key was made for has been decided.
    pub(in crate::keys) fn settle(&self, id: &[u8]) {
        self.0
            .unsettled
            .lock()
            .iter_mut()
            .filter(|made| made.id == id)
            .for_each(|made| made.settled_at = Instant::now());
    }

    /// The keys of this process's making that are in the log by now, or never will be. Each is given until it is
    /// [forgotten](Self::forget).
    pub fn settled(&self) -> Vec<(RealmName, Vec<u8>)> {
        let (now, unsettled) = (Instant::now(), self.0.unsettled.lock());
        unsettled
            .iter()
            .filter(|made| made.settled_at <= now)
            .map(|made| (made.realm.clone(), made.id.clone()))
            .collect()
    }

    pub fn forget(&self, id: &[u8]) {
        self.0.unsettled.lock().retain(|made| made.id != id);
    }

    async fn try_signing(&self, rsa_keys: Vec<Vec<u8>>) -> Result<(), DeviceError> {
        if rsa_keys.is_empty() {
            return self
                .call(self.0.time_limit, |connection| Ok(connection.session.generate_random_vec(1).map(drop)?))
                .await;
        }
        for id in rsa_keys {
            match self.sign(id, Algorithm::RS256, b"annalist probe".to_vec()).await {
                // That is one realm's trouble, unless it is every realm's.
                Err(DeviceError::NoKey) => {}
                signed => return signed.map(drop),
            }
        }
        Err(DeviceError::NoKey)
    }

    /// Finds out whether it is up, by signing with one of these keys.
    pub async fn probe(&self, rsa_keys: Vec<Vec<u8>>) -> Result<(), DeviceError> {
        let signs_for_others = || self.0.last_signature.lock().is_some_and(|at| at.elapsed() < self.0.time_limit);
        let found = match self.try_signing(rsa_keys).await {
            // A node that went unready for its load would only pass that load on.
            Err(DeviceError::Busy | DeviceError::Timeout) if signs_for_others() => Ok(()),
            found => found,
        };
        self.0.up.set(found.is_ok().into());
        found
    }

    /// As the last probe found it.
    pub fn is_up(&self) -> bool {
        self.0.up.get() == 1
    }

    /// Whether it is up, and how many calls have failed.
    pub fn metrics(&self) -> (Gauge, Counter) {
        (self.0.up.clone(), self.0.failures.clone())
    }
}
