//! Encrypts and authenticates the content of a JWE.

use aws_lc_rs::{
    aead::{self, Aad, LessSafeKey, Nonce, UnboundKey},
    cipher::{self, DecryptionContext, EncryptionContext, PaddedBlockDecryptingKey, PaddedBlockEncryptingKey},
    constant_time,
    error::Unspecified,
    hmac, rand,
};

use super::names::named_algorithms;

const CBC_IV_BYTES: usize = 16;
const GCM_TAG_BYTES: usize = 16;

named_algorithms! {
    /// A JWE `enc` (RFC 7518 §5.1).
    Cipher {
        A128Gcm = "A128GCM",
        A192Gcm = "A192GCM",
        A256Gcm = "A256GCM",
        A128CbcHs256 = "A128CBC-HS256",
        A192CbcHs384 = "A192CBC-HS384",
        A256CbcHs512 = "A256CBC-HS512",
    }
}

#[derive(Clone)]
pub(super) struct Content {
    pub iv: Vec<u8>,
    pub ciphertext: Vec<u8>,
    pub tag: Vec<u8>,
}

enum Mode {
    Gcm(&'static aead::Algorithm),
    CbcHmac(&'static cipher::Algorithm, hmac::Algorithm),
}

impl Cipher {
    pub(super) fn key_bytes(self) -> usize {
        match self {
            Self::A128Gcm => 16,
            Self::A192Gcm => 24,
            Self::A256Gcm | Self::A128CbcHs256 => 32,
            Self::A192CbcHs384 => 48,
            Self::A256CbcHs512 => 64,
        }
    }

    pub(super) fn seal(self, key: &[u8], aad: &[u8], plaintext: &[u8]) -> Result<Content, Unspecified> {
        let mut ciphertext = plaintext.to_vec();
        match self.mode() {
            Mode::Gcm(aes) => {
                let iv = random::<{ aead::NONCE_LEN }>()?;
                let (key, nonce) = (LessSafeKey::new(UnboundKey::new(aes, key)?), Nonce::assume_unique_for_key(iv));
                let tag = key.seal_in_place_separate_tag(nonce, Aad::from(aad), &mut ciphertext)?;
                Ok(Content { iv: iv.to_vec(), ciphertext, tag: tag.as_ref().to_vec() })
            }
            Mode::CbcHmac(aes, hash) => {
                let (mac_key, aes_key) = key.split_at(key.len() / 2);
                let iv = random::<CBC_IV_BYTES>()?;
                PaddedBlockEncryptingKey::cbc_pkcs7(cipher::UnboundCipherKey::new(aes, aes_key)?)?
                    .less_safe_encrypt(&mut ciphertext, EncryptionContext::Iv128(iv.into()))?;
                let tag = cbc_tag(hash, mac_key, aad, &iv, &ciphertext);
                Ok(Content { iv: iv.to_vec(), ciphertext, tag })
            }
        }
    }

    pub(super) fn open(self, key: &[u8], aad: &[u8], content: &Content) -> Result<Vec<u8>, Unspecified> {
        let Content { iv, ciphertext, tag } = content;
        match self.mode() {
            // RFC 7518 §5.3: the IV has 96 bits and the tag 128.
            Mode::Gcm(_) if tag.len() != GCM_TAG_BYTES => Err(Unspecified),
            Mode::Gcm(aes) => {
                let nonce = Nonce::try_assume_unique_for_key(iv)?;
                let key = LessSafeKey::new(UnboundKey::new(aes, key)?);
                let mut buffer = [ciphertext.as_slice(), tag].concat();
                Ok(key.open_in_place(nonce, Aad::from(aad), &mut buffer)?.to_vec())
            }
            Mode::CbcHmac(aes, hash) => {
                let (mac_key, aes_key) = key.split_at(key.len() / 2);
                let iv = <[u8; CBC_IV_BYTES]>::try_from(iv.as_slice())?;
                // RFC 7518 §5.2.2.2: the tag is checked before anything is decrypted, so the padding is no oracle.
                constant_time::verify_slices_are_equal(&cbc_tag(hash, mac_key, aad, &iv, ciphertext), tag)?;
                let key = PaddedBlockDecryptingKey::cbc_pkcs7(cipher::UnboundCipherKey::new(aes, aes_key)?)?;
                Ok(key.decrypt(&mut ciphertext.clone(), DecryptionContext::Iv128(iv.into()))?.to_vec())
            }
        }
    }

    fn mode(self) -> Mode {
        match self {
            Self::A128Gcm => Mode::Gcm(&aead::AES_128_GCM),
            Self::A192Gcm => Mode::Gcm(&aead::AES_192_GCM),
            Self::A256Gcm => Mode::Gcm(&aead::AES_256_GCM),
            Self::A128CbcHs256 => Mode::CbcHmac(&cipher::AES_128, hmac::HMAC_SHA256),
            Self::A192CbcHs384 => Mode::CbcHmac(&cipher::AES_192, hmac::HMAC_SHA384),
            Self::A256CbcHs512 => Mode::CbcHmac(&cipher::AES_256, hmac::HMAC_SHA512),
        }
    }
}

fn random<const BYTES: usize>() -> Result<[u8; BYTES], Unspecified> {
    let mut bytes = [0; BYTES];
    rand::fill(&mut bytes).map(|()| bytes)
}

/// RFC 7518 §5.2.2.1: the first half of an HMAC over the AAD, the IV, the ciphertext and the AAD's length in bits.
fn cbc_tag(hash: hmac::Algorithm, key: &[u8], aad: &[u8], iv: &[u8], ciphertext: &[u8]) -> Vec<u8> {
    let aad_bits = (aad.len() as u64 * 8).to_be_bytes();
    let mac = hmac::sign(&hmac::Key::new(hash, key), &[aad, iv, ciphertext, &aad_bits].concat());
    mac.as_ref()[..mac.as_ref().len() / 2].to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn content_without_padding_is_refused_even_with_a_good_tag() {
        // Anyone who has the recipient's public key can choose the content key, and so can make a good tag.
        let (key, iv) = ([7; 32], vec![0; CBC_IV_BYTES]);
        for ciphertext in [vec![], vec![0; 15], vec![0; 16]] {
            let tag = cbc_tag(hmac::HMAC_SHA256, &key[..16], b"aad", &iv, &ciphertext);
            let content = Content { iv: iv.clone(), ciphertext, tag };
            assert_eq!(Cipher::A128CbcHs256.open(&key, b"aad", &content), Err(Unspecified));
        }
    }

    #[test]
    fn empty_content_survives() {
        for cipher in Cipher::ALL {
            let key = vec![7; cipher.key_bytes()];
            assert_eq!(cipher.open(&key, b"aad", &cipher.seal(&key, b"aad", b"").unwrap()), Ok(vec![]));
        }
    }
}
