//! Gives tests the keys and tokens in `vectors.json`, which were made with npm's `jose` and Node's `crypto`.
//!
//! The keys protect nothing. Signed tokens hold `{"sub":"alice"}`, and encrypted ones hold `hello`.

use std::sync::LazyLock;

use serde_json::Value;

use super::{Algorithm, Error, Jws, KeyType, PrivateKey, Signer};

pub const KEY_TYPES: [KeyType; 5] = [KeyType::Rsa, KeyType::P256, KeyType::P384, KeyType::P521, KeyType::Ed25519];
pub const SECRET: &[u8] = b"0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

static VECTORS: LazyLock<Value> = LazyLock::new(|| serde_json::from_str(include_str!("vectors.json")).unwrap());

pub fn at(pointer: &str) -> &'static Value {
    VECTORS.pointer(pointer).unwrap()
}

pub fn text(pointer: &str) -> &'static str {
    at(pointer).as_str().unwrap()
}

pub fn of_key(key_type: KeyType, name: &str) -> &'static str {
    text(&format!("/keys/{key_type:?}/{name}"))
}

pub fn jwk(key_type: KeyType) -> Value {
    at(&format!("/keys/{key_type:?}/jwk")).clone()
}

pub fn key(key_type: KeyType) -> PrivateKey {
    PrivateKey::from_pem(of_key(key_type, "pkcs8")).unwrap()
}

pub fn signer(algorithm: Algorithm) -> Signer {
    match algorithm.key_type() {
        Some(key_type) => Signer::new(&key(key_type), algorithm, "k").unwrap(),
        None => Signer::from_secret(SECRET, algorithm).unwrap(),
    }
}

pub fn verify(jws: &Jws<'_>) -> Result<(), Error> {
    match jws.algorithm().key_type() {
        Some(key_type) => jws.verify(key(key_type).public()),
        None => jws.verify_with_secret(SECRET),
    }
}
