//! Recovery codes: each stands in for a lost factor once. Only their hashes are kept.

use annalist_events::{Digest, Secret, UserId, random};
use unicode_normalization::UnicodeNormalization;

const COUNT: usize = 10;
/// 80 bits, too many to try against a fast hash.
const CHARS: usize = 16;
/// 32 of them, so that each is as likely, and none that is easily taken for another.
const ALPHABET: &[u8; 32] = b"abcdefghjkmnpqrstuvwxyz123456789";

pub struct RecoveryCodes {
    pub codes: Vec<Secret>,
    pub hashes: Vec<Digest>,
}

impl RecoveryCodes {
    pub fn generate(user: UserId) -> Self {
        let code = |_| {
            let letters = random::<CHARS>().map(|byte| ALPHABET[usize::from(byte) % ALPHABET.len()]);
            Secret::new(letters.chunks(4).map(String::from_utf8_lossy).collect::<Vec<_>>().join("-"))
        };
        let codes: Vec<Secret> = (0..COUNT).map(code).collect();
        Self { hashes: codes.iter().map(|code| hash(user, code.expose())).collect(), codes }
    }
}

/// Letter case, width, spaces and dashes do not count.
fn letters(typed: &str) -> impl Iterator<Item = u8> {
    typed
        .nfkc()
        .filter_map(|letter| u8::try_from(letter).ok())
        .filter(u8::is_ascii_alphanumeric)
        .map(|byte| byte.to_ascii_lowercase())
}

pub(super) fn has_shape(typed: &str) -> bool {
    letters(typed).count() == CHARS
}

pub(super) fn hash(user: UserId, typed: &str) -> Digest {
    Digest::of(&[user.0.as_bytes().as_slice(), letters(typed).collect::<Vec<u8>>().as_slice()])
}
