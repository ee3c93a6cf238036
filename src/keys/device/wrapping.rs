//! Wraps the master key with an AES key that never leaves a token.

use std::path::PathBuf;

use annalist_events::random;
use cryptoki::{
    mechanism::{Mechanism, aead::GcmParams},
    object::{Attribute, KeyType, ObjectClass, ObjectHandle},
    session::Session,
};
use zeroize::Zeroizing;

use super::{
    DeviceError,
    mechanisms::{GUARDED, check_guarded},
    queue::{Queue, SLOW_CALL},
    token::Token,
    uri::Uri,
};

const DEFAULT_LABEL: &[u8] = b"annalist-master-key";
/// Associated data, so that nothing else which the AES key has encrypted passes for a master key.
const PURPOSE: &[u8] = b"annalist master key";
const IV_BYTES: usize = 12;

pub struct WrappingDevice {
    queue: Queue,
    /// What the AES key is found by.
    identity: Vec<Attribute>,
}

fn gcm(iv: &mut [u8]) -> Result<Mechanism<'_>, DeviceError> {
    Ok(Mechanism::AesGcm(GcmParams::new(iv, PURPOSE, 128.into())?))
}

fn find_or_make(session: &Session, identity: &[Attribute]) -> Result<ObjectHandle, DeviceError> {
    if let Some(key) = session.find_objects(identity)?.first() {
        return Ok(*key);
    }
    let uses = [Attribute::Encrypt(true), Attribute::Decrypt(true), Attribute::Wrap(false), Attribute::Unwrap(false)];
    let template = [identity, &GUARDED, &uses, &[Attribute::ValueLen(32.into())]].concat();
    let key = session.generate_key(&Mechanism::AesKeyGen, &template)?;
    tracing::info!("the token had no key to wrap the master key with, so one was made in it");
    Ok(key)
}

impl WrappingDevice {
    /// `refused_pins` is the file that keeps a wrong PIN from being tried by the next process.
    pub fn new(uri: &str, refused_pins: Option<PathBuf>) -> anyhow::Result<Self> {
        let uri = Uri::parse(uri)?;
        let mut identity = vec![Attribute::Class(ObjectClass::SECRET_KEY), Attribute::KeyType(KeyType::AES)];
        let label = uri.get("object").or(uri.get("id").is_none().then_some(DEFAULT_LABEL));
        identity.extend(label.map(|label| Attribute::Label(label.to_vec())));
        identity.extend(uri.get("id").map(|id| Attribute::Id(id.to_vec())));
        Ok(Self { queue: Queue::start(Token::new(uri, refused_pins), 1)?, identity })
    }

    /// Makes the AES key, if the token has none of this name.
    pub async fn wrap(&self, key: Zeroizing<Vec<u8>>) -> Result<Vec<u8>, DeviceError> {
        let identity = self.identity.clone();
        let wrapping = self.queue.call(SLOW_CALL, move |connection| {
            let (session, mut iv) = (&connection.session, random::<IV_BYTES>());
            let wrapping_key = find_or_make(session, &identity)?;
            check_guarded(session, wrapping_key)?;
            // Some devices put an IV of their own in place of ours.
            let sealed = session.encrypt(&gcm(&mut iv)?, wrapping_key, &key)?;
            Ok([&iv[..], &sealed].concat())
        });
        wrapping.await
    }

    pub async fn unwrap(&self, wrapped: &[u8]) -> Result<Zeroizing<Vec<u8>>, DeviceError> {
        let (identity, mut wrapped) = (self.identity.clone(), wrapped.to_vec());
        let unwrapping = self.queue.call(SLOW_CALL, move |connection| {
            let damaged = || DeviceError::failed("the wrapped key is damaged");
            let (iv, sealed) = wrapped.split_at_mut_checked(IV_BYTES).ok_or_else(damaged)?;
            let mut refusal = DeviceError::NoKey;
            // Nodes that start a store together may each have made one.
            for key in connection.session.find_objects(&identity)? {
                match connection.session.decrypt(&gcm(iv)?, key, sealed).map_err(DeviceError::from) {
                    Ok(plain) => return Ok(Zeroizing::new(plain)),
                    Err(error) => refusal = DeviceError::Failed(format!("it may be another key: {error}")),
                }
            }
            Err(refusal)
        });
        unwrapping.await
    }
}
