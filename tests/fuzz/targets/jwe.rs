//! A compact JWE.

#![cfg_attr(fuzzing, no_main)]

use std::sync::LazyLock;

use annalist::jose::{Jwe, KeyType, PrivateKey};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

static KEY: LazyLock<PrivateKey> = LazyLock::new(|| PrivateKey::generate(KeyType::P256).unwrap());

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| run(data));

pub fn run(data: &[u8]) {
    // Mutating base64 seldom gives JSON, so the parts are also taken in clear, one on each line.
    let encoded = data.split(|byte| *byte == b'\n').map(|part| URL_SAFE_NO_PAD.encode(part)).collect::<Vec<_>>().join(".");
    for token in [&*String::from_utf8_lossy(data), &encoded] {
        if let Ok(jwe) = Jwe::parse(token) {
            assert!(jwe.decrypt_with_secret(&[7; 32]).is_err(), "a token opens that was made without the secret");
            assert!(jwe.decrypt(&KEY).is_err(), "a token opens that was made without the key");
        }
    }
}
