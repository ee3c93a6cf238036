//! Reads a realm file from disk, however an editor saved it.

use std::{collections::BTreeMap, path::Path};

use annalist_events::Secret;
use anyhow::{Context, anyhow};

use super::parse::variables;

/// UTF-8, or the UTF-16 that Windows tools write.
fn decode(bytes: Vec<u8>) -> anyhow::Result<String> {
    let unit = match bytes.first_chunk() {
        Some([0xff, 0xfe]) => u16::from_le_bytes,
        Some([0xfe, 0xff]) => u16::from_be_bytes,
        _ => {
            return String::from_utf8(bytes).map_err(|error| {
                let breaks = error.as_bytes()[..error.utf8_error().valid_up_to()].iter().filter(|byte| **byte == b'\n');
                anyhow!("line {}: this is not UTF-8; save the file as UTF-8", breaks.count() + 1)
            });
        }
    };
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16(&units).context("this is not valid UTF-16; save the file as UTF-8")
}

/// A realm file's text, and the environment variables that it names.
pub fn read(path: &Path) -> anyhow::Result<(String, BTreeMap<String, Secret>)> {
    let text = decode(std::fs::read(path).context("cannot read the file")?)?;
    let value = |name: &str| Some((name.to_owned(), Secret::new(std::env::var(name).ok()?)));
    let environment = variables(&text).into_iter().filter_map(value).collect();
    Ok((text, environment))
}
