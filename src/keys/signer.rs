//! Signs a token, wherever its key is.

use std::sync::Arc;

use annalist_events::Error;
use serde::Serialize;

use super::{
    Reference,
    device::{DeviceError, SigningDevice},
};
use crate::jose::{self, Algorithm, Signer, SigningInput};

/// A private key in a device.
pub struct DeviceKey {
    pub(super) kid: String,
    pub(super) reference: Reference,
    /// `None` on a node that was started without one.
    pub(super) device: Option<SigningDevice>,
}

impl DeviceKey {
    pub(super) async fn sign(&self, algorithm: Algorithm, message: Vec<u8>) -> Result<Vec<u8>, Error> {
        Ok(self.device.as_ref().ok_or(DeviceError::NotNamed)?.sign(self.reference.id(), algorithm, message).await?)
    }
}

#[derive(Clone)]
pub enum TokenSigner {
    InMemory(Signer),
    InDevice(Arc<DeviceKey>, Algorithm),
}

fn unsigned(error: jose::Error) -> Error {
    tracing::error!(%error, "a token could not be made");
    Error::Crypto
}

impl TokenSigner {
    pub fn algorithm(&self) -> Algorithm {
        match self {
            Self::InMemory(signer) => signer.algorithm(),
            Self::InDevice(_, algorithm) => *algorithm,
        }
    }

    /// A device can fail at any time, so call this before committing anything that the token is the answer to.
    pub async fn sign(&self, typ: &str, claims: &impl Serialize) -> Result<String, Error> {
        match self {
            Self::InMemory(signer) => signer.sign(typ, claims).map_err(unsigned),
            Self::InDevice(key, algorithm) => {
                let input = SigningInput::new(*algorithm, typ, Some(&key.kid), claims).map_err(unsigned)?;
                let signature = Box::pin(key.sign(*algorithm, input.as_bytes().to_vec())).await?;
                Ok(input.with_signature(&signature))
            }
        }
    }
}
