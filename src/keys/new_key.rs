//! A key that was made or imported, in the form in which the log keeps it.

use annalist_events::{Secret, change::Fields, realm::RealmEvent};
use annalist_projections::realm::RealmKey;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::Value;

use super::Reference;
use crate::jose::{self, KeyType, PrivateKey, PublicKey};

/// What a realm holds one key in use for.
pub const SLOTS: [(&str, KeyType); 7] = [
    ("sig", KeyType::Rsa),
    ("sig", KeyType::P256),
    ("sig", KeyType::P384),
    ("sig", KeyType::P521),
    ("sig", KeyType::Ed25519),
    ("enc", KeyType::Rsa),
    ("enc", KeyType::P256),
];

/// A key that is not in the realm yet.
#[derive(Clone)]
pub struct NewKey {
    pub kid: String,
    jwk: Fields,
    private_key: Option<Secret>,
}

impl NewKey {
    /// Its id is its thumbprint, unless it is known by another already.
    pub fn new(key: &PrivateKey, usage: &str, kid: Option<&str>) -> Self {
        Self {
            private_key: Some(Secret::new(STANDARD.encode(key.to_pkcs8()))),
            ..Self::public(key.public(), usage, kid)
        }
    }

    fn public(key: &PublicKey, usage: &str, kid: Option<&str>) -> Self {
        let kid = kid.map_or_else(|| key.thumbprint(), str::to_owned);
        let mut jwk = key.to_jwk();
        jwk.extend([("kid".into(), kid.as_str().into()), ("use".into(), usage.into())]);
        Self { kid, jwk, private_key: None }
    }

    /// The public part of a signing key that stays with another provider.
    pub fn from_jwk(jwk: &Value, kid: Option<&str>) -> Result<Self, jose::Error> {
        if jwk.get("use").is_some_and(|usage| usage != "sig") {
            return Err(jose::Error::InvalidKey("it is not for signatures"));
        }
        PublicKey::from_jwk(jwk).map(|key| Self::public(&key, "sig", kid.or(jwk["kid"].as_str())))
    }

    pub fn can_sign(&self) -> bool {
        self.private_key.is_some()
    }

    /// A signing key from elsewhere.
    pub fn from_pem(pem: &Secret, kid: Option<&str>) -> Result<Self, jose::Error> {
        PrivateKey::from_pem(pem.expose()).map(|key| Self::new(&key, "sig", kid))
    }

    pub fn in_device(key: &PublicKey, reference: &Reference) -> Self {
        Self { private_key: Some(reference.written()), ..Self::public(key, "sig", None) }
    }

    pub(super) fn reference(&self) -> Option<Reference> {
        Reference::read(self.private_key.as_ref())
    }

    /// Has a key in a device come into use as soon as clients know it.
    pub fn taking_over(self) -> Self {
        let marked = self.reference().map(|mut reference| {
            reference.takes_over = true;
            reference.written()
        });
        Self { private_key: marked.or(self.private_key), ..self }
    }

    pub fn shares_slot(&self, key: &RealmKey) -> bool {
        ["use", "kty", "crv"].into_iter().all(|member| self.jwk.get(member) == key.jwk.get(member))
    }

    pub fn added(&self, imported: bool) -> RealmEvent {
        let Self { kid, jwk, private_key } = self.clone();
        RealmEvent::KeyAdded { kid, jwk, imported, private_key }
    }

    pub fn activated(&self) -> RealmEvent {
        RealmEvent::KeyActivated { kid: self.kid.clone() }
    }

    /// We publish what others encrypt to, so such a key needs no notice.
    pub fn needs_notice(&self) -> bool {
        self.jwk.get("use").is_some_and(|usage| usage == "sig")
    }
}
