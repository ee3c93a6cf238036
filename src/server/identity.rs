//! The server's certificate and key, which are replaced while it runs. A pair that is not usable leaves the old in use.

use std::{fmt, fs, path::PathBuf, sync::Arc, time::Duration};

use annalist_events::{Clock, Digest};
use anyhow::{Context, ensure};
use parking_lot::{Mutex, RwLock};
use prometheus_client::metrics::{counter::Counter, gauge::Gauge};
use rustls::{
    crypto::aws_lc_rs,
    pki_types::{PrivateKeyDer, pem::PemObject},
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};
use tokio::task::spawn_blocking;
use x509_cert::der::Decode;
use zeroize::Zeroizing;

use super::tls::{self, TlsOptions};
use crate::runtime::Metrics;

const LOOK_EVERY: Duration = Duration::from_secs(2);

struct Files {
    chain: PathBuf,
    key: PathBuf,
}

impl Files {
    /// Of the contents, because a swapped symbolic link or a copy can keep a file's time.
    fn fingerprint(&self) -> Digest {
        let [chain, key] = [&self.chain, &self.key].map(|path| Zeroizing::new(fs::read(path).unwrap_or_default()));
        Digest::of(&[chain.as_slice(), key.as_slice()])
    }

    /// The pair, and when its certificate expires, in seconds since 1970.
    fn read(&self) -> anyhow::Result<(Arc<CertifiedKey>, i64)> {
        let key = PrivateKeyDer::from_pem_file(&self.key).ok();
        let key = key.with_context(|| format!("cannot read an unencrypted private key from {}", self.key.display()))?;
        let pair = CertifiedKey::from_der(tls::certificates(&self.chain)?, key, &aws_lc_rs::default_provider());
        let pair = pair.context("--tls-key does not fit --tls-cert")?;
        let leaf = x509_cert::Certificate::from_der(pair.end_entity_cert()?).ok();
        let leaf = leaf.with_context(|| format!("{} does not begin with a valid certificate", self.chain.display()))?;
        let expiry = leaf.tbs_certificate().validity().not_after.to_unix_duration().as_secs();
        Ok((pair.into(), expiry.try_into()?))
    }
}

pub(super) struct Identity {
    files: Files,
    clock: Clock,
    current: RwLock<Arc<CertifiedKey>>,
    /// The files as they were when last read, whether or not they were usable.
    seen: Mutex<Digest>,
    expiry: Gauge,
    failures: Counter,
}

impl Identity {
    /// `None` without TLS.
    pub(super) fn load(options: &TlsOptions, clock: &Clock) -> anyhow::Result<Option<Arc<Self>>> {
        let (Some(chain), Some(key)) = (options.tls_cert.clone(), options.tls_key.clone()) else { return Ok(None) };
        let files = Files { chain, key };
        let (seen, (pair, expires_at)) = (files.fingerprint().into(), files.read()?);
        let (expiry, failures): (Gauge, Counter) = Default::default();
        expiry.set(expires_at);
        Ok(Some(Arc::new(Self { files, clock: clock.clone(), current: pair.into(), seen, expiry, failures })))
    }

    pub(super) fn show_in(&self, metrics: &Metrics) {
        metrics.register("tls_expiry_timestamp_seconds", "When the certificate in use expires", self.expiry.clone());
        metrics.register("tls_reload_failures", "New certificates that were not usable", self.failures.clone());
    }

    pub(super) async fn follow_files(self: Arc<Self>) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let identity = self.clone();
            drop(spawn_blocking(move || identity.look(false)).await);
        }
    }

    pub(super) async fn reload(self: Arc<Self>) {
        drop(spawn_blocking(move || self.look(true)).await);
    }

    fn look(&self, is_asked: bool) {
        let mut seen = self.seen.lock();
        let fingerprint = self.files.fingerprint();
        if std::mem::replace(&mut *seen, fingerprint) == fingerprint && !is_asked {
            return;
        }
        match self.replace() {
            Ok(()) => tracing::info!("the TLS certificate was reloaded"),
            Err(error) => {
                self.failures.inc();
                tracing::error!(error = format!("{error:#}"), "the old TLS certificate stays in use");
            }
        }
    }

    fn replace(&self) -> anyhow::Result<()> {
        let (pair, expires_at) = self.files.read()?;
        ensure!(expires_at > self.clock.now().timestamp(), "{} has expired", self.files.chain.display());
        *self.current.write() = pair;
        self.expiry.set(expires_at);
        Ok(())
    }
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.read().clone())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({})", self.files.chain.display())
    }
}
