//! Codes and opaque tokens: the id of their grant, and a secret that the log knows only by its hash.

use annalist_events::{Digest, GrantId, Secret, Time, grant::Issued, random};
use aws_lc_rs::hmac;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use uuid::Uuid;

const SECRET_BYTES: usize = 20;
const TEXT_LENGTH: usize = 48;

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

    pub fn parse(text: &str) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(Some(text).filter(|text| text.len() == TEXT_LENGTH)?).ok()?;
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
