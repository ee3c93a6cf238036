//! C2SP signed notes: the form of keys and signature lines that the log and its witnesses share.

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use base64::{Engine, engine::general_purpose::STANDARD};

use crate::Digest;

/// What an Ed25519 key signs, which is part of its id.
#[derive(Clone, Copy)]
pub(crate) enum KeyType {
    Note = 1,
    Cosignature = 4,
}

pub(crate) struct Key<'a> {
    pub(crate) name: &'a str,
    pub(crate) kind: KeyType,
    pub(crate) public_key: &'a [u8],
}

impl Key<'_> {
    /// Gives the name and the public key.
    pub(crate) fn parse(text: &str, kind: KeyType) -> Result<(String, Vec<u8>), &'static str> {
        let &[name, id, key] = text.trim().splitn(3, '+').collect::<Vec<_>>().as_slice() else {
            return Err("a verifier key is <name>+<key id>+<base64>");
        };
        let typed = STANDARD.decode(key).unwrap_or_default();
        let public_key = match (typed.split_first(), kind) {
            (Some((&found, public_key)), _) if found == kind as u8 && public_key.len() == 32 => public_key,
            (_, KeyType::Note) => return Err("the verifier key's last part is not an Ed25519 key in base64"),
            (_, KeyType::Cosignature) => {
                return Err("the verifier key's last part is not an Ed25519 cosignature key (type 4) in base64");
            }
        };
        match hex::encode(Key { name, kind, public_key }.id()) == id {
            true => Ok((name.to_owned(), public_key.to_vec())),
            false => Err("the verifier key's id does not match its key"),
        }
    }

    fn id(&self) -> [u8; 4] {
        let [a, b, c, d, ..] = Digest::of(&[self.name.as_bytes(), &[b'\n', self.kind as u8], self.public_key]).0;
        [a, b, c, d]
    }

    pub(crate) fn encode(&self) -> String {
        let key = STANDARD.encode([&[self.kind as u8], self.public_key].concat());
        format!("{}+{}+{key}", self.name, hex::encode(self.id()))
    }

    pub(crate) fn verifies(&self, message: &str, signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ED25519, self.public_key).verify(message.as_bytes(), signature).is_ok()
    }

    pub(crate) fn line(&self, signature: &[u8]) -> String {
        format!("\u{2014} {} {}\n", self.name, STANDARD.encode([self.id().as_slice(), signature].concat()))
    }

    /// Those of the lines that have this key's name and id. They are not verified.
    pub(crate) fn signatures(&self, lines: &str) -> Vec<Vec<u8>> {
        let named = lines.lines().filter_map(signer).filter(|(name, _)| *name == self.name);
        named
            .filter_map(|(_, encoded)| Some(STANDARD.decode(encoded).ok()?.strip_prefix(&self.id())?.to_vec()))
            .collect()
    }
}

/// The name and the base64 of a signature line.
pub(crate) fn signer(line: &str) -> Option<(&str, &str)> {
    line.strip_prefix("\u{2014} ")?.split_once(' ')
}

/// The signed text with its last line feed, and the signature lines.
pub(crate) fn split(note: &str) -> Result<(&str, &str), &'static str> {
    let end = note.rfind("\n\n").ok_or("it is not a signed note")?;
    Ok((&note[..=end], &note[end + 2..]))
}
