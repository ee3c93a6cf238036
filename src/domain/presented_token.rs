//! Reads which grant a presented token names.

use annalist_events::Digest;

use super::token::{Kind, Token};
use crate::{jose::Jws, keys::KeyRing};

/// A token's grant and secret. Whether the grant knows that secret is yet to be seen.
pub struct Identified {
    pub token: Token,
    /// Set if it came as the `jti` of a JWT: whether a key that the realm publishes now signed that JWT.
    pub jwt_verifies: Option<bool>,
}

/// Reads a code, an opaque token, a JWT access token or a bare `jti`.
pub fn identify(keys: &KeyRing, presented: &str) -> Option<Identified> {
    if let Some(token) = Token::parse(presented) {
        return Some(Identified { token, jwt_verifies: None });
    }
    let jws = Jws::parse(presented).ok()?;
    let token = Token::parse(jws.unverified_claims().get("jti")?.as_str()?)?;
    Some(Identified { token, jwt_verifies: Some(is_access_token(&jws) && keys.signed(&jws)) })
}

/// An access token says so in its header or, by the convention `authorized_party`, in a claim.
pub fn is_access_token(jws: &Jws<'_>) -> bool {
    jws.typ() == Some("at+jwt") || jws.unverified_claims().get("typ").is_some_and(|typ| typ == "Bearer")
}

impl Identified {
    /// Its hash if it is an access token. A `jti` counts only inside a JWT that we signed.
    pub fn access_hash(&self) -> Option<Digest> {
        match self.jwt_verifies {
            None => Some(self.token.hash(Kind::Access)),
            Some(verifies) => verifies.then(|| self.token.hash(Kind::JwtId)),
        }
    }
}
