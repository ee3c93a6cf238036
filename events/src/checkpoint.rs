//! The log's key, and the checkpoints that it signs: C2SP signed notes that anyone can keep and check.

use std::{fmt, str::FromStr};

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use base64::{Engine, engine::general_purpose::STANDARD};

use crate::{Digest, Error, UserId};

const ED25519_TYPE: u8 = 1;

/// The public half of the log's key, under the log's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifierKey {
    pub origin: String,
    pub public_key: Vec<u8>,
}

impl VerifierKey {
    fn key_id(&self) -> [u8; 4] {
        let [a, b, c, d, ..] = Digest::of(&[self.origin.as_bytes(), &[b'\n', ED25519_TYPE], &self.public_key]).0;
        [a, b, c, d]
    }

    pub(crate) fn verifies(&self, message: &str, signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, &self.public_key).verify(message.as_bytes(), signature).is_ok()
    }

    fn erasure_message(&self, user: UserId) -> String {
        format!("annalist erasure v1\n{}\n{user}\n", self.origin)
    }

    /// Reads a notice of erasure, which is a user's id, a space and a signature.
    pub fn open_erasure(&self, notice: &str) -> Option<UserId> {
        let (user, signature) = notice.trim().split_once(' ')?;
        let (user, signature) = (user.parse().ok()?, STANDARD.decode(signature).ok()?);
        self.verifies(&self.erasure_message(user), &signature).then_some(user)
    }

    /// Reads a signed checkpoint. Other signers, such as witnesses, are passed over.
    pub fn open(&self, note: &str) -> Result<Checkpoint, &'static str> {
        let (text, signatures) = note.rsplit_once("\n\n").ok_or("it is not a signed note")?;
        let text = format!("{text}\n");
        let mut ours = signatures
            .lines()
            .filter_map(|line| line.strip_prefix("\u{2014} ")?.strip_prefix(&self.origin)?.strip_prefix(' '))
            .filter_map(|encoded| Some(STANDARD.decode(encoded).ok()?.strip_prefix(&self.key_id())?.to_vec()))
            .peekable();
        ours.peek().ok_or("it is not signed by this log's key")?;
        if !ours.all(|signature| self.verifies(&text, &signature)) {
            return Err("its signature is wrong");
        }
        let mut lines = text.lines();
        lines.next().filter(|origin| *origin == self.origin).ok_or("it is another log's")?;
        let size = lines.next().and_then(|size| size.parse().ok()).ok_or("its size is not a number")?;
        let root = lines.next().and_then(Digest::from_base64).ok_or("its root is not a hash")?;
        Ok(Checkpoint { size, root })
    }
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = STANDARD.encode([&[ED25519_TYPE], self.public_key.as_slice()].concat());
        write!(f, "{}+{}+{key}", self.origin, hex::encode(self.key_id()))
    }
}

impl FromStr for VerifierKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let &[origin, key_id, key] = text.trim().splitn(3, '+').collect::<Vec<_>>().as_slice() else {
            return Err("a verifier key is <name>+<key id>+<base64>");
        };
        let public_key = match STANDARD.decode(key).as_deref() {
            Ok([ED25519_TYPE, public_key @ ..]) if public_key.len() == 32 => public_key.to_vec(),
            _ => return Err("the verifier key's last part is not an Ed25519 key in base64"),
        };
        let key = Self { origin: origin.to_owned(), public_key };
        (hex::encode(key.key_id()) == key_id).then_some(key).ok_or("the verifier key's id does not match its key")
    }
}

/// The size and root of the log at some moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Checkpoint {
    pub size: u64,
    pub root: Digest,
}

pub(crate) struct LogKey {
    pair: Ed25519KeyPair,
    pub(crate) verifier: VerifierKey,
}

impl LogKey {
    pub(crate) fn new(origin: String, seed: &[u8; 32]) -> Result<Self, Error> {
        let pair = Ed25519KeyPair::from_seed_unchecked(seed).map_err(|_| Error::Crypto)?;
        let public_key = pair.public_key().as_ref().to_vec();
        Ok(Self { pair, verifier: VerifierKey { origin, public_key } })
    }

    pub(crate) fn sign(&self, message: &str) -> Vec<u8> {
        self.pair.sign(message.as_bytes()).as_ref().to_vec()
    }

    pub(crate) fn sign_erasure(&self, user: UserId) -> String {
        format!("{user} {}", STANDARD.encode(self.sign(&self.verifier.erasure_message(user))))
    }

    /// Only for what is durable: a log must never sign two checkpoints that contradict each other.
    pub(crate) fn sign_checkpoint(&self, Checkpoint { size, root }: Checkpoint) -> String {
        let origin = &self.verifier.origin;
        let text = format!("{origin}\n{size}\n{root}\n");
        let signature = STANDARD.encode([self.verifier.key_id().as_slice(), &self.sign(&text)].concat());
        format!("{text}\n\u{2014} {origin} {signature}\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checkpoint_opens_only_unchanged_and_with_its_own_key() {
        let [key, other] = [[1; 32], [2; 32]].map(|seed| LogKey::new("annalist/test".into(), &seed).unwrap());
        let checkpoint = Checkpoint { size: 7, root: Digest::of(&[b"root"]) };
        let note = key.sign_checkpoint(checkpoint);
        let verifier: VerifierKey = key.verifier.to_string().parse().unwrap();
        assert_eq!(verifier.open(&note), Ok(checkpoint));
        assert_eq!(verifier.open(&format!("{note}\u{2014} witness.example AAAAAAAA\n")), Ok(checkpoint));
        assert_eq!(verifier.open(&note.replace("\n7\n", "\n6\n")), Err("its signature is wrong"));
        assert_eq!(other.verifier.open(&note), Err("it is not signed by this log's key"));
    }
}
