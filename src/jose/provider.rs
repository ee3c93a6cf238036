//! Has `jsonwebtoken` sign and verify, lending it private keys that are already parsed.
//!
//! Its stock provider parses the private key for every signature, which more than doubles the cost. A provider is a
//! set of plain functions that see only a key's bytes, so the parsed key reaches ours through a thread-local that is
//! set for the length of one call. The bytes are real too: if other code in the process chose a provider first,
//! signing is slower but still right.

use std::{cell::Cell, sync::LazyLock};

use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED, UnparsedPublicKey};
use jsonwebtoken::{
    DecodingKey, EncodingKey,
    crypto::{self, CryptoProvider, JwtSigner, aws_lc::DEFAULT_PROVIDER},
    signature,
};
use rsa::pkcs8::PrivateKeyInfoRef;

use super::{Algorithm, Error, KeyType, PrivateKey, PublicKey, compact, public_key::Material};

static PROVIDER: LazyLock<CryptoProvider> =
    LazyLock::new(|| CryptoProvider { signer_factory: lent_or_stock_signer, ..DEFAULT_PROVIDER.clone() });

thread_local! {
    static LENT: Cell<Option<(PrivateKey, Algorithm)>> = const { Cell::new(None) };
}

/// A key together with the one algorithm that it signs with.
pub(super) struct SigningKey {
    algorithm: Algorithm,
    bytes: EncodingKey,
    parsed: Option<PrivateKey>,
}

impl SigningKey {
    pub fn private(key: &PrivateKey, algorithm: Algorithm) -> Result<Self, Error> {
        algorithm.check_key(key.key_type())?;
        let bytes = match key.key_type() {
            KeyType::Rsa => {
                let info = PrivateKeyInfoRef::try_from(key.to_pkcs8()).map_err(|_| Error::Crypto)?;
                EncodingKey::from_rsa_der(info.private_key.as_bytes())
            }
            KeyType::P256 | KeyType::P384 | KeyType::P521 => EncodingKey::from_ec_der(key.to_pkcs8()),
            KeyType::Ed25519 => EncodingKey::from_ed_der(key.to_pkcs8()),
        };
        Ok(Self { algorithm, bytes, parsed: Some(key.clone()) })
    }

    pub fn secret(secret: &[u8], algorithm: Algorithm) -> Result<Self, Error> {
        algorithm.check_secret(secret)?;
        Ok(Self { algorithm, bytes: EncodingKey::from_secret(secret).map_err(|_| Error::Crypto)?, parsed: None })
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The signature in base64url.
    pub fn sign(&self, message: &[u8]) -> Result<String, Error> {
        // `jsonwebtoken` has no ES512.
        if let (Algorithm::ES512, Some(key)) = (self.algorithm, &self.parsed) {
            return key.sign(self.algorithm, message).map(compact::encode);
        }
        let named = prepare(self.algorithm)?;
        LENT.set(self.parsed.clone().map(|key| (key, self.algorithm)));
        let signature = crypto::sign(message, &self.bytes, named);
        LENT.set(None);
        signature.map_err(|_| Error::Crypto)
    }
}

pub(super) fn verify(key: &PublicKey, algorithm: Algorithm, message: &[u8], signature: &str) -> Result<(), Error> {
    algorithm.check_key(key.key_type())?;
    let key = match &key.0 {
        Material::Ec { point, .. } if algorithm == Algorithm::ES512 => {
            let key = UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, point);
            return key.verify(message, &compact::decode(signature)?).map_err(|_| Error::BadSignature);
        }
        Material::Ec { point, .. } => DecodingKey::from_ec_der(point),
        Material::Rsa { n, e } => DecodingKey::from_rsa_raw_components(n, e),
        Material::Ed25519 { x } => DecodingKey::from_ed_der(x),
    };
    check(&key, algorithm, message, signature)
}

pub(super) fn verify_mac(secret: &[u8], algorithm: Algorithm, message: &[u8], mac: &str) -> Result<(), Error> {
    algorithm.check_secret(secret)?;
    check(&DecodingKey::from_secret(secret).map_err(|_| Error::Crypto)?, algorithm, message, mac)
}

fn check(key: &DecodingKey, algorithm: Algorithm, message: &[u8], signature: &str) -> Result<(), Error> {
    match crypto::verify(signature, message, key, prepare(algorithm)?) {
        Ok(true) => Ok(()),
        Ok(false) | Err(_) => Err(Error::BadSignature),
    }
}

/// Installs our provider, since the first use of `jsonwebtoken` fixes it for good, and translates the algorithm.
fn prepare(algorithm: Algorithm) -> Result<jsonwebtoken::Algorithm, Error> {
    // This fails on every call but the first, which does no harm.
    let _ = PROVIDER.install_default();
    algorithm.as_str().parse().map_err(|_| Error::UnsupportedAlgorithm)
}

fn lent_or_stock_signer(
    named: &jsonwebtoken::Algorithm,
    bytes: &EncodingKey,
) -> jsonwebtoken::errors::Result<Box<dyn JwtSigner>> {
    match LENT.take() {
        Some((key, algorithm)) => Ok(Box::new(LentSigner { key, algorithm, named: *named })),
        None => (DEFAULT_PROVIDER.signer_factory)(named, bytes),
    }
}

struct LentSigner {
    key: PrivateKey,
    algorithm: Algorithm,
    named: jsonwebtoken::Algorithm,
}

impl signature::Signer<Vec<u8>> for LentSigner {
    fn try_sign(&self, message: &[u8]) -> Result<Vec<u8>, signature::Error> {
        self.key.sign(self.algorithm, message).map_err(|_| signature::Error::new())
    }
}

impl JwtSigner for LentSigner {
    fn algorithm(&self) -> jsonwebtoken::Algorithm {
        self.named
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::jose::vectors;

    #[test]
    fn signing_does_not_parse_the_key_again() {
        let mut key = SigningKey::private(&vectors::key(KeyType::Rsa), Algorithm::RS256).unwrap();
        let expected = key.sign(b"message").unwrap();
        key.bytes = EncodingKey::from_rsa_der(b"not a key");
        assert_eq!(key.sign(b"message"), Ok(expected));
    }

    #[test]
    fn the_stock_provider_can_use_the_same_bytes() {
        for algorithm in [Algorithm::PS256, Algorithm::ES384, Algorithm::EdDSA] {
            let private = vectors::key(algorithm.key_type().unwrap());
            let key = SigningKey { parsed: None, ..SigningKey::private(&private, algorithm).unwrap() };
            assert_eq!(verify(private.public(), algorithm, b"message", &key.sign(b"message").unwrap()), Ok(()));
        }
    }
}
