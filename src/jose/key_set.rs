//! Reads someone else's JWK Set, and picks the key for a token from it.

use serde_json::Value;

use super::{Algorithm, Error, Jws, KeyWrap, PublicKey};

/// A token with no `kid` is tried against every key, so this bounds the work that one token can cause.
const MAX_KEYS: usize = 20;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeySet(Vec<Entry>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Entry {
    key: PublicKey,
    kid: Option<String>,
    usage: Option<String>,
    alg: Option<String>,
    operations: Option<Vec<String>>,
}

impl KeySet {
    /// A weak or damaged key is skipped like one of an unknown type. If no key is left, its fault is the error.
    pub fn parse(jwks: &Value) -> Result<Self, Error> {
        let keys = jwks.get("keys").and_then(Value::as_array).ok_or(Error::InvalidKeySet("it has no keys array"))?;
        if keys.len() > MAX_KEYS {
            return Err(Error::InvalidKeySet("it has more than 20 keys"));
        }
        let mut entries = Vec::new();
        let mut first_fault = None;
        for jwk in keys {
            match Entry::parse(jwk) {
                Ok(entry) => entries.push(entry),
                // OpenID Connect Registration §2: the set holds no private or symmetric key.
                Err(Error::NotPublic) => return Err(Error::NotPublic),
                // RFC 7517 §5: keys that are not understood, are incomplete or are out of range are ignored.
                Err(Error::UnsupportedKey) => {}
                Err(fault) => first_fault = first_fault.or(Some(fault)),
            }
        }
        match first_fault {
            Some(fault) if entries.is_empty() => Err(fault),
            _ => Ok(Self(entries)),
        }
    }

    pub fn has_kid(&self, kid: &str) -> bool {
        self.0.iter().any(|entry| entry.kid.as_deref() == Some(kid))
    }

    /// Succeeds if any key that may have signed the token did.
    pub fn verify(&self, jws: &Jws<'_>) -> Result<(), Error> {
        let mut candidates = self.0.iter().filter(|entry| entry.may_verify(jws)).peekable();
        candidates.peek().ok_or(Error::NoMatchingKey)?;
        if candidates.any(|entry| jws.verify(&entry.key).is_ok()) { Ok(()) } else { Err(Error::BadSignature) }
    }

    /// The first key that fits, with its `kid`. One that is marked for encryption comes before one that is not marked.
    pub fn encryption_key(&self, key_wrap: KeyWrap) -> Option<(Option<&str>, &PublicKey)> {
        let candidates = self.0.iter().filter(|entry| entry.may_encrypt(key_wrap));
        let entry = candidates.min_by_key(|entry| entry.usage.is_none() && entry.alg.is_none())?;
        Some((entry.kid.as_deref(), &entry.key))
    }
}

impl Entry {
    fn parse(jwk: &Value) -> Result<Self, Error> {
        // A restriction that cannot be read must not count as no restriction.
        const WRONG_TYPE: Error = Error::InvalidKey("kid, use, alg or key_ops has the wrong type");
        let key = PublicKey::from_jwk(jwk)?;
        let member = |name| jwk.get(name).filter(|value| !value.is_null());
        let text = |value: &Value| value.as_str().map(str::to_owned).ok_or(WRONG_TYPE);
        let texts = |value: &Value| value.as_array().ok_or(WRONG_TYPE)?.iter().map(text).collect();
        Ok(Self {
            key,
            kid: member("kid").map(text).transpose()?,
            usage: member("use").map(text).transpose()?,
            alg: member("alg").map(text).transpose()?,
            operations: member("key_ops").map(texts).transpose()?,
        })
    }

    /// RFC 7517 §4.2 to §4.5: each of `use`, `key_ops`, `alg` and `kid` restricts the key if it is there.
    fn may_verify(&self, jws: &Jws<'_>) -> bool {
        jws.algorithm().key_type() == Some(self.key.key_type())
            && self.usage.as_deref().is_none_or(|usage| usage == "sig")
            && self.allows_any(&["verify"])
            && self.alg.as_deref().is_none_or(|alg| Algorithm::from_header(alg) == Ok(jws.algorithm()))
            && self.kid.as_deref().zip(jws.kid()).is_none_or(|(ours, theirs)| ours == theirs)
    }

    fn may_encrypt(&self, key_wrap: KeyWrap) -> bool {
        // Web Crypto exports the public half of an ECDH key with an empty list of operations.
        let is_bare_ecdh = key_wrap.is_agreement() && self.operations.as_ref().is_some_and(Vec::is_empty);
        key_wrap.fits(self.key.key_type())
            && self.usage.as_deref().is_none_or(|usage| usage == "enc")
            && (is_bare_ecdh || self.allows_any(&["wrapKey", "encrypt", "deriveKey", "deriveBits"]))
            && self.alg.as_deref().is_none_or(|alg| alg == key_wrap.as_str())
    }

    fn allows_any(&self, wanted: &[&str]) -> bool {
        self.operations
            .as_ref()
            .is_none_or(|listed| listed.iter().any(|operation| wanted.contains(&operation.as_str())))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::jose::{KeyType, PrivateKey, vectors};

    fn jwk(key_type: KeyType, members: Value) -> Value {
        let mut jwk = vectors::jwk(key_type);
        jwk.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
        jwk
    }

    fn set(keys: &[Value]) -> Result<KeySet, Error> {
        KeySet::parse(&json!({"keys": keys}))
    }

    fn verify(keys: &[Value], name: &str) -> Result<(), Error> {
        set(keys)?.verify(&Jws::parse(vectors::text(&format!("/jws/{name}")))?)
    }

    #[test]
    fn a_key_verifies_only_what_it_is_marked_for() {
        let marked = |members| verify(&[jwk(KeyType::Rsa, members)], "RS256");
        assert_eq!(marked(json!({})), Ok(()));
        assert_eq!(marked(json!({"kid": "k", "use": "sig", "alg": "RS256", "key_ops": ["verify"]})), Ok(()));
        for members in [json!({"kid": "j"}), json!({"use": "enc"}), json!({"alg": "PS256"}), json!({"key_ops": []})] {
            assert_eq!(marked(members), Err(Error::NoMatchingKey));
        }
        let wrong_type = Error::InvalidKey("kid, use, alg or key_ops has the wrong type");
        assert_eq!(marked(json!({"use": ["enc"]})), Err(wrong_type));
        assert_eq!(verify(&[vectors::jwk(KeyType::Rsa)], "HS256"), Err(Error::NoMatchingKey));
        assert_eq!(verify(&[jwk(KeyType::Ed25519, json!({"alg": "Ed25519"}))], "EdDSA"), Ok(()));
    }

    #[test]
    fn every_key_that_fits_is_tried() {
        let other = Value::Object(PrivateKey::generate(KeyType::P256).unwrap().public().to_jwk());
        let keys = [other, vectors::jwk(KeyType::P256)];
        assert_eq!(verify(&keys[..1], "ES256"), Err(Error::BadSignature));
        assert_eq!(verify(&keys, "ES256"), Ok(()));
    }

    #[test]
    fn unusable_keys_are_skipped() {
        let weak = jwk(KeyType::Rsa, json!({"kid": "weak", "n": "AQAB"}));
        let keys = [weak, json!({"kty": "new", "kid": "new"}), jwk(KeyType::P256, json!({"kid": "good"}))];
        assert_eq!(["weak", "new", "good"].map(|kid| set(&keys).unwrap().has_kid(kid)), [false, false, true]);
        assert_eq!(set(&keys[..2]), Err(Error::RsaKeySize));
        assert_eq!(set(&keys[1..2]), Ok(KeySet::default()));
    }

    #[test]
    fn bad_sets_are_refused() {
        let key = || vectors::jwk(KeyType::P256);
        assert_eq!(set(&[key(), json!({"kty": "new", "d": "AQ"})]), Err(Error::NotPublic));
        assert_eq!(set(&vec![key(); 20]).err(), None);
        assert_eq!(set(&vec![key(); 21]), Err(Error::InvalidKeySet("it has more than 20 keys")));
        assert_eq!(KeySet::parse(&key()), Err(Error::InvalidKeySet("it has no keys array")));
    }

    #[test]
    fn the_encryption_key_fits_the_algorithm() {
        let keys = set(&[
            jwk(KeyType::Ed25519, json!({"kid": "edwards"})),
            jwk(KeyType::Rsa, json!({"kid": "signing", "use": "sig"})),
            jwk(KeyType::Rsa, json!({"kid": "unmarked"})),
            jwk(KeyType::Rsa, json!({"kid": "marked", "use": "enc", "alg": "RSA-OAEP-256"})),
            jwk(KeyType::P256, json!({"kid": "verifying", "key_ops": ["verify"]})),
            jwk(KeyType::P384, json!({"kid": "agreeing", "key_ops": []})),
        ])
        .unwrap();
        let kid = |key_wrap| keys.encryption_key(key_wrap).and_then(|(kid, _)| kid);
        assert_eq!(kid(KeyWrap::RsaOaep256), Some("marked"));
        assert_eq!(kid(KeyWrap::RsaOaep), Some("unmarked"));
        assert_eq!(kid(KeyWrap::EcdhEs), Some("agreeing"));
        assert_eq!(kid(KeyWrap::A128Kw), None);
    }
}
