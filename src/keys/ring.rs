//! A realm's keys, parsed once. They sign, verify and decrypt, and are never handed out.

use std::{collections::BTreeSet, sync::OnceLock};

use annalist_events::{Error, change::Fields};
use annalist_projections::realm::{Realm, RealmKey};
use base64::{Engine, engine::general_purpose::STANDARD};
use zeroize::Zeroizing;

use crate::{
    jose::{self, Algorithm, Jwe, Jws, KeyType, PrivateKey, Signer},
    xml::OwnKey,
};

struct Key {
    kid: String,
    private: PrivateKey,
    in_use: bool,
    is_retired: bool,
    /// One for each algorithm that it fits. An encryption key has none.
    signers: Vec<Signer>,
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

fn parse(key: &RealmKey, only_rs256: bool) -> Option<Key> {
    let der = Zeroizing::new(STANDARD.decode(key.private_key.as_ref()?.expose()).ok()?);
    let private = PrivateKey::from_pkcs8(&der).ok()?;
    let fits = |algorithm: &Algorithm| key.slot()[0] == Some("sig") && algorithm.key_type() == Some(private.key_type());
    let offered: &[Algorithm] = if only_rs256 { &[Algorithm::RS256] } else { &Algorithm::ALL };
    let signers = offered.iter().copied().filter(fits).map(|algorithm| Signer::new(&private, algorithm, &key.kid));
    let signers = signers.collect::<Result<_, _>>().ok()?;
    let is_retired = key.retired_at.is_some();
    Some(Key { kid: key.kid.clone(), private, in_use: key.is_in_use(), is_retired, signers, for_xml: OnceLock::new() })
}

impl KeyRing {
    pub fn new(realm: &Realm, only_rs256: bool) -> Result<Self, Error> {
        let mut listed: Vec<&RealmKey> = realm.keys.iter().collect();
        listed.retain(|key| !only_rs256 || key.slot()[..2] == [Some("sig"), Some("RSA")]);
        listed.sort_by_key(|key| (key.slot()[0] != Some("sig"), !key.is_in_use(), key.slot()[1] != Some("RSA")));
        let parse = |key: &&RealmKey| {
            parse(key, only_rs256).ok_or_else(|| Error::Format(format!("key {} cannot be read", key.kid)))
        };
        let own = listed.iter().filter(|key| !key.imported || key.private_key.is_some());
        let keys: Vec<Key> = own.map(parse).collect::<Result<_, _>>()?;
        let public = |key: &&RealmKey| {
            let algorithm = only_rs256.then(|| ("alg".to_owned(), "RS256".into()));
            let made = keys.iter().find(|own| own.kid == key.kid && !own.signers.is_empty() && !key.imported);
            Public {
                kid: key.kid.clone(),
                jwk: key.jwk.clone().into_iter().chain(algorithm).collect(),
                optional_type: made.map(|own| own.private.key_type()),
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
    pub fn signer(&self, algorithm: Algorithm, pinned: Option<&str>) -> Option<&Signer> {
        let pinned = self.keys.iter().filter(|key| Some(key.kid.as_str()) == pinned);
        let candidates = pinned.chain(self.keys.iter().filter(|key| key.in_use));
        candidates.flat_map(|key| &key.signers).find(|signer| signer.algorithm() == algorithm)
    }

    /// Whether one of the realm's published keys signed it.
    pub fn signed(&self, jws: &Jws<'_>) -> bool {
        let mut named = self.keys.iter().filter(|key| !key.signers.is_empty() && jws.kid() == Some(&key.kid));
        named.any(|key| jws.verify(key.private.public()).is_ok())
    }

    /// The one in use first.
    fn for_xml(&self, is_wanted: impl Fn(&Key) -> bool) -> Vec<&OwnKey> {
        let keys = self.keys.iter().filter(|key| key.private.key_type() == KeyType::Rsa && is_wanted(key));
        let made = |key: &Key| OwnKey::new(key.private.to_pkcs8(), &self.realm).ok();
        keys.filter_map(|key| key.for_xml.get_or_init(|| made(key)).as_ref()).collect()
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
        let mut candidates =
            self.keys.iter().filter(is_meant).filter(|key| jwe.key_wrap().fits(key.private.key_type()));
        candidates.find_map(|key| jwe.decrypt(&key.private).ok()).ok_or(jose::Error::Decryption)
    }
}
