//! Verifies a signature over a digest with the key in a certificate.

use aws_lc_rs::{
    digest,
    signature::{self as lc, UnparsedPublicKey, VerificationAlgorithm},
};
use rsa::{Pss, RsaPublicKey, pkcs1::DecodeRsaPublicKey, traits::PublicKeyParts};
use serde::{Deserialize, Serialize};
use x509_cert_02::{
    der::{Encode, asn1::UintRef, oid::db::rfc5912 as oid},
    spki::{ObjectIdentifier, SubjectPublicKeyInfoOwned},
};

use super::Bytes;

const MIN_RSA_BITS: u32 = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Hash {
    #[serde(rename = "SHA-256")]
    Sha256,
    #[serde(rename = "SHA-384")]
    Sha384,
    #[serde(rename = "SHA-512")]
    Sha512,
    #[serde(rename = "SHA3-512")]
    Sha3_512,
}

impl Hash {
    fn algorithm(self) -> &'static digest::Algorithm {
        match self {
            Self::Sha256 => &digest::SHA256,
            Self::Sha384 => &digest::SHA384,
            Self::Sha512 => &digest::SHA512,
            Self::Sha3_512 => &digest::SHA3_512,
        }
    }

    pub fn of(self, message: &[u8]) -> Vec<u8> {
        digest::digest(self.algorithm(), message).as_ref().to_vec()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scheme {
    RsaPkcs1,
    /// MGF1 with the same hash, and a salt as long as the hash.
    RsaPss,
    /// `r` and then `s`, in equal halves.
    Ecdsa,
    EcdsaDer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Algorithm {
    pub scheme: Scheme,
    pub hash: Hash,
}

/// What a method hands over. None of it is believed yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signed {
    pub algorithm: Algorithm,
    pub signature: Bytes,
    /// DER.
    pub certificate: Bytes,
}

pub(super) fn is_rsa(key: &SubjectPublicKeyInfoOwned) -> bool {
    key.algorithm.oid == oid::RSA_ENCRYPTION
}

fn halves_as_der(signature: &[u8]) -> Option<Vec<u8>> {
    let (r, s) = signature.len().is_multiple_of(2).then(|| signature.split_at(signature.len() / 2))?;
    vec![UintRef::new(r).ok()?, UintRef::new(s).ok()?].to_der().ok()
}

/// AWS-LC has no PSS with SHA-3.
fn verify_pss_sha3(key: &[u8], digest: &[u8], signature: &[u8]) -> Option<()> {
    let key = RsaPublicKey::from_pkcs1_der(key).ok().filter(|key| key.n().bit_width() >= MIN_RSA_BITS)?;
    key.verify(Pss::<sha3::Sha3_512>::new(), digest, signature).ok()
}

impl Algorithm {
    /// As certificates and OCSP answers name it.
    pub(super) fn of_oid(id: ObjectIdentifier) -> Option<Self> {
        let (scheme, hash) = match id {
            oid::SHA_256_WITH_RSA_ENCRYPTION => (Scheme::RsaPkcs1, Hash::Sha256),
            oid::SHA_384_WITH_RSA_ENCRYPTION => (Scheme::RsaPkcs1, Hash::Sha384),
            oid::SHA_512_WITH_RSA_ENCRYPTION => (Scheme::RsaPkcs1, Hash::Sha512),
            oid::ECDSA_WITH_SHA_256 => (Scheme::EcdsaDer, Hash::Sha256),
            oid::ECDSA_WITH_SHA_384 => (Scheme::EcdsaDer, Hash::Sha384),
            oid::ECDSA_WITH_SHA_512 => (Scheme::EcdsaDer, Hash::Sha512),
            _ => return None,
        };
        Some(Self { scheme, hash })
    }

    /// `None` if the key is not of the scheme's kind.
    fn verifier(self, key: &SubjectPublicKeyInfoOwned) -> Option<&'static dyn VerificationAlgorithm> {
        let by_hash: [&'static dyn VerificationAlgorithm; 3] = match self.scheme {
            Scheme::RsaPkcs1 if is_rsa(key) => {
                [&lc::RSA_PKCS1_2048_8192_SHA256, &lc::RSA_PKCS1_2048_8192_SHA384, &lc::RSA_PKCS1_2048_8192_SHA512]
            }
            Scheme::RsaPss if is_rsa(key) => {
                [&lc::RSA_PSS_2048_8192_SHA256, &lc::RSA_PSS_2048_8192_SHA384, &lc::RSA_PSS_2048_8192_SHA512]
            }
            Scheme::Ecdsa | Scheme::EcdsaDer if key.algorithm.oid == oid::ID_EC_PUBLIC_KEY => {
                match key.algorithm.parameters.as_ref()?.decode_as::<ObjectIdentifier>().ok()? {
                    oid::SECP_256_R_1 => {
                        [&lc::ECDSA_P256_SHA256_ASN1, &lc::ECDSA_P256_SHA384_ASN1, &lc::ECDSA_P256_SHA512_ASN1]
                    }
                    oid::SECP_384_R_1 => {
                        [&lc::ECDSA_P384_SHA256_ASN1, &lc::ECDSA_P384_SHA384_ASN1, &lc::ECDSA_P384_SHA512_ASN1]
                    }
                    oid::SECP_521_R_1 => {
                        [&lc::ECDSA_P521_SHA256_ASN1, &lc::ECDSA_P521_SHA384_ASN1, &lc::ECDSA_P521_SHA512_ASN1]
                    }
                    _ => return None,
                }
            }
            _ => return None,
        };
        let mut verifiers = [Hash::Sha256, Hash::Sha384, Hash::Sha512].into_iter().zip(by_hash);
        verifiers.find(|(hash, _)| *hash == self.hash).map(|(_, verifier)| verifier)
    }

    fn verify(self, key: &SubjectPublicKeyInfoOwned, digest: &[u8], signature: &[u8]) -> Option<()> {
        let bits = key.subject_public_key.as_bytes()?;
        if is_rsa(key) && (self.scheme, self.hash) == (Scheme::RsaPss, Hash::Sha3_512) {
            return verify_pss_sha3(bits, digest, signature);
        }
        let signature = if self.scheme == Scheme::Ecdsa { halves_as_der(signature)? } else { signature.to_vec() };
        let digest = digest::Digest::import_less_safe(digest, self.hash.algorithm()).ok()?;
        UnparsedPublicKey::new(self.verifier(key)?, bits).verify_digest(&digest, &signature).ok()
    }

    /// The digest must be one that the caller worked out: anyone can make an ECDSA signature for some digest.
    pub(super) fn verifies(self, key: &SubjectPublicKeyInfoOwned, digest: &[u8], signature: &[u8]) -> bool {
        self.verify(key, digest, signature).is_some()
    }
}
