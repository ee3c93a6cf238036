//! Encrypts into a compact JWE, and parses and decrypts one.

use std::fmt;

use serde_json::{Map, Value};

use super::{
    Cipher, Error, KeyWrap, PrivateKey, Recipient,
    cipher::Content,
    compact,
    key_wrap::{self, Opener},
};

/// `cty` is `JWT` when the plaintext is a signed token (RFC 7519 §5.2).
pub fn encrypt(
    plaintext: &[u8],
    cty: Option<&str>,
    key_wrap: KeyWrap,
    cipher: Cipher,
    recipient: Recipient<'_>,
) -> Result<String, Error> {
    let kid = match recipient {
        Recipient::Key { kid, .. } => kid,
        Recipient::Secret(_) => None,
    };
    let members = [("alg", Some(key_wrap.as_str())), ("enc", Some(cipher.as_str())), ("cty", cty), ("kid", kid)];
    let mut header = members.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into()))).collect();
    let (content_key, encrypted_key) = key_wrap.send(cipher, recipient, &mut header)?;
    // RFC 7516 §5.1, step 14: the encoded header is authenticated with the content.
    let header = compact::encode(Value::Object(header).to_string());
    let Content { iv, ciphertext, tag } = cipher.seal(&content_key, header.as_bytes(), plaintext)?;
    Ok(format!("{header}.{}", [encrypted_key, iv, ciphertext, tag].map(compact::encode).join(".")))
}

/// A well-formed encrypted token. Anyone can encrypt to a public key, so decrypting one does not show who sent it.
#[derive(Clone)]
pub struct Jwe {
    key_wrap: KeyWrap,
    cipher: Cipher,
    header: Map<String, Value>,
    encoded_header: String,
    encrypted_key: Vec<u8>,
    content: Content,
}

impl Jwe {
    pub fn parse(token: &str) -> Result<Self, Error> {
        let [encoded_header, encrypted_key, iv, ciphertext, tag] = compact::split(token)?;
        let header = compact::header(encoded_header)?;
        // RFC 8725 §3.6: compression gives plaintext away, and a small token could expand without limit.
        if header.contains_key("zip") {
            return Err(Error::UnsupportedHeader("zip"));
        }
        Ok(Self {
            key_wrap: compact::text(&header, "alg").ok_or(Error::Malformed("it has no alg"))?.parse()?,
            cipher: compact::text(&header, "enc").ok_or(Error::Malformed("it has no enc"))?.parse()?,
            header,
            encoded_header: encoded_header.to_owned(),
            encrypted_key: compact::decode(encrypted_key)?,
            content: Content {
                iv: compact::decode(iv)?,
                ciphertext: compact::decode(ciphertext)?,
                tag: compact::decode(tag)?,
            },
        })
    }

    pub fn key_wrap(&self) -> KeyWrap {
        self.key_wrap
    }

    pub fn cipher(&self) -> Cipher {
        self.cipher
    }

    pub fn kid(&self) -> Option<&str> {
        compact::text(&self.header, "kid")
    }

    /// Every failure is [`Error::Decryption`].
    pub fn decrypt(&self, key: &PrivateKey) -> Result<Vec<u8>, Error> {
        self.open(Opener::Key(key)).ok_or(Error::Decryption)
    }

    /// Takes the client secret itself. Every failure is [`Error::Decryption`].
    pub fn decrypt_with_secret(&self, secret: &[u8]) -> Result<Vec<u8>, Error> {
        self.open(Opener::Secret(secret)).ok_or(Error::Decryption)
    }

    fn open(&self, opener: Opener<'_>) -> Option<Vec<u8>> {
        // RFC 7516 §11.5: a bad key is replaced by a random one, so that it fails at the same step as a bad tag.
        let decoy = key_wrap::random_key(self.cipher).ok()?;
        let received = self.key_wrap.receive(self.cipher, opener, &self.header, &self.encrypted_key);
        let content_key = received.ok().filter(|key| key.len() == self.cipher.key_bytes()).unwrap_or(decoy);
        self.cipher.open(&content_key, self.encoded_header.as_bytes(), &self.content).ok()
    }
}

impl fmt::Debug for Jwe {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Jwe({}, {})", self.key_wrap, self.cipher)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::jose::{KeyType, vectors};

    /// A recipient with a key of this type, or with the secret.
    type Holder = Option<KeyType>;

    fn holders() -> impl Iterator<Item = Holder> {
        vectors::KEY_TYPES.map(Some).into_iter().chain([None])
    }

    fn fits(key_wrap: KeyWrap, holder: Holder) -> bool {
        holder.map_or(key_wrap.is_symmetric(), |key_type| key_wrap.fits(key_type))
    }

    fn encrypt_for(holder: Holder, key_wrap: KeyWrap, cipher: Cipher) -> Result<String, Error> {
        let key = holder.map(vectors::key);
        let recipient = match &key {
            Some(key) => Recipient::Key { kid: Some("k"), key: key.public() },
            None => Recipient::Secret(vectors::SECRET),
        };
        encrypt(b"hello", Some("JWT"), key_wrap, cipher, recipient)
    }

    fn decrypt_as(holder: Holder, token: &str) -> Result<Vec<u8>, Error> {
        let jwe = Jwe::parse(token)?;
        match holder {
            Some(key_type) => jwe.decrypt(&vectors::key(key_type)),
            None => jwe.decrypt_with_secret(vectors::SECRET),
        }
    }

    #[test]
    fn every_combination_that_fits_decrypts_and_no_other_encrypts() {
        for (holder, key_wrap) in holders().flat_map(|holder| KeyWrap::ALL.map(|key_wrap| (holder, key_wrap))) {
            for cipher in Cipher::ALL {
                let outcome = encrypt_for(holder, key_wrap, cipher).and_then(|token| decrypt_as(holder, &token));
                let expected = fits(key_wrap, holder).then(|| b"hello".to_vec()).ok_or(Error::AlgorithmMismatch);
                assert_eq!(outcome, expected, "{holder:?} {key_wrap} {cipher}");
            }
        }
    }

    #[test]
    fn tokens_of_another_implementation_decrypt_for_their_recipient_only() {
        for vector in vectors::at("/jwe").as_array().unwrap() {
            let (recipient, token): (Holder, String) = serde_json::from_value(vector.clone()).unwrap();
            for holder in holders() {
                let expected = (holder == recipient).then(|| b"hello".to_vec()).ok_or(Error::Decryption);
                assert_eq!(decrypt_as(holder, &token), expected, "{holder:?} {token}");
            }
        }
    }

    #[test]
    fn the_header_names_the_algorithms_and_the_key() {
        let token = encrypt_for(Some(KeyType::Rsa), KeyWrap::RsaOaep256, Cipher::A256Gcm).unwrap();
        let jwe = Jwe::parse(&token).unwrap();
        assert_eq!((jwe.key_wrap(), jwe.cipher(), jwe.kid()), (KeyWrap::RsaOaep256, Cipher::A256Gcm, Some("k")));
        assert_eq!(
            Value::Object(jwe.header),
            json!({"alg": "RSA-OAEP-256", "enc": "A256GCM", "cty": "JWT", "kid": "k"})
        );
    }

    #[test]
    fn any_change_gives_the_same_error() {
        let changes: [fn(&mut Jwe); 10] = [
            |jwe| jwe.encoded_header = compact::encode(format!("{} ", json!(jwe.header))),
            |jwe| jwe.encrypted_key.push(0),
            |jwe| jwe.encrypted_key = vec![0; 8],
            |jwe| jwe.content.iv[0] ^= 1,
            |jwe| jwe.content.iv.clear(),
            |jwe| jwe.content.ciphertext[0] ^= 1,
            |jwe| jwe.content.ciphertext.clear(),
            |jwe| jwe.content.tag[0] ^= 1,
            |jwe| jwe.content.tag.truncate(8),
            |jwe| jwe.content.ciphertext.append(&mut jwe.content.tag),
        ];
        for key_wrap in KeyWrap::ALL {
            let holder = holders().find(|holder| fits(key_wrap, *holder)).unwrap();
            for cipher in [Cipher::A128Gcm, Cipher::A128CbcHs256] {
                for change in changes {
                    let mut jwe = Jwe::parse(&encrypt_for(holder, key_wrap, cipher).unwrap()).unwrap();
                    change(&mut jwe);
                    let Content { iv, ciphertext, tag } = jwe.content;
                    let rest = [jwe.encrypted_key, iv, ciphertext, tag].map(compact::encode).join(".");
                    assert_eq!(decrypt_as(holder, &format!("{}.{rest}", jwe.encoded_header)), Err(Error::Decryption));
                }
            }
        }
    }

    #[test]
    fn an_ephemeral_key_must_be_on_the_curve_of_the_recipient() {
        let key = vectors::key(KeyType::P256);
        let mut off_curve = vectors::jwk(KeyType::P256);
        off_curve["y"] = off_curve["x"].clone();
        for (epk, refusal) in [
            (off_curve, Error::InvalidKey("the point is not on the curve")),
            (vectors::jwk(KeyType::P384), Error::AlgorithmMismatch),
        ] {
            let header = Map::from_iter([("epk".to_owned(), epk)]);
            assert_eq!(KeyWrap::EcdhEs.receive(Cipher::A128Gcm, Opener::Key(&key), &header, &[]).err(), Some(refusal));
        }
    }

    #[test]
    fn an_empty_secret_is_no_key() {
        let outcome = encrypt(b"hello", None, KeyWrap::Dir, Cipher::A128Gcm, Recipient::Secret(b""));
        assert_eq!(outcome, Err(Error::ShortSecret { min_bytes: 1 }));
    }

    #[test]
    fn unsupported_headers_are_refused() {
        for (header, refusal) in [
            (json!({"alg": "dir", "enc": "A128GCM", "zip": "DEF"}), Error::UnsupportedHeader("zip")),
            (json!({"alg": "dir", "enc": "A128GCM", "crit": ["exp"]}), Error::UnsupportedHeader("crit")),
            (json!({"alg": "RSA1_5", "enc": "A128GCM"}), Error::UnsupportedAlgorithm),
            (json!({"alg": "dir"}), Error::Malformed("it has no enc")),
        ] {
            assert_eq!(Jwe::parse(&format!("{}....", compact::encode(header.to_string()))).err(), Some(refusal));
        }
    }
}
