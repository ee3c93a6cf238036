//! Lists the signature algorithms and the kinds of key that they need.

use aws_lc_rs::digest;
use serde::{Deserialize, Serialize};

use super::{Error, compact, names::named_algorithms};

named_algorithms! {
    /// A JWS `alg` (RFC 7518 §3.1, RFC 8037 §3.1). There is no `none`, so no setting can switch signatures off.
    Algorithm {
        RS256 = "RS256",
        RS384 = "RS384",
        RS512 = "RS512",
        PS256 = "PS256",
        PS384 = "PS384",
        PS512 = "PS512",
        ES256 = "ES256",
        ES384 = "ES384",
        ES512 = "ES512",
        EdDSA = "EdDSA",
        HS256 = "HS256",
        HS384 = "HS384",
        HS512 = "HS512",
    }
}

/// A kind of key pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum KeyType {
    Rsa,
    P256,
    P384,
    P521,
    Ed25519,
}

impl Algorithm {
    pub const fn is_symmetric(self) -> bool {
        self.key_type().is_none()
    }

    /// The kind of key that signs with this algorithm, or `None` if a shared secret does.
    pub const fn key_type(self) -> Option<KeyType> {
        match self {
            Self::RS256 | Self::RS384 | Self::RS512 | Self::PS256 | Self::PS384 | Self::PS512 => Some(KeyType::Rsa),
            Self::ES256 => Some(KeyType::P256),
            Self::ES384 => Some(KeyType::P384),
            Self::ES512 => Some(KeyType::P521),
            Self::EdDSA => Some(KeyType::Ed25519),
            Self::HS256 | Self::HS384 | Self::HS512 => None,
        }
    }

    /// OpenID Connect Core §3.3.2.11: `at_hash` and `c_hash` are the left half of the algorithm's own hash.
    pub fn half_hash(self, value: &str) -> String {
        let hash = self.digest(value.as_bytes());
        compact::encode(&hash.as_ref()[..self.hash().output_len() / 2])
    }

    pub fn digest(self, message: &[u8]) -> digest::Digest {
        digest::digest(self.hash(), message)
    }

    /// Reads the `alg` of someone else's token or key.
    pub(super) fn from_header(name: &str) -> Result<Self, Error> {
        match name {
            // RFC 8725 §3.2: an unsecured token proves nothing.
            "none" => Err(Error::Unsigned),
            // RFC 9864 §2.2: the fully specified name of EdDSA on the one curve that we support.
            "Ed25519" => Ok(Self::EdDSA),
            _ => name.parse(),
        }
    }

    pub(super) fn check_key(self, key_type: KeyType) -> Result<(), Error> {
        // RFC 8725 §3.1: the key decides which algorithms are possible, or a public key could serve as an HMAC secret.
        if self.key_type() == Some(key_type) { Ok(()) } else { Err(Error::AlgorithmMismatch) }
    }

    pub(super) fn check_secret(self, secret: &[u8]) -> Result<(), Error> {
        if !self.is_symmetric() {
            return Err(Error::AlgorithmMismatch);
        }
        let min_bytes = self.hash().output_len();
        // RFC 7518 §3.2: the key is at least as long as the hash.
        if secret.len() < min_bytes { Err(Error::ShortSecret { min_bytes }) } else { Ok(()) }
    }

    fn hash(self) -> &'static digest::Algorithm {
        match self {
            Self::RS256 | Self::PS256 | Self::ES256 | Self::HS256 => &digest::SHA256,
            Self::RS384 | Self::PS384 | Self::ES384 | Self::HS384 => &digest::SHA384,
            Self::RS512 | Self::PS512 | Self::ES512 | Self::HS512 | Self::EdDSA => &digest::SHA512,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_the_same_in_text_and_json() {
        for algorithm in Algorithm::ALL {
            assert_eq!(algorithm.to_string().parse(), Ok(algorithm));
            assert_eq!(serde_json::to_value(algorithm).unwrap(), algorithm.as_str());
        }
        for name in ["none", "None", "rs256", "Ed25519", ""] {
            assert_eq!(name.parse::<Algorithm>(), Err(Error::UnsupportedAlgorithm));
        }
    }

    #[test]
    fn half_hashes_use_the_hash_of_the_algorithm() {
        assert_eq!(Algorithm::RS256.half_hash("abc"), "ungWv48Bz-pBQUDeXa4iIw");
        assert_eq!(Algorithm::ES384.half_hash("abc"), "ywB1P0WjXou1oD1pmsZQBycsMqsO3tFj");
        assert_eq!(Algorithm::RS512.half_hash("abc"), "3a81oZNherrMQXNJriBBMRLm-k6JqX6iCp7u5ktV05o");
        assert_eq!(Algorithm::EdDSA.half_hash("abc"), "3a81oZNherrMQXNJriBBMRLm-k6JqX6iCp7u5ktV05o");
    }
}
