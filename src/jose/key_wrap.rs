//! Gets the content key of a JWE to its recipient: encrypted, wrapped, agreed or derived from a secret.

use aes_kw::{KeyInit, KwAes128, KwAes192, KwAes256};
use aws_lc_rs::{
    agreement, digest,
    kdf::{self, SskdfDigestAlgorithmId},
    rand,
    rsa::{self, OaepAlgorithm, OaepPublicEncryptingKey, PublicKeyComponents},
};
use serde_json::{Map, Value};
use zeroize::Zeroizing;

use super::{
    Cipher, Error, KeyType, PrivateKey, PublicKey, compact, names::named_algorithms, private_key::Parsed,
    public_key::Material,
};

named_algorithms! {
    /// A JWE `alg` (RFC 7518 §4.1). There is no RSA1_5, whose padding is an oracle (RFC 8725 §3.2).
    KeyWrap {
        RsaOaep = "RSA-OAEP",
        RsaOaep256 = "RSA-OAEP-256",
        EcdhEs = "ECDH-ES",
        EcdhEsA128Kw = "ECDH-ES+A128KW",
        EcdhEsA192Kw = "ECDH-ES+A192KW",
        EcdhEsA256Kw = "ECDH-ES+A256KW",
        A128Kw = "A128KW",
        A192Kw = "A192KW",
        A256Kw = "A256KW",
        Dir = "dir",
    }
}

/// Who can decrypt a token.
#[derive(Clone, Copy)]
pub enum Recipient<'a> {
    Key {
        kid: Option<&'a str>,
        key: &'a PublicKey,
    },
    /// A client secret, from which the key is derived.
    Secret(&'a [u8]),
}

/// What a recipient decrypts with.
#[derive(Clone, Copy)]
pub(super) enum Opener<'a> {
    Key(&'a PrivateKey),
    Secret(&'a [u8]),
}

type Key = Zeroizing<Vec<u8>>;
type Header = Map<String, Value>;

impl KeyWrap {
    pub const fn is_symmetric(self) -> bool {
        matches!(self, Self::A128Kw | Self::A192Kw | Self::A256Kw | Self::Dir)
    }

    /// Whether a key of this type can be the recipient.
    pub fn fits(self, key_type: KeyType) -> bool {
        match key_type {
            KeyType::Rsa => self.oaep().is_ok(),
            KeyType::P256 | KeyType::P384 | KeyType::P521 => self.is_agreement(),
            KeyType::Ed25519 => false,
        }
    }

    pub(super) const fn is_agreement(self) -> bool {
        matches!(self, Self::EcdhEs | Self::EcdhEsA128Kw | Self::EcdhEsA192Kw | Self::EcdhEsA256Kw)
    }

    /// Makes a content key and its encrypted form, and adds to the header what the recipient needs to recover it.
    pub(super) fn send(self, cipher: Cipher, to: Recipient<'_>, header: &mut Header) -> Result<(Key, Vec<u8>), Error> {
        let shared = match to {
            Recipient::Secret(secret) => self.derive_from_secret(cipher, secret)?,
            Recipient::Key { key, .. } => match &key.0 {
                Material::Rsa { n, e } => return send_by_rsa(self.oaep()?, PublicKeyComponents { n, e }, cipher),
                &Material::Ec { curve, .. } => {
                    // RFC 7518 §4.6: every message has an ephemeral key of its own.
                    let ephemeral = agreement::PrivateKey::generate(curve.agreement)?;
                    let point = ephemeral.compute_public_key()?.as_ref().to_vec();
                    header.insert("epk".into(), PublicKey(Material::Ec { curve, point }).to_jwk().into());
                    self.agree(cipher, &ephemeral, key, header)?
                }
                Material::Ed25519 { .. } => return Err(Error::AlgorithmMismatch),
            },
        };
        if self.wrapping_key_bytes().is_none() {
            return Ok((shared, Vec::new()));
        }
        let content_key = random_key(cipher)?;
        let wrapped = aes_wrap(&shared, &content_key)?;
        Ok((content_key, wrapped))
    }

    /// Recovers the content key. The caller must not let anyone see whether or why this failed.
    pub(super) fn receive(self, cipher: Cipher, by: Opener<'_>, header: &Header, sent: &[u8]) -> Result<Key, Error> {
        let shared = match by {
            Opener::Secret(secret) => self.derive_from_secret(cipher, secret)?,
            Opener::Key(key) => match key.parsed() {
                Parsed::Rsa { decrypting, .. } => {
                    let mut buffer = zeroed(decrypting.min_output_size());
                    return Ok(Key::new(decrypting.decrypt(self.oaep()?, sent, &mut buffer, None)?.to_vec()));
                }
                Parsed::Ec { agreeing, .. } => {
                    let ephemeral = PublicKey::from_jwk(header.get("epk").ok_or(Error::Decryption)?)?;
                    self.agree(cipher, agreeing, &ephemeral, header)?
                }
                Parsed::Ed25519(_) => return Err(Error::AlgorithmMismatch),
            },
        };
        match self.wrapping_key_bytes() {
            Some(_) => aes_unwrap(&shared, sent, cipher),
            // RFC 7516 §5.2, step 10: when the shared key is the content key, no key is sent.
            None if sent.is_empty() => Ok(shared),
            None => Err(Error::Decryption),
        }
    }

    /// OpenID Connect Core §10.2: the left bits of the shortest SHA-2 hash of the client secret that has enough.
    fn derive_from_secret(self, cipher: Cipher, secret: &[u8]) -> Result<Key, Error> {
        if !self.is_symmetric() {
            return Err(Error::AlgorithmMismatch);
        }
        // Everyone knows the hash of nothing.
        if secret.is_empty() {
            return Err(Error::ShortSecret { min_bytes: 1 });
        }
        let key_bytes = self.wrapping_key_bytes().unwrap_or(cipher.key_bytes());
        let hash = match key_bytes {
            ..=32 => &digest::SHA256,
            33..=48 => &digest::SHA384,
            _ => &digest::SHA512,
        };
        Ok(Key::new(digest::digest(hash, secret).as_ref()[..key_bytes].to_vec()))
    }

    fn agree(
        self,
        cipher: Cipher,
        ours: &agreement::PrivateKey,
        theirs: &PublicKey,
        header: &Header,
    ) -> Result<Key, Error> {
        let theirs = match &theirs.0 {
            Material::Ec { curve, point } if self.is_agreement() && curve.agreement == ours.algorithm() => {
                agreement::UnparsedPublicKey::new(curve.agreement, point)
            }
            _ => return Err(Error::AlgorithmMismatch),
        };
        // RFC 7518 §4.6.2: the Concat KDF binds the key to its purpose, both parties and its length.
        let (purpose, key_bytes) = match self.wrapping_key_bytes() {
            Some(key_bytes) => (self.as_str(), key_bytes),
            None => (cipher.as_str(), cipher.key_bytes()),
        };
        let party = |name| compact::decode(compact::text(header, name).unwrap_or_default());
        let mut info = Vec::new();
        for field in [purpose.as_bytes(), &party("apu")?, &party("apv")?] {
            info.extend((field.len() as u32).to_be_bytes());
            info.extend(field);
        }
        info.extend((key_bytes as u32 * 8).to_be_bytes());

        let sha256 = kdf::get_sskdf_digest_algorithm(SskdfDigestAlgorithmId::Sha256).ok_or(Error::Crypto)?;
        let mut key = zeroed(key_bytes);
        agreement::agree(ours, theirs, Error::Crypto, |secret| {
            Ok(kdf::sskdf_digest(sha256, secret, &info, &mut key)?)
        })?;
        Ok(key)
    }

    fn oaep(self) -> Result<&'static OaepAlgorithm, Error> {
        match self {
            Self::RsaOaep => Ok(&rsa::OAEP_SHA1_MGF1SHA1),
            Self::RsaOaep256 => Ok(&rsa::OAEP_SHA256_MGF1SHA256),
            _ => Err(Error::AlgorithmMismatch),
        }
    }

    fn wrapping_key_bytes(self) -> Option<usize> {
        match self {
            Self::A128Kw | Self::EcdhEsA128Kw => Some(16),
            Self::A192Kw | Self::EcdhEsA192Kw => Some(24),
            Self::A256Kw | Self::EcdhEsA256Kw => Some(32),
            Self::RsaOaep | Self::RsaOaep256 | Self::EcdhEs | Self::Dir => None,
        }
    }
}

pub(super) fn random_key(cipher: Cipher) -> Result<Key, Error> {
    let mut key = zeroed(cipher.key_bytes());
    rand::fill(&mut key)?;
    Ok(key)
}

fn zeroed(bytes: usize) -> Key {
    Key::new(vec![0; bytes])
}

fn send_by_rsa(
    padding: &'static OaepAlgorithm,
    key: PublicKeyComponents<&Vec<u8>>,
    cipher: Cipher,
) -> Result<(Key, Vec<u8>), Error> {
    let key = OaepPublicEncryptingKey::new(key.try_into()?)?;
    let content_key = random_key(cipher)?;
    let encrypted = key.encrypt(padding, &content_key, &mut vec![0; key.ciphertext_size()], None)?.to_vec();
    Ok((content_key, encrypted))
}

/// RFC 3394 §2.2.1. aws-lc-rs has no 192-bit key wrap, so all three sizes come from `aes-kw`.
fn aes_wrap(wrapping_key: &[u8], key: &[u8]) -> Result<Vec<u8>, Error> {
    let mut wrapped = vec![0; key.len() + aes_kw::IV_LEN];
    let outcome = match wrapping_key.len() {
        16 => KwAes128::new_from_slice(wrapping_key).map(|aes| aes.wrap_key(key, &mut wrapped).is_ok()),
        24 => KwAes192::new_from_slice(wrapping_key).map(|aes| aes.wrap_key(key, &mut wrapped).is_ok()),
        _ => KwAes256::new_from_slice(wrapping_key).map(|aes| aes.wrap_key(key, &mut wrapped).is_ok()),
    };
    if outcome == Ok(true) { Ok(wrapped) } else { Err(Error::Crypto) }
}

/// RFC 3394 §2.2.2.
fn aes_unwrap(wrapping_key: &[u8], wrapped: &[u8], cipher: Cipher) -> Result<Key, Error> {
    let mut key = zeroed(cipher.key_bytes());
    // A shorter key would unwrap too, and leave the rest of the buffer zero.
    if wrapped.len() != key.len() + aes_kw::IV_LEN {
        return Err(Error::Decryption);
    }
    let outcome = match wrapping_key.len() {
        16 => KwAes128::new_from_slice(wrapping_key).map(|aes| aes.unwrap_key(wrapped, &mut key).is_ok()),
        24 => KwAes192::new_from_slice(wrapping_key).map(|aes| aes.unwrap_key(wrapped, &mut key).is_ok()),
        _ => KwAes256::new_from_slice(wrapping_key).map(|aes| aes.unwrap_key(wrapped, &mut key).is_ok()),
    };
    if outcome == Ok(true) { Ok(key) } else { Err(Error::Decryption) }
}
