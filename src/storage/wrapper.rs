//! What wraps the master key: a PKCS #11 token, or a transit engine.

use std::path::PathBuf;

use annalist_events::{Secret, random, store::MasterKey};
use anyhow::{Context, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use zeroize::Zeroizing;

use crate::{keys::device::WrappingDevice, outbound::Transit};

/// What a key that a token has wrapped starts with. A transit engine's starts with `vault:`.
const PKCS11: &str = "pkcs11:";

pub enum Wrapper {
    Device(WrappingDevice),
    Transit(Transit),
}

impl Wrapper {
    pub(super) fn new(uri: &Secret, refused_pins: Option<PathBuf>) -> anyhow::Result<Self> {
        match uri.expose().trim() {
            uri if uri.starts_with(PKCS11) => WrappingDevice::new(uri, refused_pins).map(Self::Device),
            uri if uri.starts_with("transit+") => Transit::new(uri).map(Self::Transit),
            _ => bail!("it must start with pkcs11: or transit+https://"),
        }
    }

    /// A new master key. It is unwrapped before anything depends on it, so a right to wrap alone loses no store.
    pub async fn generate(&self) -> anyhow::Result<MasterKey> {
        let (key, wrapped) = match self {
            Self::Device(device) => {
                let key = Zeroizing::new(random::<32>().to_vec());
                let encoded = Secret::new(STANDARD.encode(&key));
                (encoded, format!("{PKCS11}{}", STANDARD.encode(device.wrap(key).await?)))
            }
            Self::Transit(transit) => transit.generate().await?,
        };
        ensure!(self.open(&wrapped).await? == key, "the key that was unwrapped is not the one that was wrapped");
        Ok(MasterKey::from_base64(key.expose())?.wrapped_as(wrapped))
    }

    async fn open(&self, wrapped: &str) -> anyhow::Result<Secret> {
        match (self, wrapped.strip_prefix(PKCS11)) {
            (Self::Device(device), Some(encoded)) => {
                let bytes = STANDARD.decode(encoded).context("the wrapped key is damaged")?;
                Ok(Secret::new(STANDARD.encode(device.unwrap(&bytes).await?)))
            }
            (Self::Transit(transit), None) => transit.unwrap(wrapped).await,
            (Self::Device(_), None) => bail!("it was wrapped by a transit engine"),
            (Self::Transit(_), Some(_)) => bail!("it was wrapped by a PKCS #11 token"),
        }
    }

    pub(super) async fn unwrap(&self, wrapped: &str) -> anyhow::Result<MasterKey> {
        Ok(MasterKey::from_base64(self.open(wrapped).await?.expose())?.wrapped_as(wrapped.to_owned()))
    }
}
