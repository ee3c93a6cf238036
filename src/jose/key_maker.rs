//! Where new keys come from. Like the clock, it is a parameter: an RSA key costs more than most tests do.

use std::sync::Arc;

use super::{Error, KeyType, PrivateKey};

#[derive(Clone)]
pub struct KeyMaker(Arc<dyn Fn(KeyType) -> Result<PrivateKey, Error> + Send + Sync>);

impl KeyMaker {
    /// `make` must never give the same key twice.
    pub fn new(make: impl Fn(KeyType) -> Result<PrivateKey, Error> + Send + Sync + 'static) -> Self {
        Self(Arc::new(make))
    }

    pub fn make(&self, key_type: KeyType) -> Result<PrivateKey, Error> {
        self.0(key_type)
    }
}

impl Default for KeyMaker {
    fn default() -> Self {
        Self::new(PrivateKey::generate)
    }
}
