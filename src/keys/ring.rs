//! A realm's keys, each parsed at its first use. They sign, verify and decrypt, and are never handed out.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use annalist_events::{Error, Secret, change::Fields};
use annalist_projections::realm::{Realm, RealmKey};
use base64::{Engine, engine::general_purpose::STANDARD};
use zeroize::Zeroizing;

use super::{Reference, TokenSigner, device::SigningDevice, signer::DeviceKey};
use crate::{
    jose::{self, Algorithm, Jwe, Jws, KeyType, PrivateKey, PublicKey, Signer},
    xml::{self, OwnKey},
};

enum Private {
    InMemory(PrivateKey),
    InDevice(Arc<DeviceKey>),
}

struct Parsed {
    private: Private,
    /// One for each of the key's algorithms.
    signers: Vec<TokenSigner>,
}

struct Key {
    kid: String,
    public: PublicKey,
    in_use: bool,
    is_retired: bool,
    /// Those that it signs with. An encryption key has none.
    algorithms: Vec<Algorithm>,
    /// As the log has it, unless it is in a device.
    encoded: Option<Secret>,
    in_device: Option<Arc<DeviceKey>>,
    /// Checking a private key takes milliseconds, and most of a realm's are never used. `None` if it cannot be read.
    parsed: OnceLock<Option<Parsed>>,
    /// Made when SAML first needs it, since its certificate costs a signature. Only an RSA key has one.
    for_xml: OnceLock<Option<OwnKey>>,
}

struct Public {
    kid: String,
    jwk: Fields,
    /// Set for a signing key of the realm's own making, which is published only if its type is needed.
    optional_type: Option<KeyType>,
}

pub struct KeyRing {
    /// A key that was imported without its private part is not among them: it is only published.
    keys: Vec<Key>,
    /// Those in use first.
    public: Vec<Public>,
    /// The subject of its certificates.
    realm: String,
}

impl Private {
    fn signer(&self, algorithm: Algorithm, kid: &str) -> Option<TokenSigner> {
        match self {
            Self::InMemory(key) => Signer::new(key, algorithm, kid).ok().map(TokenSigner::InMemory),
            Self::InDevice(key) => Some(TokenSigner::InDevice(key.clone(), algorithm)),
        }
    }

    fn for_xml(&self, realm: &str) -> Option<OwnKey> {
        let held = match self {
            Self::InMemory(key) => return OwnKey::new(key.to_pkcs8(), realm).ok(),
            Self::InDevice(held) => held.clone(),
        };
        Some(OwnKey::in_device(held.reference.certificate()?, move |bytes| {
            let held = held.clone();
            Box::pin(async move {
                held.sign(Algorithm::RS256, bytes).await.map_err(|error| xml::Error::new(error.to_string()))
            })
        }))
    }
}

fn unreadable(kid: &str) -> Error {
    Error::Format(format!("key {kid} cannot be read"))
}

impl Key {
    fn new(key: &RealmKey, only_rs256: bool, device: Option<&SigningDevice>) -> Result<Self, Error> {
        let public = PublicKey::from_jwk(&key.jwk.clone().into()).map_err(|_| unreadable(&key.kid))?;
        let fits =
            |algorithm: &Algorithm| key.slot()[0] == Some("sig") && algorithm.key_type() == Some(public.key_type());
        let offered: &[Algorithm] = if only_rs256 { &[Algorithm::RS256] } else { &Algorithm::ALL };
        let algorithms = offered.iter().copied().filter(fits).collect();
        let held = |reference| Arc::new(DeviceKey { kid: key.kid.clone(), reference, device: device.cloned() });
        let in_device = Reference::of(key).map(held);
        Ok(Self {
            kid: key.kid.clone(),
            public,
            in_use: key.is_in_use(),
            is_retired: key.retired_at.is_some(),
            algorithms,
            encoded: key.private_key.clone().filter(|_| in_device.is_none()),
            in_device,
            parsed: OnceLock::new(),
            for_xml: OnceLock::new(),
        })
    }

    fn signs(&self) -> bool {
        !self.algorithms.is_empty()
    }

    fn parse(&self) -> Option<Parsed> {
        let private = match &self.in_device {
            Some(held) => Private::InDevice(held.clone()),
            None => {
                let der = Zeroizing::new(STANDARD.decode(self.encoded.as_ref()?.expose()).ok()?);
                Private::InMemory(PrivateKey::from_pkcs8(&der).ok().filter(|key| *key.public() == self.public)?)
            }
        };
        let signers = self.algorithms.iter().map(|algorithm| private.signer(*algorithm, &self.kid));
        let signers = signers.collect::<Option<_>>()?;
        Some(Parsed { private, signers })
    }

    fn parsed(&self) -> Result<&Parsed, Error> {
        let parsed = self.parsed.get_or_init(|| {
            let parsed = self.parse();
            if parsed.is_none() {
                tracing::error!(kid = %self.kid, "a private key cannot be read; rotate the keys of its realm");
            }
            parsed
        });
        parsed.as_ref().ok_or_else(|| unreadable(&self.kid))
    }
}

impl KeyRing {
    pub fn new(realm: &Realm, only_rs256: bool, device: Option<&SigningDevice>) -> Result<Self, Error> {
        let mut listed: Vec<&RealmKey> = realm.keys.iter().collect();
        listed.retain(|key| !only_rs256 || key.slot()[..2] == [Some("sig"), Some("RSA")]);
        listed.sort_by_key(|key| (key.slot()[0] != Some("sig"), !key.is_in_use(), key.slot()[1] != Some("RSA")));
        let own = listed.iter().filter(|key| !key.imported || key.private_key.is_some());
        let keys: Vec<Key> = own.map(|key| Key::new(key, only_rs256, device)).collect::<Result<_, _>>()?;
        let public = |key: &&RealmKey| {
            let algorithm = only_rs256.then(|| ("alg".to_owned(), "RS256".into()));
            let made = keys.iter().find(|own| own.kid == key.kid && own.signs() && !key.imported);
            Public {
                kid: key.kid.clone(),
                jwk: key.jwk.clone().into_iter().chain(algorithm).collect(),
                optional_type: made.map(|own| own.public.key_type()),
            }
        };
        // Encrypting to a retired key still works, but is not invited.
        let public = listed.iter().filter(|key| key.is_in_use() || key.slot()[0] == Some("sig")).map(public).collect();
        Ok(Self { keys, public, realm: realm.settings.name.to_string() })
    }

    /// The key set. Some clients fail on a type of key that they do not know, even if it signs nothing for them, so it
    /// has the realm's signing keys only for RSA, for these further types, and if they are pinned.
    pub fn published(&self, types: &BTreeSet<KeyType>, pinned: &BTreeSet<&String>) -> Vec<&Fields> {
        let is_needed = |key: &&Public| {
            key.optional_type.is_none_or(|own| own == KeyType::Rsa || types.contains(&own)) || pinned.contains(&key.kid)
        };
        self.public.iter().filter(is_needed).map(|key| &key.jwk).collect()
    }

    fn signing_key(&self, algorithm: Algorithm, pinned: Option<&str>) -> Option<&Key> {
        let pinned = self.keys.iter().filter(|key| Some(key.kid.as_str()) == pinned);
        pinned.chain(self.keys.iter().filter(|key| key.in_use)).find(|key| key.algorithms.contains(&algorithm))
    }

    /// The pinned key if it is still there and fits the algorithm; otherwise the key in use.
    pub fn signer(&self, algorithm: Algorithm, pinned: Option<&str>) -> Result<Option<&TokenSigner>, Error> {
        let Some(key) = self.signing_key(algorithm, pinned) else { return Ok(None) };
        Ok(key.parsed()?.signers.iter().find(|signer| signer.algorithm() == algorithm))
    }

    /// The id of the RSA key in use, if that is in a device.
    pub fn device_key_id(&self) -> Option<Vec<u8>> {
        Some(self.signing_key(Algorithm::RS256, None)?.in_device.as_ref()?.reference.id())
    }

    /// Whether one of the realm's published keys signed it.
    pub fn signed(&self, jws: &Jws<'_>) -> bool {
        let mut named = self.keys.iter().filter(|key| key.signs() && jws.kid() == Some(&key.kid));
        named.any(|key| jws.verify(&key.public).is_ok())
    }

    /// The one in use first.
    fn for_xml(&self, is_wanted: impl Fn(&Key) -> bool) -> Vec<&OwnKey> {
        let keys = self.keys.iter().filter(|key| key.public.key_type() == KeyType::Rsa && is_wanted(key));
        keys.filter_map(|key| key.for_xml.get_or_init(|| key.parsed().ok()?.private.for_xml(&self.realm)).as_ref())
            .collect()
    }

    /// The pinned key if it is still there; otherwise the key in use.
    pub fn xml_signer(&self, pinned: Option<&str>) -> Option<&OwnKey> {
        self.for_xml(|key| key.signs() && (key.in_use || Some(key.kid.as_str()) == pinned)).pop()
    }

    /// The key in use, and then those that are published ahead of their use.
    pub fn xml_signing_keys(&self) -> Vec<&OwnKey> {
        self.for_xml(|key| key.signs() && !key.is_retired)
    }

    /// The key in use, and then the retired ones.
    pub fn xml_decryption_keys(&self) -> Vec<&OwnKey> {
        self.for_xml(|key| !key.signs())
    }

    pub fn decrypt(&self, jwe: &Jwe) -> Result<Vec<u8>, jose::Error> {
        let is_meant = |key: &&Key| !key.signs() && jwe.kid().map_or(key.in_use, |kid| kid == key.kid);
        let mut candidates = self.keys.iter().filter(is_meant).filter(|key| jwe.key_wrap().fits(key.public.key_type()));
        let decrypt = |key: &Key| match &key.parsed().ok()?.private {
            Private::InMemory(private) => jwe.decrypt(private).ok(),
            Private::InDevice(_) => None,
        };
        candidates.find_map(decrypt).ok_or(jose::Error::Decryption)
    }
}
