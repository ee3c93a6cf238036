//! Turns a file's bytes into text with plain line ends, whichever way it was saved.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Fault;

/// The first bytes of a zip archive, such as .xlsx and .ods, and of an .xls file.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];

/// In UTF-16, every other byte of a heading is zero. Accents in an older encoding are hardly ever valid UTF-8.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(256)];
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count();
    let has_utf8 = || str::from_utf8(bytes).is_ok() || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    match [0, 1].map(|parity| zeros(parity) > start.len() / 4) {
        [false, true] => UTF_16LE,
        [true, false] => UTF_16BE,
        _ if has_utf8() => UTF_8,
        _ => WINDOWS_1252,
    }
}

pub(super) fn decode(bytes: &[u8], notes: &mut Vec<String>) -> Result<String, Fault> {
    if WORKBOOKS.iter().any(|start| bytes.starts_with(start)) {
        return Err(Fault::new(1, "this is a workbook or an archive; save the sheet as CSV"));
    }
    let (text, encoding, is_damaged) = guess(bytes).decode(bytes);
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    if let Some(offset) = text.find(|c| c == '\0' || (is_damaged && c == char::REPLACEMENT_CHARACTER)) {
        let cause = format!("this is not text in {} as the rest is; save the file as UTF-8", encoding.name());
        return Err(Fault::new(text[..offset].matches('\n').count() + 1, cause));
    }
    if encoding == WINDOWS_1252 {
        notes.push("the file is not Unicode, and was read as Windows-1252".into());
    }
    Ok(text)
}
