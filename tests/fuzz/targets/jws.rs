//! A compact JWS, and a key set.

#![cfg_attr(fuzzing, no_main)]

use annalist::jose::{Algorithm, Jws, KeySet, Signer};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

const SECRET: [u8; 64] = [7; 64];

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|data: &[u8]| run(data));

pub fn run(data: &[u8]) {
    // Mutating base64 seldom gives JSON, so the parts are also taken in clear, one on each line.
    let encoded = data.split(|byte| *byte == b'\n').map(|part| URL_SAFE_NO_PAD.encode(part)).collect::<Vec<_>>().join(".");
    for token in [&*String::from_utf8_lossy(data), &encoded] {
        let Ok(jws) = Jws::parse(token) else { continue };
        assert!(jws.verify_with_secret(&SECRET).is_err(), "a token verifies that was made without the secret");
        let claims = jws.into_unverified_claims();
        drop(KeySet::parse(&claims.clone().into()));
        let signed = Signer::from_secret(&SECRET, Algorithm::HS256).unwrap().sign("JWT", &claims).unwrap();
        if let Ok(again) = Jws::parse(&signed) {
            assert!(again.verify_with_secret(&SECRET).is_ok() && again.unverified_claims().keys().eq(claims.keys()));
        }
    }
}
