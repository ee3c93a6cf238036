//! Keys, signed tokens (JWS) and encrypted tokens (JWE).
//!
//! Nothing here reads a clock or judges a claim: callers check `exp`, `iss`, `aud` and the rest themselves.

mod algorithm;
mod cipher;
mod compact;
mod error;
mod json;
mod jwe;
mod jws;
mod key_maker;
mod key_set;
mod key_wrap;
mod names;
mod private_key;
mod provider;
mod public_key;
mod signer;
#[cfg(test)]
mod vectors;

pub use algorithm::{Algorithm, KeyType};
pub use cipher::Cipher;
pub use error::Error;
pub use jwe::{Jwe, encrypt};
pub use jws::Jws;
pub use key_maker::KeyMaker;
pub use key_set::KeySet;
pub use key_wrap::{KeyWrap, Recipient};
pub use private_key::PrivateKey;
pub use public_key::PublicKey;
pub use signer::{Signer, SigningInput};
