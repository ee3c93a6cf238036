//! Keys in the form that SAML passes them around in: as certificates, of which only the key counts.

use std::sync::Arc;

use annalist_events::Digest;
use base64::{Engine, engine::general_purpose::STANDARD};
use bergshamra::{Key, KeysManager, SoftwareKey, crypto, keys::loader};
use futures_util::future::BoxFuture;
use rcgen::{
    CertificateParams, DistinguishedName, DnType, KeyPair, PKCS_RSA_SHA256, PublicKeyData, SerialNumber,
    SignatureAlgorithm, SigningKey, date_time_ymd,
};
use zeroize::Zeroizing;

use super::{
    Element, Error, Name, Node, decode_base64,
    signature::{DSIG, OWN_METHOD, unsigned},
};

pub(super) const KEY_INFO: Name = (DSIG, "KeyInfo");
const X509_DATA: Name = (DSIG, "X509Data");
const X509_CERTIFICATE: Name = (DSIG, "X509Certificate");

/// Its issuer and its dates are not looked at: it is trusted because it is in the metadata.
#[derive(Clone)]
pub struct Certificate {
    der: Vec<u8>,
    pub(super) key: Key,
}

type Signing = BoxFuture<'static, Result<Vec<u8>, Error>>;

#[derive(Clone)]
enum Private {
    InMemory(Arc<Key>),
    InDevice(Arc<dyn Fn(Vec<u8>) -> Signing + Send + Sync>),
}

/// One of our own RSA keys. It signs and decrypts, and does not give its private part away.
#[derive(Clone)]
pub struct OwnKey {
    private: Private,
    pub certificate: Certificate,
}

pub(super) fn manager<'k>(keys: impl IntoIterator<Item = &'k Key>) -> KeysManager {
    let mut manager = KeysManager::new();
    manager.add_keys(keys.into_iter().cloned());
    manager
}

pub(super) fn material(key: &Key) -> Result<SoftwareKey, Error> {
    key.software_key().ok().flatten().ok_or_else(|| Error::new("a key cannot be used"))
}

impl Certificate {
    pub fn from_der(der: Vec<u8>) -> Result<Self, Error> {
        let unusable =
            |_| Error::new("a certificate is damaged, or its key is neither EC nor RSA of 2048 bits or more");
        Ok(Self { key: loader::load_x509_cert_der(&der).map_err(unusable)?, der })
    }

    /// For an RSA public key in PKCS #1. Peers keep a certificate or its fingerprint, so the same key and name always
    /// give the same bytes: nothing in it is random or of today, and PKCS #1 v1.5 signatures are deterministic.
    pub fn self_signed(public_key: &[u8], name: &str, sign: impl Fn(&[u8]) -> Option<Vec<u8>>) -> Result<Self, Error> {
        let mut params = CertificateParams::default();
        let serial = [&[1], &Digest::of(&[public_key]).0[..15]].concat();
        params.serial_number = Some(SerialNumber::from_slice(&serial));
        params.distinguished_name = DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, name);
        params.not_before = date_time_ymd(2020, 1, 1);
        params.not_after = date_time_ymd(2099, 1, 1);
        let signed = params.self_signed(&Subject { public_key, sign });
        Self::from_der(signed.map_err(|_| Error::new("the key did not sign its certificate"))?.der().to_vec())
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// The first in an element's `KeyInfo`. Any further ones are its issuers'.
    pub(super) fn within(parent: Node<'_>) -> Result<Option<Self>, Error> {
        let data = parent.children(KEY_INFO).flat_map(|info| info.children(X509_DATA));
        let first = data.flat_map(|data| data.children(X509_CERTIFICATE)).next();
        first.map(|node| Self::from_der(decode_base64("a certificate", &node.text()?)?)).transpose()
    }

    pub(super) fn is_rsa(&self) -> bool {
        manager([&self.key]).find_rsa().is_some()
    }

    pub(super) fn key_info(&self) -> Element {
        let certificate = Element::new("ds:X509Certificate").text(STANDARD.encode(&self.der));
        Element::new("ds:KeyInfo").with("xmlns:ds", DSIG).child(Element::new("ds:X509Data").child(certificate))
    }
}

/// An RSA key, of which rcgen gets only the public part.
struct Subject<'a, F> {
    public_key: &'a [u8],
    sign: F,
}

impl<F> PublicKeyData for Subject<'_, F> {
    fn der_bytes(&self) -> &[u8] {
        self.public_key
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        &PKCS_RSA_SHA256
    }
}

impl<F: Fn(&[u8]) -> Option<Vec<u8>>> SigningKey for Subject<'_, F> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        (self.sign)(message).ok_or(rcgen::Error::RemoteKeyError)
    }
}

impl OwnKey {
    pub fn new(pkcs8: &[u8], name: &str) -> Result<Self, Error> {
        let unusable = || Error::new("the key is not an RSA key that can sign");
        let pair = KeyPair::from_pkcs8_der_and_sign_algo(&pkcs8.into(), &PKCS_RSA_SHA256).map_err(|_| unusable())?;
        let certificate = Certificate::self_signed(pair.public_key_raw(), name, |message| pair.sign(message).ok())?;
        let pem = Zeroizing::new(pair.serialize_pem());
        let key = loader::load_rsa_private_pem(pem.as_bytes()).map_err(|_| unusable())?;
        Ok(Self { private: Private::InMemory(Arc::new(key)), certificate })
    }

    /// It cannot decrypt. `sign` uses PKCS #1 v1.5 and SHA-256.
    pub fn in_device(certificate: Certificate, sign: impl Fn(Vec<u8>) -> Signing + Send + Sync + 'static) -> Self {
        Self { private: Private::InDevice(Arc::new(sign)), certificate }
    }

    pub fn is_in_device(&self) -> bool {
        matches!(self.private, Private::InDevice(_))
    }

    pub(super) fn for_decrypting(&self) -> Option<SoftwareKey> {
        match &self.private {
            Private::InMemory(key) => material(key).ok(),
            Private::InDevice(_) => None,
        }
    }

    pub(super) async fn sign(&self, bytes: &[u8]) -> Result<Vec<u8>, Error> {
        match &self.private {
            Private::InMemory(key) => {
                let key = material(key)?;
                crypto::sign::from_uri(OWN_METHOD).and_then(|algorithm| algorithm.sign(&key, bytes)).map_err(unsigned)
            }
            Private::InDevice(sign) => sign(bytes.to_vec()).await,
        }
    }
}
