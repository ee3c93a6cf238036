//! Generates or imports a private key, and keeps it parsed for signing and decrypting.

use std::{fmt, sync::Arc};

use aws_lc_rs::{
    agreement,
    encoding::AsDer,
    error::KeyRejected,
    rand::SystemRandom,
    rsa::{KeySize, OaepPrivateDecryptingKey, PrivateDecryptingKey, PublicKeyComponents},
    signature::{self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, KeyPair, RsaKeyPair},
};
use rsa::{
    pkcs1::{self, DecodeRsaPrivateKey},
    pkcs8::{EncodePrivateKey, PrivateKeyInfoRef},
};
use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use zeroize::Zeroizing;

use super::{
    Algorithm, Error, KeyType, PublicKey,
    public_key::{Curve, Material, P256, P384, P521},
};

const DAMAGED: Error = Error::InvalidKey("the private key is damaged");

static CURVES: [(&Curve, &EcdsaSigningAlgorithm); 3] = [
    (&P256, &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
    (&P384, &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
    (&P521, &signature::ECDSA_P521_SHA512_FIXED_SIGNING),
];

#[derive(Clone)]
pub struct PrivateKey(Arc<Inner>);

struct Inner {
    parsed: Parsed,
    public: PublicKey,
    pkcs8: Zeroizing<Vec<u8>>,
}

pub(super) enum Parsed {
    Rsa { signing: RsaKeyPair, decrypting: OaepPrivateDecryptingKey },
    Ec { signing: EcdsaKeyPair, agreeing: agreement::PrivateKey },
    Ed25519(Ed25519KeyPair),
}

impl PrivateKey {
    /// An RSA key has 2048 bits, and takes long enough to find that it should not be made on a request thread.
    pub fn generate(key_type: KeyType) -> Result<Self, Error> {
        let on_curve = |algorithm| Self::from_pkcs8(EcdsaKeyPair::generate(algorithm)?.to_pkcs8v1()?.as_ref());
        match key_type {
            KeyType::Rsa => Self::from_pkcs8(RsaKeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref()),
            KeyType::P256 => on_curve(&signature::ECDSA_P256_SHA256_FIXED_SIGNING),
            KeyType::P384 => on_curve(&signature::ECDSA_P384_SHA384_FIXED_SIGNING),
            KeyType::P521 => on_curve(&signature::ECDSA_P521_SHA512_FIXED_SIGNING),
            KeyType::Ed25519 => Self::from_pkcs8(Ed25519KeyPair::generate()?.to_pkcs8v1()?.as_ref()),
        }
    }

    pub fn from_pkcs8(der: &[u8]) -> Result<Self, Error> {
        let info = PrivateKeyInfoRef::try_from(der).map_err(|_| DAMAGED)?;
        let (parsed, public) = if info.algorithm.oid == pkcs1::ALGORITHM_OID {
            parse_rsa(der)?
        } else if let Ok(pair) = Ed25519KeyPair::from_pkcs8(der) {
            let x = pair.public_key().as_ref().to_vec();
            (Parsed::Ed25519(pair), PublicKey(Material::Ed25519 { x }))
        } else {
            let parsed = CURVES.iter().find_map(|(curve, algorithm)| parse_ec(curve, algorithm, der).ok());
            parsed.ok_or(Error::UnsupportedKey)?
        };
        Ok(Self(Arc::new(Inner { parsed, public, pkcs8: Zeroizing::new(der.to_vec()) })))
    }

    /// Takes the first private key in the text, as PKCS#8, PKCS#1 or SEC1. Certificates and the like are passed over.
    pub fn from_pem(pem: &str) -> Result<Self, Error> {
        // RFC 7468 §11, and the older form of RFC 1421 §4.6.1.1.
        if pem.contains("BEGIN ENCRYPTED PRIVATE KEY") || pem.contains("Proc-Type: 4,ENCRYPTED") {
            return Err(Error::EncryptedPem);
        }
        let der = PrivateKeyDer::from_pem_slice(pem.as_bytes()).map(Zeroizing::new);
        match &*der.map_err(|_| Error::InvalidKey("the text holds no private key in PEM"))? {
            PrivateKeyDer::Pkcs8(der) => Self::from_pkcs8(der.secret_pkcs8_der()),
            PrivateKeyDer::Pkcs1(der) => Self::from_pkcs1(der.secret_pkcs1_der()),
            PrivateKeyDer::Sec1(der) => Self::from_sec1(der.secret_sec1_der()),
            _ => Err(Error::UnsupportedKey),
        }
    }

    pub fn to_pkcs8(&self) -> &[u8] {
        &self.0.pkcs8
    }

    pub fn key_type(&self) -> KeyType {
        self.0.public.key_type()
    }

    pub fn public(&self) -> &PublicKey {
        &self.0.public
    }

    pub(super) fn parsed(&self) -> &Parsed {
        &self.0.parsed
    }

    pub(super) fn sign(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>, Error> {
        algorithm.check_key(self.key_type())?;
        match self.parsed() {
            Parsed::Rsa { signing, .. } => {
                let padding = match algorithm {
                    Algorithm::RS256 => &signature::RSA_PKCS1_SHA256,
                    Algorithm::RS384 => &signature::RSA_PKCS1_SHA384,
                    Algorithm::RS512 => &signature::RSA_PKCS1_SHA512,
                    Algorithm::PS256 => &signature::RSA_PSS_SHA256,
                    Algorithm::PS384 => &signature::RSA_PSS_SHA384,
                    Algorithm::PS512 => &signature::RSA_PSS_SHA512,
                    _ => return Err(Error::AlgorithmMismatch),
                };
                let mut signature = vec![0; signing.public_modulus_len()];
                signing.sign(padding, &SystemRandom::new(), message, &mut signature)?;
                Ok(signature)
            }
            Parsed::Ec { signing, .. } => Ok(signing.sign(&SystemRandom::new(), message)?.as_ref().to_vec()),
            Parsed::Ed25519(signing) => Ok(signing.try_sign(message)?.as_ref().to_vec()),
        }
    }

    fn from_pkcs1(der: &[u8]) -> Result<Self, Error> {
        let key = rsa::RsaPrivateKey::from_pkcs1_der(der).map_err(|_| rsa_refusal(RsaKeyPair::from_der(der).err()))?;
        Self::from_pkcs8(key.to_pkcs8_der().map_err(|_| DAMAGED)?.as_bytes())
    }

    fn from_sec1(der: &[u8]) -> Result<Self, Error> {
        let pair = CURVES.iter().find_map(|(_, algorithm)| EcdsaKeyPair::from_private_key_der(algorithm, der).ok());
        Self::from_pkcs8(pair.ok_or(Error::UnsupportedKey)?.to_pkcs8v1()?.as_ref())
    }
}

fn parse_rsa(der: &[u8]) -> Result<(Parsed, PublicKey), Error> {
    let signing = RsaKeyPair::from_pkcs8(der).map_err(|rejected| rsa_refusal(Some(rejected)))?;
    let decrypting = OaepPrivateDecryptingKey::new(PrivateDecryptingKey::from_pkcs8(der).map_err(|_| DAMAGED)?)?;
    let PublicKeyComponents::<Vec<u8>> { n, e } = signing.public_key().into();
    Ok((Parsed::Rsa { signing, decrypting }, PublicKey::rsa(&n, &e)?))
}

/// Tells a key of the wrong size from a damaged one, because the operator's remedy differs.
fn rsa_refusal(rejected: Option<KeyRejected>) -> Error {
    match rejected.map(|rejected| rejected.description_()) {
        Some("TooSmall" | "TooLarge") => Error::RsaKeySize,
        _ => DAMAGED,
    }
}

fn parse_ec(
    curve: &'static Curve,
    algorithm: &'static EcdsaSigningAlgorithm,
    der: &[u8],
) -> Result<(Parsed, PublicKey), Error> {
    let signing = EcdsaKeyPair::from_pkcs8(algorithm, der).map_err(|_| DAMAGED)?;
    let agreeing = agreement::PrivateKey::from_private_key_der(curve.agreement, der).map_err(|_| DAMAGED)?;
    let point = agreeing.compute_public_key()?.as_ref().to_vec();
    Ok((Parsed::Ec { signing, agreeing }, PublicKey(Material::Ec { curve, point })))
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "PrivateKey({:?}, {})", self.key_type(), self.public().thumbprint())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::jose::vectors;

    #[test]
    fn generated_keys_survive_storage() {
        for key_type in vectors::KEY_TYPES {
            let key = PrivateKey::generate(key_type).unwrap();
            assert_eq!(key.key_type(), key_type);
            assert_eq!(PrivateKey::from_pkcs8(key.to_pkcs8()).unwrap().public(), key.public());
        }
    }

    #[test]
    fn every_form_of_pem_gives_the_same_key() {
        let other_forms = [(KeyType::Rsa, "pkcs1"), (KeyType::P256, "sec1"), (KeyType::P521, "sec1")];
        for (key_type, form) in vectors::KEY_TYPES.map(|key_type| (key_type, "pkcs8")).into_iter().chain(other_forms) {
            let key = PrivateKey::from_pem(vectors::of_key(key_type, form)).unwrap();
            assert_eq!(key.public().thumbprint(), vectors::of_key(key_type, "thumbprint"));
        }
    }

    #[test]
    fn a_key_is_found_among_other_text() {
        let parameters = "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----";
        let pem = format!("Bag Attributes\n{parameters}\n{}\n", vectors::of_key(KeyType::P256, "sec1"));
        let key = PrivateKey::from_pem(&pem.replace('\n', "\r\n")).unwrap();
        assert_eq!(key.public(), vectors::key(KeyType::P256).public());
    }

    #[test]
    fn unusable_keys_are_refused_with_the_reason() {
        for (name, refusal) in [
            ("rsa1024-pkcs1", Error::RsaKeySize),
            ("rsa1024-pkcs8", Error::RsaKeySize),
            ("encrypted-pkcs8", Error::EncryptedPem),
            ("encrypted-sec1", Error::EncryptedPem),
            ("secp256k1", Error::UnsupportedKey),
            ("public", Error::InvalidKey("the text holds no private key in PEM")),
        ] {
            assert_eq!(
                PrivateKey::from_pem(vectors::text(&format!("/unusable/{name}"))).err(),
                Some(refusal),
                "{name}"
            );
        }
        assert_eq!(PrivateKey::from_pkcs8(&vectors::key(KeyType::Rsa).to_pkcs8()[..500]).err(), Some(DAMAGED));
    }

    #[test]
    fn debug_prints_no_secret() {
        let expected = format!("PrivateKey(P256, {})", vectors::of_key(KeyType::P256, "thumbprint"));
        assert_eq!(format!("{:?}", vectors::key(KeyType::P256)), expected);
    }
}
