//! Checks a public key, and reads and writes it as a JWK.

use std::ops::RangeInclusive;

use aws_lc_rs::{agreement, digest, rsa::PublicKeyComponents};
use serde_json::{Map, Value};
use x509_cert::der::{Encode, asn1::UintRef};

use super::{Error, KeyType, compact};

/// RFC 7518 §3.3 and §4.3 set the lower bound. The upper one limits the work that a stranger's key can cause.
const RSA_BITS: RangeInclusive<usize> = 2048..=8192;
/// RFC 7518 §6.2.2, §6.3.2 and §6.4.1; RFC 9964 for `priv`.
const PRIVATE_MEMBERS: [&str; 9] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k", "priv"];
const ED25519_BYTES: usize = 32;
/// SEC 1 §2.3.3: the first byte of a point that is followed by both coordinates.
const UNCOMPRESSED: u8 = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey(pub(super) Material);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Material {
    /// Big-endian, with no leading zeros.
    Rsa {
        n: Vec<u8>,
        e: Vec<u8>,
    },
    /// An uncompressed point.
    Ec {
        curve: &'static Curve,
        point: Vec<u8>,
    },
    Ed25519 {
        x: Vec<u8>,
    },
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Curve {
    key_type: KeyType,
    name: &'static str,
    coordinate_bytes: usize,
    pub agreement: &'static agreement::Algorithm,
}

pub(super) static P256: Curve =
    Curve { key_type: KeyType::P256, name: "P-256", coordinate_bytes: 32, agreement: &agreement::ECDH_P256 };
pub(super) static P384: Curve =
    Curve { key_type: KeyType::P384, name: "P-384", coordinate_bytes: 48, agreement: &agreement::ECDH_P384 };
pub(super) static P521: Curve =
    Curve { key_type: KeyType::P521, name: "P-521", coordinate_bytes: 66, agreement: &agreement::ECDH_P521 };

impl PublicKey {
    /// Reads the key itself. `kid`, `use`, `alg` and `key_ops` are the business of a [`KeySet`](super::KeySet).
    ///
    /// Only the length of an Ed25519 key is checked here. If it is no point, it verifies no signature.
    pub fn from_jwk(jwk: &Value) -> Result<Self, Error> {
        let jwk = jwk.as_object().ok_or(Error::InvalidKey("it is not a JSON object"))?;
        let kty = compact::text(jwk, "kty");
        if kty == Some("oct") || PRIVATE_MEMBERS.iter().any(|name| jwk.contains_key(*name)) {
            return Err(Error::NotPublic);
        }
        let member = |name| {
            let bytes = compact::text(jwk, name).and_then(|text| compact::decode(text).ok());
            bytes.ok_or(Error::InvalidKey("a member is missing or is not base64url"))
        };
        match (kty, compact::text(jwk, "crv")) {
            (Some("RSA"), _) => Self::rsa(&member("n")?, &member("e")?),
            (Some("EC"), Some(name)) => {
                let curve = [&P256, &P384, &P521].into_iter().find(|curve| curve.name == name);
                Self::ec(curve.ok_or(Error::UnsupportedKey)?, &member("x")?, &member("y")?)
            }
            (Some("OKP"), Some("Ed25519")) => Self::ed25519(member("x")?),
            _ => Err(Error::UnsupportedKey),
        }
    }

    /// `kty` and the members of the key, in the order of their names.
    pub fn to_jwk(&self) -> Map<String, Value> {
        let members: Vec<(&str, String)> = match &self.0 {
            Material::Rsa { n, e } => vec![("e", compact::encode(e)), ("kty", "RSA".into()), ("n", compact::encode(n))],
            Material::Ec { curve, point } => {
                let (x, y) = point[1..].split_at(curve.coordinate_bytes);
                let (x, y) = (compact::encode(x), compact::encode(y));
                vec![("crv", curve.name.into()), ("kty", "EC".into()), ("x", x), ("y", y)]
            }
            Material::Ed25519 { x } => {
                vec![("crv", "Ed25519".into()), ("kty", "OKP".into()), ("x", compact::encode(x))]
            }
        };
        members.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
    }

    /// RFC 8017 §A.1.1, in DER. `None` unless it is an RSA key.
    pub fn to_pkcs1(&self) -> Option<Vec<u8>> {
        let Material::Rsa { n, e } = &self.0 else { return None };
        vec![UintRef::new(n).ok()?, UintRef::new(e).ok()?].to_der().ok()
    }

    /// RFC 7638 §3: SHA-256 of the required members, sorted by name, with no white space.
    pub fn thumbprint(&self) -> String {
        compact::encode(digest::digest(&digest::SHA256, Value::Object(self.to_jwk()).to_string().as_bytes()))
    }

    pub fn key_type(&self) -> KeyType {
        match &self.0 {
            Material::Rsa { .. } => KeyType::Rsa,
            Material::Ec { curve, .. } => curve.key_type,
            Material::Ed25519 { .. } => KeyType::Ed25519,
        }
    }

    pub(super) fn rsa(n: &[u8], e: &[u8]) -> Result<Self, Error> {
        // RFC 7518 §6.3.1.1: some libraries put a zero in front. It is dropped, so that a key has one thumbprint.
        let [n, e] = [n, e].map(|number| number.iter().copied().skip_while(|byte| *byte == 0).collect::<Vec<_>>());
        let bits = n.first().map_or(0, |first| n.len() * 8 - first.leading_zeros() as usize);
        if !RSA_BITS.contains(&bits) {
            return Err(Error::RsaKeySize);
        }
        // RFC 8017 §3.1: both numbers are odd, and the exponent is at least 3. A long one only makes work.
        let is_odd = |number: &[u8]| number.last().is_some_and(|last| last % 2 == 1);
        let is_sound = is_odd(&n) && is_odd(&e) && e != [1] && e.len() <= 4;
        let params = &aws_lc_rs::signature::RSA_PKCS1_2048_8192_SHA256;
        if !is_sound || (PublicKeyComponents { n: &n, e: &e }).to_parsed_public_key(params).is_err() {
            return Err(Error::InvalidKey("the RSA modulus or exponent is not usable"));
        }
        Ok(Self(Material::Rsa { n, e }))
    }

    fn ec(curve: &'static Curve, x: &[u8], y: &[u8]) -> Result<Self, Error> {
        // RFC 7518 §6.2.1.2: a coordinate has the full size of the curve.
        if x.len() != curve.coordinate_bytes || y.len() != curve.coordinate_bytes {
            return Err(Error::InvalidKey("a coordinate has the wrong length"));
        }
        let point = [&[UNCOMPRESSED], x, y].concat();
        // RFC 8725 §3.4: key agreement with a point off the curve gives the private key away.
        agreement::ParsedPublicKey::try_from(agreement::UnparsedPublicKey::new(curve.agreement, &point))
            .map_err(|_| Error::InvalidKey("the point is not on the curve"))?;
        Ok(Self(Material::Ec { curve, point }))
    }

    fn ed25519(x: Vec<u8>) -> Result<Self, Error> {
        // RFC 8037 §2, RFC 8032 §5.1.5.
        if x.len() != ED25519_BYTES {
            return Err(Error::InvalidKey("a coordinate has the wrong length"));
        }
        Ok(Self(Material::Ed25519 { x }))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::jose::vectors;

    fn changed(key_type: KeyType, name: &str, value: impl Into<Value>) -> Result<PublicKey, Error> {
        let mut jwk = vectors::jwk(key_type);
        jwk[name] = value.into();
        PublicKey::from_jwk(&jwk)
    }

    fn member(key_type: KeyType, name: &str) -> Vec<u8> {
        compact::decode(vectors::jwk(key_type)[name].as_str().unwrap()).unwrap()
    }

    #[test]
    fn jwks_and_thumbprints_match_another_implementation() {
        for key_type in vectors::KEY_TYPES {
            let key = PublicKey::from_jwk(&vectors::jwk(key_type)).unwrap();
            assert_eq!(key.key_type(), key_type);
            assert_eq!(Value::Object(key.to_jwk()), vectors::jwk(key_type));
            assert_eq!(key.thumbprint(), vectors::of_key(key_type, "thumbprint"));
        }
    }

    #[test]
    fn a_modulus_loses_its_leading_zero_and_a_coordinate_keeps_it() {
        let padded = compact::encode([vec![0], member(KeyType::Rsa, "n")].concat());
        assert_eq!(Value::Object(changed(KeyType::Rsa, "n", padded).unwrap().to_jwk()), vectors::jwk(KeyType::Rsa));

        let x = member(KeyType::P521, "x");
        assert_eq!(x[0], 0);
        assert_eq!(vectors::key(KeyType::P521).public().to_jwk()["x"], compact::encode(&x));
        let stripped = changed(KeyType::P521, "x", compact::encode(&x[1..]));
        assert_eq!(stripped, Err(Error::InvalidKey("a coordinate has the wrong length")));
    }

    #[test]
    fn private_and_symmetric_keys_are_refused() {
        for name in PRIVATE_MEMBERS {
            assert_eq!(changed(KeyType::Rsa, name, "AQ"), Err(Error::NotPublic));
        }
        assert_eq!(PublicKey::from_jwk(&json!({"kty": "oct"})), Err(Error::NotPublic));
    }

    #[test]
    fn unsound_rsa_keys_are_refused() {
        for n in [vec![], vec![0xff; 128], vec![0x7f; 256], vec![0xff; 1025]] {
            assert_eq!(changed(KeyType::Rsa, "n", compact::encode(n)), Err(Error::RsaKeySize));
        }
        for e in [&[][..], &[1], &[0, 1], &[4], &[1; 9]] {
            let refusal = Error::InvalidKey("the RSA modulus or exponent is not usable");
            assert_eq!(changed(KeyType::Rsa, "e", compact::encode(e)), Err(refusal));
        }
    }

    #[test]
    fn a_point_off_the_curve_is_refused() {
        for key_type in [KeyType::P256, KeyType::P384, KeyType::P521] {
            let mut y = member(key_type, "y");
            y[9] ^= 1;
            let refusal = Error::InvalidKey("the point is not on the curve");
            assert_eq!(changed(key_type, "y", compact::encode(y)), Err(refusal));
        }
    }

    #[test]
    fn other_curves_are_not_supported() {
        assert_eq!(changed(KeyType::P256, "crv", "secp256k1"), Err(Error::UnsupportedKey));
        assert_eq!(changed(KeyType::Ed25519, "crv", "X25519"), Err(Error::UnsupportedKey));
    }
}
