//! A realm's keys, parsed once. They sign, verify and decrypt, and are never handed out.

use annalist_events::{Error, change::Fields};
use annalist_projections::realm::{Realm, RealmKey};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;
use zeroize::Zeroizing;

use crate::jose::{self, Algorithm, Jwe, Jws, PrivateKey, Signer};

struct Key {
    kid: String,
    private: PrivateKey,
    in_use: bool,
    /// One for each algorithm that it fits. An encryption key has none.
    signers: Vec<Signer>,
}

pub struct KeyRing {
    keys: Vec<Key>,
    /// The published key set, with the keys in use first.
    pub jwks: String,
}

fn parse(key: &RealmKey, only_rs256: bool) -> Option<Key> {
    let der = Zeroizing::new(STANDARD.decode(key.private_key.as_ref()?.expose()).ok()?);
    let private = PrivateKey::from_pkcs8(&der).ok()?;
    let fits = |algorithm: &Algorithm| key.slot()[0] == Some("sig") && algorithm.key_type() == Some(private.key_type());
    let offered: &[Algorithm] = if only_rs256 { &[Algorithm::RS256] } else { &Algorithm::ALL };
    let signers = offered.iter().copied().filter(fits).map(|algorithm| Signer::new(&private, algorithm, &key.kid));
    let signers = signers.collect::<Result<_, _>>().ok()?;
    Some(Key { kid: key.kid.clone(), private, in_use: key.is_in_use(), signers })
}

impl KeyRing {
    pub fn new(realm: &Realm, only_rs256: bool) -> Result<Self, Error> {
        let mut listed: Vec<&RealmKey> = realm.keys.iter().collect();
        listed.retain(|key| !only_rs256 || key.slot()[..2] == [Some("sig"), Some("RSA")]);
        listed.sort_by_key(|key| (key.slot()[0] != Some("sig"), !key.is_in_use(), key.slot()[1] != Some("RSA")));
        // Encrypting to a retired key still works, but is not invited.
        let published = listed.iter().filter(|key| key.is_in_use() || key.slot()[0] == Some("sig"));
        let jwk = |key: &&RealmKey| {
            let algorithm = only_rs256.then(|| ("alg".to_owned(), "RS256".into()));
            key.jwk.clone().into_iter().chain(algorithm).collect::<Fields>()
        };
        let jwks = json!({ "keys": published.map(jwk).collect::<Vec<_>>() }).to_string();
        let parse = |key: &RealmKey| {
            parse(key, only_rs256).ok_or_else(|| Error::Format(format!("key {} cannot be read", key.kid)))
        };
        Ok(Self { keys: listed.into_iter().map(parse).collect::<Result<_, _>>()?, jwks })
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

    pub fn decrypt(&self, jwe: &Jwe) -> Result<Vec<u8>, jose::Error> {
        let is_meant = |key: &&Key| key.signers.is_empty() && jwe.kid().map_or(key.in_use, |kid| kid == key.kid);
        let mut candidates =
            self.keys.iter().filter(is_meant).filter(|key| jwe.key_wrap().fits(key.private.key_type()));
        candidates.find_map(|key| jwe.decrypt(&key.private).ok()).ok_or(jose::Error::Decryption)
    }
}
