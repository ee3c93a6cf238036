//! The log's key, and the checkpoints that it signs: C2SP signed notes that anyone can keep and check.

use std::{fmt, str::FromStr};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::{Engine, engine::general_purpose::STANDARD};

use crate::{
    Digest, Error, UserId, merkle,
    note::{self, Key, KeyType},
};

/// The public half of the log's key, under the log's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifierKey {
    pub origin: String,
    pub public_key: Vec<u8>,
}

impl VerifierKey {
    fn key(&self) -> Key<'_> {
        Key { name: &self.origin, kind: KeyType::Note, public_key: &self.public_key }
    }

    pub(crate) fn verifies(&self, message: &str, signature: &[u8]) -> bool {
        self.key().verifies(message, signature)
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
        let (text, signatures) = note::split(note)?;
        let ours = self.key().signatures(signatures);
        ours.first().ok_or("it is not signed by this log's key")?;
        if !ours.iter().all(|signature| self.verifies(text, signature)) {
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
        f.write_str(&self.key().encode())
    }
}

impl FromStr for VerifierKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Key::parse(text, KeyType::Note).map(|(origin, public_key)| Self { origin, public_key })
    }
}

/// The size and root of the log at some moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Checkpoint {
    pub size: u64,
    pub root: Digest,
}

impl Checkpoint {
    /// Whether a consistency proof shows that this log begins with all the events of an earlier one.
    pub fn extends(self, earlier: Self, proof: &[Digest]) -> bool {
        let tree = |Self { size, root }| merkle::TreeHead { size, root };
        merkle::verify_consistency(tree(earlier), tree(self), proof)
    }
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
        format!("{text}\n{}", self.verifier.key().line(&self.sign(&text)))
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
