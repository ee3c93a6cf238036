//! The master key, which wraps every other key and does nothing else, and its rotation.

use std::sync::Arc;

use base64::{Engine, engine::general_purpose::STANDARD};
use zeroize::Zeroizing;

use super::{
    Log,
    keyring::{self, KeyBytes},
    sql::{Sql, Value},
};
use crate::{Error, head::Head, key_id::KeyId, sealing::Cipher};

const PAGE: u64 = 2000;

#[derive(Clone)]
pub struct MasterKey {
    cipher: Arc<Cipher>,
    /// With it, a node goes on serving through a rotation.
    successor: Option<Arc<Cipher>>,
}

impl MasterKey {
    pub fn from_base64(text: &str) -> Result<Self, Error> {
        let bytes = Zeroizing::new(STANDARD.decode(text.trim()).unwrap_or_default());
        let key = <&[u8; 32]>::try_from(bytes.as_slice()).map_err(|_| {
            Error::Open("the master key must be 32 bytes in base64; `openssl rand -base64 32` makes one".into())
        })?;
        Ok(Self { cipher: Arc::new(Cipher::new(key)?), successor: None })
    }

    /// Opens a log whether it is before or after the rotation to `successor`.
    pub fn or(self, successor: &Self) -> Self {
        Self { successor: Some(successor.cipher.clone()), ..self }
    }

    /// The one of the two that a row of the key table is wrapped with.
    pub(super) fn that_opens(&self, id: &KeyId, wrapped: &[u8]) -> Option<Self> {
        let mut each = [&self.cipher].into_iter().chain(&self.successor);
        each.find_map(|cipher| {
            Some(Self { cipher: cipher.clone(), successor: None }).filter(|key| key.unwrap(id, wrapped).is_some())
        })
    }

    /// A row of the key table.
    pub(super) fn new_row(&self, id: &KeyId, key: &KeyBytes) -> Result<[Value; 2], Error> {
        Ok([id.as_str().into(), self.cipher.seal(id.as_str().as_bytes(), key.as_slice())?.into()])
    }

    pub(crate) fn unwrap(&self, id: &KeyId, wrapped: &[u8]) -> Option<KeyBytes> {
        let open = |cipher: &Cipher| cipher.open(id.as_str().as_bytes(), wrapped);
        let bytes = Zeroizing::new(open(&self.cipher).or_else(|| open(self.successor.as_ref()?))?);
        bytes.as_slice().try_into().ok().map(Zeroizing::new)
    }
}

impl Log {
    /// Wraps every key with `new`, in one commit, and returns how many there are. It holds the head lock, so no key
    /// is made or destroyed meanwhile.
    pub async fn rewrap(&self, new: &MasterKey) -> Result<u64, Error> {
        let mut transaction = self.0.database.begin().await?;
        transaction.fetch(Head::select().for_update()).await?;
        let (mut after, mut count) = (KeyId::from(""), 0);
        loop {
            let select = Sql::new("SELECT id, wrapped FROM keys WHERE id > ? ORDER BY id LIMIT ?");
            let page = transaction.fetch(select.bind(after.as_str()).bind(PAGE)).await?;
            if page.is_empty() {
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
            let in_place = "ON CONFLICT (id) DO UPDATE SET wrapped = excluded.wrapped";
            transaction.insert("keys (id, wrapped)", rows, in_place).await?;
        }
    }
}
