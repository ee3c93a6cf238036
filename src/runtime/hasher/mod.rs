//! Hashes and checks passwords with Argon2id, a few at a time, so that a storm of sign-ins cannot starve the rest.

mod memory;
mod stored;

use std::{
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use annalist_events::{Error, Secret, random};
use anyhow::anyhow;
use argon2::{
    Algorithm, Argon2, Block, Params, Version,
    password_hash::phc::{Output, PasswordHash, Salt},
};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit, oneshot};
use unicode_normalization::UnicodeNormalization;

use self::{
    memory::Memory,
    stored::{MAX_ARGON2_KIB, MAX_ARGON2_LANES, MAX_ARGON2_PASSES, Stored},
};
use crate::domain::password::MAX_PASSWORD_BYTES;

const MIN_ARGON2_KIB: i64 = 7 * 1024;
const MAX_WAITING: usize = 512;

#[derive(clap::Args, Clone)]
pub struct HasherOptions {
    /// The memory that Argon2id takes for each password, in KiB
    #[arg(long, env = "ANNALIST_ARGON2_MEMORY", value_name = "KIB", default_value_t = 19 * 1024)]
    #[arg(value_parser = clap::value_parser!(u32).range(MIN_ARGON2_KIB..=i64::from(MAX_ARGON2_KIB)))]
    pub argon2_memory: u32,
    /// How many passes Argon2id makes over its memory
    #[arg(long, env = "ANNALIST_ARGON2_PASSES", value_name = "COUNT", default_value_t = 2)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_ARGON2_PASSES)))]
    pub argon2_passes: u32,
    /// How many lanes Argon2id divides its memory into
    #[arg(long, env = "ANNALIST_ARGON2_LANES", value_name = "COUNT", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_ARGON2_LANES)))]
    pub argon2_lanes: u32,
}

pub struct Hasher {
    cost: Params,
    running: Arc<Semaphore>,
    waiting: Semaphore,
    /// What finished hashes have left for those that wait.
    spare: Mutex<Vec<Memory>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Wrong,
    Right,
    /// Right, and the hash is not what would be made of it today.
    Outdated,
}

/// An accent counts the same however it was typed (NFC). A full-width letter stays another letter.
fn normalised(password: &Secret) -> Secret {
    Secret::new(password.expose().nfc().collect::<String>())
}

/// Gives a PHC string.
fn hash(cost: &Params, password: &Secret, memory: &mut Memory) -> Result<Secret, Error> {
    let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, cost.clone());
    let (salt, mut output) = (random::<16>(), [0; Params::DEFAULT_OUTPUT_LEN]);
    memory.hash(&argon2, password.expose().as_bytes(), &salt, &mut output).map_err(|_| Error::Crypto)?;
    let hash = PasswordHash {
        algorithm: Algorithm::Argon2id.ident(),
        version: Some(Version::V0x13.into()),
        params: cost.try_into().map_err(|_| Error::Crypto)?,
        salt: Some(Salt::new(&salt).map_err(|_| Error::Crypto)?),
        hash: Some(Output::new(&output).map_err(|_| Error::Crypto)?),
    };
    Ok(Secret::new(hash.to_string()))
}

/// Another system may have hashed the password as it was typed, so that spelling is tried too.
fn judge(cost: &Params, typed: &Secret, stored: Option<&Secret>, memory: &mut Memory) -> Result<Verdict, Error> {
    let stored = stored.and_then(|stored| Stored::parse(stored.expose()).ok());
    let is_current = stored.as_ref().is_some_and(|stored| stored.is_argon2id_at(cost));
    let normal = normalised(typed);
    for spelling in [Some(&normal), Some(typed).filter(|typed| **typed != normal)].into_iter().flatten() {
        // A missing hash, or a cheap one, must not answer sooner than one of ours.
        if !is_current {
            hash(cost, spelling, memory)?;
        }
        if stored.as_ref().is_some_and(|stored| stored.is_of(spelling.expose().as_bytes(), memory)) {
            return Ok(if is_current && *spelling == normal { Verdict::Right } else { Verdict::Outdated });
        }
    }
    Ok(Verdict::Wrong)
}

/// Lets the threads that answer requests go first. Only Linux has a priority for each thread, and it cannot be raised
/// again, so a hash gets a thread of its own.
fn give_way() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}

impl Hasher {
    /// One core is left for everything else.
    pub fn new(options: &HasherOptions) -> anyhow::Result<Self> {
        let cost = Params::new(options.argon2_memory, options.argon2_passes, options.argon2_lanes, None)
            .map_err(|error| anyhow!("Argon2id cannot work at this cost: {error}"))?;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Ok(Self {
            cost,
            running: Arc::new(Semaphore::new((cores - 1).max(1))),
            waiting: Semaphore::new(MAX_WAITING),
            spare: Mutex::default(),
        })
    }

    /// Hashes a second on this thread, with nothing around them: not even the memory is allocated anew.
    pub fn bare_rate(&self, period: Duration) -> Result<f64, Error> {
        let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, self.cost.clone());
        let (mut memory, mut output) = (vec![Block::default(); self.cost.block_count()], [0; 32]);
        let (began, mut count) = (Instant::now(), 0_u32);
        while began.elapsed() < period {
            let salt = output;
            argon2
                .hash_password_into_with_memory(b"a password", &salt[..16], &mut output, &mut memory)
                .map_err(|_| Error::Crypto)?;
            count += 1;
        }
        Ok(f64::from(count) / began.elapsed().as_secs_f64())
    }

    /// Whether another system's hash has a known format, and a cost within the limits. The error never quotes it.
    pub fn check_imported(hash: &str) -> Result<(), String> {
        Stored::parse(hash).map(drop)
    }

    pub async fn hash(&self, password: &Secret) -> Result<Secret, Error> {
        let (cost, password) = (self.cost.clone(), normalised(password));
        self.in_turn(move |memory| hash(&cost, &password, memory)).await?
    }

    /// With no hash to check against it does the same work, so that the time does not tell who has an account.
    pub async fn verify(&self, password: &Secret, stored: Option<&Secret>) -> Result<bool, Error> {
        Ok(self.judge(password, stored).await? != Verdict::Wrong)
    }

    pub(crate) async fn judge(&self, password: &Secret, stored: Option<&Secret>) -> Result<Verdict, Error> {
        // Decomposed accents take more room than the password that was set.
        if password.expose().len() > 4 * MAX_PASSWORD_BYTES {
            return Ok(Verdict::Wrong);
        }
        let cost = self.cost.clone();
        let password = password.clone();
        let stored = stored.cloned();
        self.in_turn(move |memory| judge(&cost, &password, stored.as_ref(), memory)).await?
    }

    async fn in_turn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Memory) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let _place = Place { permit: Some(self.waiting.try_acquire().map_err(|_| Error::Busy)?), hasher: self };
        let turn = self.running.clone().acquire_owned().await.map_err(|_| Error::Busy)?;
        let ((answer, answered), mut memory) = (oneshot::channel(), self.spare.lock().pop().unwrap_or_default());
        // The turn goes with the work, so that a caller who hangs up does not free it early.
        let hashing = thread::Builder::new().name("hasher".into()).spawn(move || {
            give_way();
            drop(answer.send((work(&mut memory), memory, turn)));
        });
        hashing.map_err(|_| Error::Busy)?;
        let (outcome, memory, _turn) = answered.await.map_err(|_| Error::Crypto)?;
        self.spare.lock().push(memory);
        Ok(outcome)
    }
}

/// A place in the queue. The last to leave frees the spare memory, so that an idle server holds none.
struct Place<'a> {
    hasher: &'a Hasher,
    permit: Option<SemaphorePermit<'a>>,
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        drop(self.permit.take());
        if self.hasher.waiting.available_permits() == MAX_WAITING {
            self.hasher.spare.lock().clear();
        }
    }
}
