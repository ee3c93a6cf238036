//! A witness's key and its C2SP cosignatures, each of which says that a checkpoint extends all that it saw before.

use std::{fmt, str::FromStr};

use crate::{
    Time,
    note::{self, Key, KeyType},
};

const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WitnessKey {
    pub name: String,
    public_key: Vec<u8>,
}

/// One that was verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cosignature {
    /// By the witness's clock.
    pub time: Time,
    /// As it stands in a note, with its line feed.
    pub line: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotCosigned {
    #[error("is missing")]
    Missing,
    #[error("is forged, or of another checkpoint")]
    Wrong,
}

impl WitnessKey {
    fn key(&self) -> Key<'_> {
        Key { name: &self.name, kind: KeyType::Cosignature, public_key: &self.public_key }
    }

    /// This witness's cosignature in a note.
    pub fn open(&self, note: &str) -> Result<Cosignature, NotCosigned> {
        self.find(note, note::split(note).map_err(|_| NotCosigned::Missing)?.1)
    }

    /// Its earliest cosignature of a note among some signature lines. One that is wrong spoils all.
    pub fn find(&self, note: &str, lines: &str) -> Result<Cosignature, NotCosigned> {
        let (text, _) = note::split(note).map_err(|_| NotCosigned::Missing)?;
        let verified = |timed: &Vec<u8>| {
            let (seconds, signature) = timed.split_first_chunk()?;
            let seconds = u64::from_be_bytes(*seconds);
            let time = Time::from_timestamp(seconds.try_into().ok()?, 0)?;
            let is_right = self.key().verifies(&format!("cosignature/v1\ntime {seconds}\n{text}"), signature);
            is_right.then(|| Cosignature { time, line: self.key().line(timed) })
        };
        let all: Option<Vec<_>> = self.key().signatures(lines).iter().map(verified).collect();
        all.ok_or(NotCosigned::Wrong)?.into_iter().min_by_key(|it| it.time).ok_or(NotCosigned::Missing)
    }
}

/// The names in a checkpoint's signature lines, but for the log's own. Anyone can add a name.
pub fn claimed_cosigners(note: &str) -> Vec<&str> {
    let (text, lines) = note::split(note).unwrap_or_default();
    let names = lines.lines().filter_map(note::signer).map(|(name, _)| name);
    names.filter(|name| Some(*name) != text.lines().next()).collect()
}

impl fmt::Display for WitnessKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.key().encode())
    }
}

impl FromStr for WitnessKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, public_key) = Key::parse(text, KeyType::Cosignature)?;
        // It becomes the label of a metric.
        let is_plain = |it: char| !it.is_control() && !it.is_whitespace() && !matches!(it, '"' | '\\');
        match (1..=MAX_NAME_BYTES).contains(&name.len()) && name.chars().all(is_plain) {
            true => Ok(Self { name, public_key }),
            false => Err("a witness's name has 1 to 128 bytes, and no space, quote or backslash"),
        }
    }
}
