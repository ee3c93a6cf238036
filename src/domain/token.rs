//! Codes and opaque tokens: the id of their grant, and a secret that the log knows only by its hash.

use annalist_events::{Digest, GrantId, Secret, Time, grant::Issued, random};
use aws_lc_rs::hmac;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use uuid::Uuid;

const SECRET_BYTES: usize = 20;
const TEXT_LENGTH: usize = 48;
const SHORT_SECRET_BYTES: usize = 16;
const SHORT_TEXT_LENGTH: usize = 64;
/// `{"typ":"JWT"}` and `{"typ":"Refresh"}`. The token stands where a signature would.
const JWT_SHAPE: &str = "eyJ0eXAiOiJKV1QifQ.eyJ0eXAiOiJSZWZyZXNoIn0.";

/// It goes into the hash, so that a token of one kind is nothing as another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Code,
    DeviceCode,
    Access,
    /// The `jti` of a JWT access token, which is no credential without the signature around it.
    JwtId,
    Refresh,
}

#[derive(Clone, PartialEq)]
pub struct Token {
    pub grant: GrantId,
    secret: [u8; SECRET_BYTES],
}

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Token({})", self.grant)
    }
}

impl Token {
    pub fn mint(grant: GrantId) -> Self {
        Self { grant, secret: random() }
    }

    /// One that 64 hexadecimal digits can hold: the last bytes of its secret are zeros, and are not written.
    pub fn mint_short(grant: GrantId) -> Self {
        let mut token = Self::mint(grant);
        token.secret[SHORT_SECRET_BYTES..].fill(0);
        token
    }

    pub fn expose_short(&self) -> String {
        hex::encode([self.grant.0.as_bytes(), &self.secret[..SHORT_SECRET_BYTES]].concat())
    }

    pub fn expose_as_jwt(&self) -> String {
        format!("{JWT_SHAPE}{}", self.expose())
    }

    pub fn parse(text: &str) -> Option<Self> {
        let text = text.strip_prefix(JWT_SHAPE).unwrap_or(text);
        let bytes = match text.len() {
            TEXT_LENGTH => URL_SAFE_NO_PAD.decode(text).ok()?,
            SHORT_TEXT_LENGTH => [hex::decode(text).ok()?, vec![0; SECRET_BYTES - SHORT_SECRET_BYTES]].concat(),
            _ => return None,
        };
        let (grant, secret) = bytes.split_first_chunk()?;
        Some(Self { grant: GrantId(Uuid::from_bytes(*grant)), secret: secret.try_into().ok()? })
    }

    pub fn expose(&self) -> String {
        URL_SAFE_NO_PAD.encode([self.grant.0.as_bytes().as_slice(), &self.secret].concat())
    }

    pub fn hash(&self, kind: Kind) -> Digest {
        let label: &[u8] = match kind {
            Kind::Code => b"code\n",
            Kind::DeviceCode => b"device_code\n",
            Kind::Access => b"access_token\n",
            Kind::JwtId => b"jti\n",
            Kind::Refresh => b"refresh_token\n",
        };
        Digest::of(&[label, self.grant.0.as_bytes(), &self.secret])
    }

    pub fn issued(&self, kind: Kind, expires_at: Time) -> Issued {
        Issued { hash: self.hash(kind), expires_at }
    }

    /// Deriving it needs both this token and the sealed salt, so neither a thief nor the log's reader can.
    pub fn successor(&self, salt: &Secret) -> Self {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, salt.expose().as_bytes()), &self.secret);
        let mut secret = [0; SECRET_BYTES];
        secret.copy_from_slice(&tag.as_ref()[..SECRET_BYTES]);
        Self { grant: self.grant, secret }
    }
}
