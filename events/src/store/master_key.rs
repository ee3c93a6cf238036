//! The master key, which wraps every other key and does nothing else, and its rotation.

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::STANDARD};
use parking_lot::RwLock;
use zeroize::Zeroizing;

use super::{
    Database, Log,
    keyring::{self, KeyBytes},
    sql::{Sql, Value},
};
use crate::{Error, head::Head, key_id::KeyId, sealing::Cipher};

const PAGE: u64 = 2000;
/// The row of the key table that holds the master key itself, if a device has wrapped it.
const WRAPPED: &str = "master";
/// The row that holds the key of a rotation that is about to happen.
const ANNOUNCED: &str = "master/next";
const IN_PLACE: &str = "ON CONFLICT (id) DO UPDATE SET wrapped = excluded.wrapped";
/// The key in use, and the announced one.
const MAX_ADOPTED: usize = 2;

#[derive(Clone)]
pub struct MasterKey {
    cipher: Arc<Cipher>,
    /// With it, a node goes on serving through a rotation.
    successor: Option<Arc<Cipher>>,
    /// The key as a device has wrapped it.
    wrapped: Option<Arc<str>>,
    /// The keys of later rotations, which this process has made or learnt. Clones share them.
    adopted: Arc<RwLock<Vec<MasterKey>>>,
}

impl MasterKey {
    pub fn from_base64(text: &str) -> Result<Self, Error> {
        let bytes = Zeroizing::new(STANDARD.decode(text.trim()).unwrap_or_default());
        let key = <&[u8; 32]>::try_from(bytes.as_slice()).map_err(|_| {
            Error::Open("the master key must be 32 bytes in base64; `openssl rand -base64 32` makes one".into())
        })?;
        Ok(Self::alone(Arc::new(Cipher::new(key)?)))
    }

    fn alone(cipher: Arc<Cipher>) -> Self {
        Self { cipher, successor: None, wrapped: None, adopted: Arc::default() }
    }

    /// A log that is started with this key, or rotated to it, keeps `wrapped` in its key table.
    pub fn wrapped_as(self, wrapped: String) -> Self {
        Self { wrapped: Some(wrapped.into()), ..self }
    }

    fn row_as(&self, id: &str) -> Option<[Value; 2]> {
        Some([id.into(), self.wrapped.as_ref()?.as_bytes().to_vec().into()])
    }

    pub(super) fn own_row(&self) -> Option<[Value; 2]> {
        self.row_as(WRAPPED)
    }

    /// Tries each cipher that the key table may be wrapped with.
    fn find<T>(&self, attempt: impl Fn(&Arc<Cipher>) -> Option<T>) -> Option<T> {
        let given = [&self.cipher].into_iter().chain(&self.successor).find_map(&attempt);
        given.or_else(|| self.adopted.read().iter().find_map(|key| attempt(&key.cipher)))
    }

    /// Opens a log whether it is before or after the rotation to `successor`.
    pub fn or(self, successor: &Self) -> Self {
        Self { successor: Some(successor.cipher.clone()), ..self }
    }

    /// The one that a row of the key table is wrapped with.
    pub(super) fn that_opens(&self, id: &KeyId, wrapped: &[u8]) -> Option<Self> {
        self.find(|cipher| Some(Self::alone(cipher.clone())).filter(|key| key.unwrap(id, wrapped).is_some()))
    }

    /// A row of the key table.
    pub(super) fn new_row(&self, id: &KeyId, key: &KeyBytes) -> Result<[Value; 2], Error> {
        Ok([id.as_str().into(), self.cipher.seal(id.as_str().as_bytes(), key.as_slice())?.into()])
    }

    pub(crate) fn unwrap(&self, id: &KeyId, wrapped: &[u8]) -> Option<KeyBytes> {
        let bytes = Zeroizing::new(self.find(|cipher| cipher.open(id.as_str().as_bytes(), wrapped))?);
        bytes.as_slice().try_into().ok().map(Zeroizing::new)
    }
}

impl Database {
    async fn wrapped_master_keys(&self, ids: &[KeyId]) -> Result<Vec<String>, Error> {
        let rows = keyring::wrapped(self, ids.iter()).await?;
        let live = ids.iter().filter_map(|id| rows.get(id)).filter(|wrapped| !keyring::is_destroyed(wrapped));
        Ok(live.map(|wrapped| String::from_utf8_lossy(wrapped).into_owned()).collect())
    }

    /// The log's master key, if a device has wrapped it.
    pub async fn wrapped_master_key(&self) -> Result<Option<String>, Error> {
        Ok(self.wrapped_master_keys(&[WRAPPED.into()]).await?.pop())
    }
}

impl Log {
    /// Lets running nodes unwrap a key before the rotation to it.
    pub async fn announce_master_key(&self, next: &MasterKey) -> Result<(), Error> {
        let mut transaction = self.0.database.begin().await?;
        transaction.fetch(Head::select().for_update()).await?;
        transaction.insert("keys (id, wrapped)", next.row_as(ANNOUNCED).into_iter().collect(), IN_PLACE).await?;
        transaction.commit().await
    }

    /// Learns the wrapped master keys, in use or announced, that this node lacks.
    pub async fn adopt_master_keys<E: From<Error>>(
        &self,
        unwrap: impl AsyncFn(&str) -> Result<MasterKey, E>,
    ) -> Result<(), E> {
        let master = &self.0.keyring.master;
        let listed = self.0.database.wrapped_master_keys(&[WRAPPED.into(), ANNOUNCED.into()]).await?;
        let is_listed = |key: &MasterKey| listed.iter().any(|wrapped| key.wrapped.as_deref() == Some(wrapped.as_str()));
        for wrapped in &listed {
            let is_it = |key: &MasterKey| key.wrapped.as_deref() == Some(wrapped.as_str());
            if !is_it(master) && !master.adopted.read().iter().any(is_it) {
                let key = unwrap(wrapped).await?;
                let mut adopted = master.adopted.write();
                if adopted.len() >= MAX_ADOPTED {
                    adopted.retain(is_listed);
                }
                adopted.push(key);
            }
        }
        Ok(())
    }

    /// Wraps every key with `new`, in one commit, and returns how many there are. It holds the head lock, so no key
    /// is made or destroyed meanwhile.
    pub async fn rewrap(&self, new: &MasterKey) -> Result<u64, Error> {
        let mut transaction = self.0.database.begin().await?;
        transaction.fetch(Head::select().for_update()).await?;
        transaction.execute(Sql::new("DELETE FROM keys WHERE id IN (?, ?)").bind(WRAPPED).bind(ANNOUNCED)).await?;
        let (mut after, mut count) = (KeyId::from(""), 0);
        loop {
            let select = Sql::new("SELECT id, wrapped FROM keys WHERE id > ? ORDER BY id LIMIT ?");
            let page = transaction.fetch(select.bind(after.as_str()).bind(PAGE)).await?;
            if page.is_empty() {
                transaction.insert("keys (id, wrapped)", new.own_row().into_iter().collect(), "").await?;
                self.0.keyring.master.adopted.write().push(new.clone());
                return transaction.commit().await.map(|()| count);
            }
            let mut rows = Vec::new();
            for row in &page {
                after = row.get::<&str>(0)?.into();
                let wrapped: &[u8] = row.get(1)?;
                if !keyring::is_destroyed(wrapped) {
                    let key = self.0.keyring.master.unwrap(&after, wrapped);
                    let key = key.ok_or_else(|| Error::Tampered(format!("key {after} was altered")))?;
                    rows.push(new.new_row(&after, &key)?);
                }
            }
            count += rows.len() as u64;
            transaction.insert("keys (id, wrapped)", rows, IN_PLACE).await?;
        }
    }
}
