//! Where a realm's new keys are made.

use annalist_events::{Error, RealmName};

use super::{NewKey, SLOTS, device::SigningDevice};
use crate::jose::{KeyMaker, KeyType};

#[derive(Clone, Default)]
pub struct KeySource {
    pub maker: KeyMaker,
    /// It makes the signing keys. Encryption keys are always the maker's.
    pub device: Option<SigningDevice>,
}

impl KeySource {
    async fn make(&self, realm: &RealmName, usage: &'static str, key_type: KeyType) -> Result<NewKey, Error> {
        if let Some(device) = self.device.as_ref().filter(|_| usage == "sig") {
            let (public, reference) = device.generate(realm, key_type).await?;
            return Ok(NewKey::in_device(&public, &reference));
        }
        let maker = self.maker.clone();
        let work = move || Some(NewKey::new(&maker.make(key_type).ok()?, usage, None));
        tokio::task::spawn_blocking(work).await.ok().flatten().ok_or(Error::Crypto)
    }

    /// A key for each slot whose use is listed.
    pub async fn generate(&self, realm: &RealmName, uses: &[&str]) -> Result<Vec<NewKey>, Error> {
        let mut keys = Vec::new();
        for (usage, key_type) in SLOTS {
            if uses.contains(&usage) {
                keys.push(self.make(realm, usage, key_type).await?);
            }
        }
        Ok(keys)
    }

    /// Says that the command which these were made for has been decided, so those that it left unused can go.
    pub fn settle(&self, keys: &[NewKey]) {
        if let Some(device) = &self.device {
            keys.iter().filter_map(NewKey::reference).for_each(|reference| device.settle(&reference.id()));
        }
    }
}
