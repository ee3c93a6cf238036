//! A realm's keys, parsed once. They sign, verify and decrypt, and are never handed out.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use annalist_events::{Error, change::Fields};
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

struct Key {
    kid: String,
    private: Private,
    public: PublicKey,
    in_use: bool,
    is_retired: bool,
    /// One for each algorithm that it fits. An encryption key has none.
    signers: Vec<TokenSigner>,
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
    fn parse(key: &RealmKey, device: Option<&SigningDevice>) -> Option<(Self, PublicKey)> {
        if let Some(reference) = Reference::of(key) {
            let held = DeviceKey { kid: key.kid.clone(), reference, device: device.cloned() };
            return Some((Self::InDevice(Arc::new(held)), PublicKey::from_jwk(&key.jwk.clone().into()).ok()?));
        }
        let der = Zeroizing::new(STANDARD.decode(key.private_key.as_ref()?.expose()).ok()?);
        let private = PrivateKey::from_pkcs8(&der).ok()?;
        Some((Self::InMemory(private.clone()), private.public().clone()))
    }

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

fn parse(key: &RealmKey, only_rs256: bool, device: Option<&SigningDevice>) -> Option<Key> {
    let (private, public) = Private::parse(key, device)?;
    let fits = |algorithm: &Algorithm| key.slot()[0] == Some("sig") && algorithm.key_type() == Some(public.key_type());
    let offered: &[Algorithm] = if only_rs256 { &[Algorithm::RS256] } else { &Algorithm::ALL };
    let signers = offered.iter().copied().filter(fits).map(|algorithm| private.signer(algorithm, &key.kid));
    let signers = signers.collect::<Option<_>>()?;
    let (in_use, is_retired) = (key.is_in_use(), key.retired_at.is_some());
    Some(Key { kid: key.kid.clone(), private, public, in_use, is_retired, signers, for_xml: OnceLock::new() })
}

impl KeyRing {
    pub fn new(realm: &Realm, only_rs256: bool, device: Option<&SigningDevice>) -> Result<Self, Error> {
        let mut listed: Vec<&RealmKey> = realm.keys.iter().collect();
        listed.retain(|key| !only_rs256 || key.slot()[..2] == [Some("sig"), Some("RSA")]);
        listed.sort_by_key(|key| (key.slot()[0] != Some("sig"), !key.is_in_use(), key.slot()[1] != Some("RSA")));
        let parse = |key: &&RealmKey| {
            parse(key, only_rs256, device).ok_or_else(|| Error::Format(format!("key {} cannot be read", key.kid)))
        };
        let own = listed.iter().filter(|key| !key.imported || key.private_key.is_some());
        let keys: Vec<Key> = own.map(parse).collect::<Result<_, _>>()?;
        let public = |key: &&RealmKey| {
            let algorithm = only_rs256.then(|| ("alg".to_owned(), "RS256".into()));
            let made = keys.iter().find(|own| own.kid == key.kid && !own.signers.is_empty() && !key.imported);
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

    /// The pinned key if it is still there and fits the algorithm; otherwise the key in use.
    pub fn signer(&self, algorithm: Algorithm, pinned: Option<&str>) -> Option<&TokenSigner> {
        let pinned = self.keys.iter().filter(|key| Some(key.kid.as_str()) == pinned);
        let candidates = pinned.chain(self.keys.iter().filter(|key| key.in_use));
        candidates.flat_map(|key| &key.signers).find(|signer| signer.algorithm() == algorithm)
    }

    /// The id of the RSA key in use, if that is in a device.
    pub fn device_key_id(&self) -> Option<Vec<u8>> {
        match self.signer(Algorithm::RS256, None)? {
            TokenSigner::InDevice(key, _) => Some(key.reference.id()),
            TokenSigner::InMemory(_) => None,
        }
    }

    /// Whether one of the realm's published keys signed it.
    pub fn signed(&self, jws: &Jws<'_>) -> bool {
        let mut named = self.keys.iter().filter(|key| !key.signers.is_empty() && jws.kid() == Some(&key.kid));
        named.any(|key| jws.verify(&key.public).is_ok())
    }

    /// The one in use first.
    fn for_xml(&self, is_wanted: impl Fn(&Key) -> bool) -> Vec<&OwnKey> {
        let keys = self.keys.iter().filter(|key| key.public.key_type() == KeyType::Rsa && is_wanted(key));
        keys.filter_map(|key| key.for_xml.get_or_init(|| key.private.for_xml(&self.realm)).as_ref()).collect()
    }

    /// The pinned key if it is still there; otherwise the key in use.
    pub fn xml_signer(&self, pinned: Option<&str>) -> Option<&OwnKey> {
        self.for_xml(|key| !key.signers.is_empty() && (key.in_use || Some(key.kid.as_str()) == pinned)).pop()
    }

    /// The key in use, and then those that are published ahead of their use.
    pub fn xml_signing_keys(&self) -> Vec<&OwnKey> {
        self.for_xml(|key| !key.signers.is_empty() && !key.is_retired)
    }

    /// The key in use, and then the retired ones.
    pub fn xml_decryption_keys(&self) -> Vec<&OwnKey> {
        self.for_xml(|key| key.signers.is_empty())
    }

    pub fn decrypt(&self, jwe: &Jwe) -> Result<Vec<u8>, jose::Error> {
        let is_meant = |key: &&Key| key.signers.is_empty() && jwe.kid().map_or(key.in_use, |kid| kid == key.kid);
        let mut candidates = self.keys.iter().filter(is_meant).filter(|key| jwe.key_wrap().fits(key.public.key_type()));
        let decrypt = |key: &Key| match &key.private {
            Private::InMemory(private) => jwe.decrypt(private).ok(),
            Private::InDevice(_) => None,
        };
        candidates.find_map(decrypt).ok_or(jose::Error::Decryption)
    }
}
