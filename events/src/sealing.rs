//! Seals the parts of an event that are personal or secret, and decides under whose key.

use aws_lc_rs::aead::{self, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};

use crate::{
    Digest, Envelope, Error, EventId, Time,
    key_id::{KeyId, Owner},
    random,
};

pub(crate) const SALT_BYTES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PartKind {
    /// Opened for readers with the right.
    Personal,
    /// Leaves through no API.
    Secret,
}

/// What a sealed field is about, which settles its kind and its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protection {
    /// Lasting facts about the event's user, or about its realm if it has no user.
    Profile,
    /// A secret of the event's user, or of its realm if it has no user.
    Credential,
    /// A secret of the realm, even in an event about a user.
    RealmSecret,
    /// A trace of the activity of whoever made the request.
    Activity,
    /// What an administrator wrote, which must outlast the person that it is about.
    Statement,
    /// A name that was typed to sign in. It is activity, under the name's own keys if it was no account's.
    TypedName,
    /// A name or an address that stays in use, and may be a person's. It is under that name's own keys.
    Mention,
}

impl Protection {
    pub fn kind(self) -> PartKind {
        match self {
            Self::Profile | Self::Activity | Self::Statement | Self::TypedName | Self::Mention => PartKind::Personal,
            Self::Credential | Self::RealmSecret => PartKind::Secret,
        }
    }

    pub(crate) fn key(self, envelope: &Envelope, now: Time) -> KeyId {
        let owner = |user| Owner::of(user, envelope.realm.as_ref());
        match (self, &envelope.named) {
            (Self::Profile, _) => owner(envelope.user_id).profile(),
            (Self::Credential, _) => owner(envelope.user_id).credentials(),
            (Self::RealmSecret, _) => owner(None).credentials(),
            (Self::TypedName, Some(keys)) => keys.activity(now),
            (Self::Activity | Self::TypedName, _) => owner(envelope.person_acting()).activity(now),
            (Self::Mention, Some(keys)) => keys.mention(now),
            (Self::Statement | Self::Mention, _) => owner(None).profile(),
        }
    }
}

/// Authenticated encryption under one key. A sealed value is a random nonce, the ciphertext and the tag.
pub struct Cipher(LessSafeKey);

impl Cipher {
    /// AES-256-GCM, for what is stored: any language can open it.
    pub fn new(key: &[u8; 32]) -> Result<Self, Error> {
        Ok(Self(LessSafeKey::new(UnboundKey::new(&aead::AES_256_GCM, key)?)))
    }

    /// AES-256-GCM-SIV, for values that strangers can have sealed without limit, where a nonce could repeat.
    pub fn for_any_volume(key: &[u8; 32]) -> Result<Self, Error> {
        Ok(Self(LessSafeKey::new(UnboundKey::new(&aead::AES_256_GCM_SIV, key)?)))
    }

    /// `context` is not stored, but the value opens only with the same one.
    pub fn seal(&self, context: &[u8], plaintext: &[u8]) -> Result<Vec<u8>, Error> {
        let nonce: [u8; NONCE_LEN] = random();
        let mut sealed = Vec::with_capacity(NONCE_LEN + plaintext.len() + aead::MAX_TAG_LEN);
        sealed.extend_from_slice(&nonce);
        sealed.extend_from_slice(plaintext);
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = self.0.seal_in_place_separate_tag(nonce, Aad::from(context), &mut sealed[NONCE_LEN..])?;
        sealed.extend_from_slice(tag.as_ref());
        Ok(sealed)
    }

    pub fn open(&self, context: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, ciphertext) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let mut plaintext = ciphertext.to_vec();
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let length = self.0.open_in_place(nonce, Aad::from(context), &mut plaintext).ok()?.len();
        plaintext.truncate(length);
        Some(plaintext)
    }
}

/// What a body says about one of its sealed parts. It commits to the part without revealing it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub name: String,
    pub kind: PartKind,
    pub key: KeyId,
    pub ciphertext_hash: Digest,
    pub plaintext_hash: Digest,
}

/// A part's plaintext: a salt, so that its hash cannot be guessed, and then JSON.
#[derive(Clone, PartialEq)]
pub struct Salted(pub Vec<u8>);

impl Salted {
    pub fn json(&self) -> &[u8] {
        self.0.get(SALT_BYTES..).unwrap_or_default()
    }
}

fn context(event: EventId, name: &str) -> Vec<u8> {
    [event.0.as_bytes(), name.as_bytes()].concat()
}

impl Part {
    /// Seals `json` and adds it to the event's `sealed` column, behind its length.
    pub(crate) fn seal(
        event: EventId,
        name: &str,
        kind: PartKind,
        key: KeyId,
        cipher: &Cipher,
        json: &[u8],
        column: &mut Vec<u8>,
    ) -> Result<Self, Error> {
        let salted = [&random::<SALT_BYTES>(), json].concat();
        let ciphertext = cipher.seal(&context(event, name), &salted)?;
        column.extend_from_slice(&(ciphertext.len() as u32).to_be_bytes());
        column.extend_from_slice(&ciphertext);
        let (ciphertext_hash, plaintext_hash) = (Digest::of(&[&ciphertext]), Digest::of(&[&salted]));
        Ok(Self { name: name.to_owned(), kind, key, ciphertext_hash, plaintext_hash })
    }

    pub(crate) fn open(&self, event: EventId, cipher: &Cipher, ciphertext: &[u8]) -> Option<Salted> {
        cipher.open(&context(event, &self.name), ciphertext).map(Salted)
    }
}

/// Splits a `sealed` column into its ciphertexts, in the order of the body's parts. `None` if it is malformed.
pub fn ciphertexts(mut column: &[u8]) -> Option<Vec<&[u8]>> {
    let mut found = Vec::new();
    while !column.is_empty() {
        let (length, rest) = column.split_first_chunk()?;
        let (ciphertext, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        found.push(ciphertext);
        column = rest;
    }
    Some(found)
}
