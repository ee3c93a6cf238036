//! Hashes and checks passwords with Argon2id, a few at a time, so that a storm of sign-ins cannot starve the rest.

use std::sync::Arc;

use annalist_events::{Error, Secret};
use argon2::{Argon2, PasswordHasher, PasswordVerifier, password_hash::phc::PasswordHash};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

pub const MAX_PASSWORD_BYTES: usize = 1024;
const MAX_WAITING: usize = 512;

pub struct Hasher {
    running: Arc<Semaphore>,
    waiting: Semaphore,
}

#[derive(clap::Args, Clone)]
pub struct HasherOptions {}

impl Hasher {
    /// One core is left for everything else.
    pub fn new(_options: &HasherOptions) -> anyhow::Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Ok(Self { running: Arc::new(Semaphore::new((cores - 1).max(1))), waiting: Semaphore::new(MAX_WAITING) })
    }
}

/// An accent counts the same however it was typed (NFC). A full-width letter stays another letter.
fn normalised(password: &Secret) -> Secret {
    Secret::new(password.expose().nfc().collect::<String>())
}

fn hash(password: &Secret) -> Result<Secret, Error> {
    let hash = Argon2::default().hash_password(password.expose().as_bytes()).map_err(|_| Error::Crypto)?;
    Ok(Secret::new(hash.to_string()))
}

impl Hasher {
    pub async fn hash(&self, password: &Secret) -> Result<Secret, Error> {
        let password = normalised(password);
        self.in_turn(move || hash(&password)).await?
    }

    /// With no hash to check against it does the same work, so that the time does not tell who has an account.
    pub async fn verify(&self, password: &Secret, stored: Option<&Secret>) -> Result<bool, Error> {
        let (password, stored) = (normalised(password), stored.cloned());
        self.in_turn(move || match stored.and_then(|stored| PasswordHash::new(stored.expose()).ok()) {
            Some(stored) => Ok(Argon2::default().verify_password(password.expose().as_bytes(), &stored).is_ok()),
            None => hash(&password).map(|_| false),
        })
        .await?
    }

    async fn in_turn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
        let _place = self.waiting.try_acquire().map_err(|_| Error::Busy)?;
        let turn = self.running.clone().acquire_owned().await.map_err(|_| Error::Busy)?;
        // The turn goes with the work, so that a caller who hangs up does not free it early.
        tokio::task::spawn_blocking(move || (work(), turn).0).await.map_err(|_| Error::Crypto)
    }
}
