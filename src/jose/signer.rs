//! Signs claims into a compact JWS.

use std::{fmt, sync::Arc};

use serde::Serialize;

use super::{Algorithm, Error, PrivateKey, compact, provider::SigningKey};

#[derive(Clone)]
pub struct Signer {
    key: Arc<SigningKey>,
    kid: Option<Arc<str>>,
}

#[derive(Serialize)]
struct Header<'a> {
    alg: Algorithm,
    typ: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    kid: Option<&'a str>,
}

/// The first two parts of a token, which its signature covers (RFC 7515 §2).
pub struct SigningInput(String);

impl SigningInput {
    pub fn new(alg: Algorithm, typ: &str, kid: Option<&str>, claims: &impl Serialize) -> Result<Self, Error> {
        let header = serde_json::to_vec(&Header { alg, typ, kid }).map_err(|_| Error::Claims)?;
        // RFC 7519 §7.1: the claims are a JSON object.
        let payload = serde_json::to_vec(claims).ok().filter(|json| json.starts_with(b"{")).ok_or(Error::Claims)?;
        Ok(Self([compact::encode(header), compact::encode(payload)].join(".")))
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    /// The whole token.
    pub fn with_signature(self, signature: &[u8]) -> String {
        [self.0, compact::encode(signature)].join(".")
    }
}

impl Signer {
    pub fn new(key: &PrivateKey, algorithm: Algorithm, kid: &str) -> Result<Self, Error> {
        Ok(Self { key: Arc::new(SigningKey::private(key, algorithm)?), kid: Some(kid.into()) })
    }

    /// OpenID Connect Core §10.1: the bytes of the client secret are the key.
    pub fn from_secret(secret: &[u8], algorithm: Algorithm) -> Result<Self, Error> {
        Ok(Self { key: Arc::new(SigningKey::secret(secret, algorithm)?), kid: None })
    }

    pub fn algorithm(&self) -> Algorithm {
        self.key.algorithm()
    }

    pub fn sign(&self, typ: &str, claims: &impl Serialize) -> Result<String, Error> {
        let SigningInput(message) = SigningInput::new(self.algorithm(), typ, self.kid.as_deref(), claims)?;
        let signature = self.key.sign(message.as_bytes())?;
        Ok([message, signature].join("."))
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Signer").field("algorithm", &self.algorithm()).field("kid", &self.kid).finish()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::jose::{Jws, KeyType, vectors};

    #[test]
    fn deterministic_tokens_match_another_implementation() {
        for algorithm in [Algorithm::RS256, Algorithm::EdDSA, Algorithm::HS256, Algorithm::HS512] {
            let token = vectors::signer(algorithm).sign("JWT", &json!({"sub": "alice"})).unwrap();
            assert_eq!(token, vectors::text(&format!("/jws/{algorithm}")));
        }
    }

    #[test]
    fn every_algorithm_verifies_what_it_signs() {
        for algorithm in Algorithm::ALL {
            let token = vectors::signer(algorithm).sign("at+jwt", &json!({})).unwrap();
            let jws = Jws::parse(&token).unwrap();
            assert_eq!((jws.algorithm(), jws.typ(), vectors::verify(&jws)), (algorithm, Some("at+jwt"), Ok(())));
        }
    }

    #[test]
    fn the_key_must_fit_the_algorithm() {
        let key = vectors::key(KeyType::P256);
        for algorithm in Algorithm::ALL.into_iter().filter(|algorithm| *algorithm != Algorithm::ES256) {
            assert_eq!(Signer::new(&key, algorithm, "k").err(), Some(Error::AlgorithmMismatch));
        }
        assert_eq!(Signer::from_secret(vectors::SECRET, Algorithm::RS256).err(), Some(Error::AlgorithmMismatch));
    }

    #[test]
    fn a_secret_is_at_least_as_long_as_the_hash() {
        for (algorithm, min_bytes) in [(Algorithm::HS256, 32), (Algorithm::HS384, 48), (Algorithm::HS512, 64)] {
            let refusal = |bytes: usize| Signer::from_secret(&vectors::SECRET[..bytes], algorithm).err();
            assert_eq!((refusal(min_bytes - 1), refusal(min_bytes)), (Some(Error::ShortSecret { min_bytes }), None));
        }
    }

    #[test]
    fn claims_are_an_object() {
        assert_eq!(vectors::signer(Algorithm::HS256).sign("JWT", &["a"]), Err(Error::Claims));
    }

    #[test]
    fn signers_and_keys_can_be_shared_between_threads() {
        fn shared<T: Clone + Send + Sync>() {}
        shared::<(Signer, PrivateKey)>();
    }
}
