//! Makes a key pair in a token and signs with it, in PKCS #11's terms.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use cryptoki::{
    mechanism::{
        Mechanism, MechanismType,
        eddsa::{EddsaParams, EddsaSignatureScheme},
        rsa::{PkcsMgfType, PkcsPssParams},
    },
    object::{Attribute, AttributeType, ObjectHandle},
    session::Session,
};
use serde_json::{Value, json};

use super::DeviceError;
use crate::jose::{Algorithm, KeyType, PublicKey};

/// A key that stays in the token, and that only a session which has logged in can use.
pub(super) const GUARDED: [Attribute; 4] =
    [Attribute::Token(true), Attribute::Private(true), Attribute::Sensitive(true), Attribute::Extractable(false)];

/// How a pair is made, and what its public key is to be. A curve is named by its object identifier, in DER.
fn parameters(key_type: KeyType) -> (Mechanism<'static>, Vec<Attribute>) {
    let curve = |oid: &[u8]| vec![Attribute::EcParams(oid.to_vec())];
    match key_type {
        KeyType::Rsa => (
            Mechanism::RsaPkcsKeyPairGen,
            vec![Attribute::ModulusBits(2048.into()), Attribute::PublicExponent(vec![1, 0, 1])],
        ),
        KeyType::P256 => (Mechanism::EccKeyPairGen, curve(b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07")),
        KeyType::P384 => (Mechanism::EccKeyPairGen, curve(b"\x06\x05\x2b\x81\x04\x00\x22")),
        KeyType::P521 => (Mechanism::EccKeyPairGen, curve(b"\x06\x05\x2b\x81\x04\x00\x23")),
        KeyType::Ed25519 => (Mechanism::EccEdwardsKeyPairGen, curve(b"\x06\x03\x2b\x65\x70")),
    }
}

fn as_jwk(key_type: KeyType, attributes: &[Attribute]) -> Option<Value> {
    let encode = |bytes: &[u8]| URL_SAFE_NO_PAD.encode(bytes);
    // A point should come in an OCTET STRING, and some devices give it bare. Either way it is at the end.
    let end = |bytes: usize| match attributes {
        [Attribute::EcPoint(point)] => point.get(point.len().checked_sub(bytes)?..),
        _ => None,
    };
    let on_curve = |name: &str, bytes: usize| {
        let (x, y) = end(2 * bytes)?.split_at(bytes);
        Some(json!({ "kty": "EC", "crv": name, "x": encode(x), "y": encode(y) }))
    };
    match (key_type, attributes) {
        (KeyType::Rsa, [Attribute::Modulus(n), Attribute::PublicExponent(e)]) => {
            Some(json!({ "kty": "RSA", "n": encode(n), "e": encode(e) }))
        }
        (KeyType::Rsa, _) => None,
        (KeyType::P256, _) => on_curve("P-256", 32),
        (KeyType::P384, _) => on_curve("P-384", 48),
        (KeyType::P521, _) => on_curve("P-521", 66),
        (KeyType::Ed25519, _) => Some(json!({ "kty": "OKP", "crv": "Ed25519", "x": encode(end(32)?) })),
    }
}

/// A device may ignore a template, and an operator may have made the key with another.
pub(super) fn check_guarded(session: &Session, key: ObjectHandle) -> Result<(), DeviceError> {
    match session.get_attributes(key, &[AttributeType::Sensitive, AttributeType::Extractable])?[..] {
        [Attribute::Sensitive(true), Attribute::Extractable(false)] => Ok(()),
        _ => {
            Err(DeviceError::Settings("the key could leave the token: it must be sensitive and not extractable".into()))
        }
    }
}

/// Only the private key stays in the token, and all it can do is sign.
pub(super) fn generate(
    session: &Session,
    key_type: KeyType,
    label: &str,
    id: &[u8],
) -> Result<(ObjectHandle, PublicKey), DeviceError> {
    let (mechanism, mut of_public) = parameters(key_type);
    of_public.extend([Attribute::Token(false), Attribute::Verify(true)]);
    let mut of_private = GUARDED.to_vec();
    of_private.extend([Attribute::Label(label.into()), Attribute::Id(id.to_vec()), Attribute::Sign(true)]);
    of_private.extend([Attribute::Decrypt(false), Attribute::Unwrap(false), Attribute::Derive(false)]);
    let (public, private) = session
        .generate_key_pair(&mechanism, &of_public, &of_private)
        .map_err(|error| DeviceError::Failed(format!("it made no {key_type:?} key: {}", DeviceError::from(error))))?;
    let wanted: &[AttributeType] = match key_type {
        KeyType::Rsa => &[AttributeType::Modulus, AttributeType::PublicExponent],
        _ => &[AttributeType::EcPoint],
    };
    let jwk = as_jwk(key_type, &session.get_attributes(public, wanted)?);
    session.destroy_object(public)?;
    check_guarded(session, private)?;
    Ok((private, PublicKey::from_jwk(&jwk.unwrap_or_default()).map_err(DeviceError::failed)?))
}

/// The signature has the form that JWS needs.
pub(super) fn sign(
    session: &Session,
    key: ObjectHandle,
    algorithm: Algorithm,
    message: &[u8],
) -> Result<Vec<u8>, DeviceError> {
    // RFC 7518 §3.5: the salt is as long as the hash.
    let pss = |hash_alg, mgf, salt_bytes: u8| PkcsPssParams {
        hash_alg,
        mgf,
        s_len: std::ffi::c_ulong::from(salt_bytes).into(),
    };
    let mechanism = match algorithm {
        Algorithm::RS256 => Mechanism::Sha256RsaPkcs,
        Algorithm::RS384 => Mechanism::Sha384RsaPkcs,
        Algorithm::RS512 => Mechanism::Sha512RsaPkcs,
        Algorithm::PS256 => Mechanism::Sha256RsaPkcsPss(pss(MechanismType::SHA256, PkcsMgfType::MGF1_SHA256, 32)),
        Algorithm::PS384 => Mechanism::Sha384RsaPkcsPss(pss(MechanismType::SHA384, PkcsMgfType::MGF1_SHA384, 48)),
        Algorithm::PS512 => Mechanism::Sha512RsaPkcsPss(pss(MechanismType::SHA512, PkcsMgfType::MGF1_SHA512, 64)),
        // Not every device can hash for ECDSA.
        Algorithm::ES256 | Algorithm::ES384 | Algorithm::ES512 => {
            return Ok(session.sign(&Mechanism::Ecdsa, key, algorithm.digest(message).as_ref())?);
        }
        Algorithm::EdDSA => Mechanism::Eddsa(EddsaParams::new(EddsaSignatureScheme::Pure)),
        Algorithm::HS256 | Algorithm::HS384 | Algorithm::HS512 => return Err(DeviceError::NoKey),
    };
    Ok(session.sign(&mechanism, key, message)?)
}
