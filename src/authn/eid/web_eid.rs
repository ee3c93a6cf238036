//! The Web eID protocol: the challenge for an ID-card, and the token that comes back.

use annalist_events::{Time, random};
use serde::{Deserialize, Serialize};

use super::{
    Bytes, Failure, TIME_TO_SIGN,
    signature::{Algorithm, Hash, Scheme, Signed},
};

const MAX_TOKEN_BYTES: usize = 10_000;

/// The caller binds it to a browser, and lets it be used once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CardChallenge {
    nonce: String,
    expires_at: Time,
}

impl CardChallenge {
    /// The card's application wants 44 characters at least, which the padding makes up.
    pub fn new(now: Time) -> Self {
        Self { nonce: Bytes(random::<32>().to_vec()).to_string(), expires_at: now + TIME_TO_SIGN }
    }

    pub fn nonce(&self) -> &str {
        &self.nonce
    }

    pub fn expires_at(&self) -> Time {
        self.expires_at
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Token {
    unverified_certificate: Bytes,
    algorithm: String,
    signature: Bytes,
    format: String,
}

/// RFC 7518 §3.1.
fn algorithm(name: &str) -> Option<Algorithm> {
    let (scheme, hash) = name.split_at_checked(2)?;
    let scheme = match scheme {
        "ES" => Scheme::Ecdsa,
        "PS" => Scheme::RsaPss,
        "RS" => Scheme::RsaPkcs1,
        _ => return None,
    };
    let hash = match hash {
        "256" => Hash::Sha256,
        "384" => Hash::Sha384,
        "512" => Hash::Sha512,
        _ => return None,
    };
    Some(Algorithm { scheme, hash })
}

pub fn read(token_json: &str) -> Result<Signed, Failure> {
    if token_json.len() > MAX_TOKEN_BYTES {
        return Err(Failure::MalformedToken("is longer than 10000 bytes"));
    }
    let token: Token =
        serde_json::from_str(token_json).map_err(|_| Failure::MalformedToken("lacks a field, or one is malformed"))?;
    let minor = token.format.strip_prefix("web-eid:1.").filter(|minor| !minor.is_empty());
    if token.format != "web-eid:1" && !minor.is_some_and(|minor| minor.bytes().all(|byte| byte.is_ascii_digit())) {
        return Err(Failure::MalformedToken("is not of format web-eid:1"));
    }
    let algorithm = algorithm(&token.algorithm).ok_or(Failure::MalformedToken("names an unsupported algorithm"))?;
    Ok(Signed { algorithm, signature: token.signature, certificate: token.unverified_certificate })
}
