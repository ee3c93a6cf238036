//! Turns a file's bytes into text with plain line ends, whichever way it was saved.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252, WINDOWS_1257};

use super::Fault;

/// The first bytes of a zip archive, such as .xlsx and .ods, and of an .xls file.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];
/// With fewer accented letters than this, the detector is told to expect a Western language.
const ENOUGH_LETTERS: usize = 8;
/// ŠŽšž in Windows-1257, which the detector takes for Icelandic ÐÞðþ however long the file is.
const BALTIC_OR_ICELANDIC: [u8; 4] = [0xd0, 0xde, 0xf0, 0xfe];

/// The detector knows no UTF-16, in which every other byte of a heading is zero, and gives up UTF-8 for one bad byte.
fn unicode(bytes: &[u8]) -> Option<&'static Encoding> {
    let has_utf8 = || str::from_utf8(bytes).is_ok() || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    match bytes {
        [1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, ..] => Some(UTF_16BE),
        _ => has_utf8().then_some(UTF_8),
    }
}

/// A list of names is too little like prose for the detector to tell Baltic from Western letters, so doubt is a fault.
fn detect(bytes: &[u8]) -> Result<&'static Encoding, Fault> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let guess = |country: Option<&str>| detector.guess(country.map(str::as_bytes), Utf8Detection::Deny);
    let letters = bytes.iter().filter(|byte| !byte.is_ascii()).count();
    let likely = guess((letters < ENOUGH_LETTERS).then_some("de"));
    let may_be_baltic = guess(Some("lv")) == WINDOWS_1257
        || (likely == WINDOWS_1252 && bytes.iter().any(|byte| BALTIC_OR_ICELANDIC.contains(byte)));
    let differs = |line: &[u8]| likely.decode(line).0 != WINDOWS_1257.decode(line).0;
    match may_be_baltic.then(|| bytes.split(|byte| *byte == b'\n').position(differs)).flatten() {
        None => Ok(likely),
        Some(index) => Err(Fault::new(
            index + 1,
            format_args!(
                "this may be {} or windows-1257; say which with --encoding, or save the file as UTF-8",
                likely.name()
            ),
        )),
    }
}

/// A byte order mark goes before `stated`.
pub(in crate::admin::import) fn decode(
    bytes: &[u8],
    stated: Option<&'static Encoding>,
    notes: &mut Vec<String>,
) -> Result<String, Fault> {
    if WORKBOOKS.iter().any(|start| bytes.starts_with(start)) {
        return Err(Fault::new(1, "this is a workbook or an archive; save the sheet as CSV"));
    }
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let known = marked.or(stated).or_else(|| unicode(bytes));
    let (text, encoding, is_damaged) = known.map_or_else(|| detect(bytes), Ok)?.decode(bytes);
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    if let Some(offset) = text.find(|c| c == '\0' || (is_damaged && c == char::REPLACEMENT_CHARACTER)) {
        let cause = format!("this is not text in {} as the rest is; save the file as UTF-8", encoding.name());
        return Err(Fault::new(text[..offset].matches('\n').count() + 1, cause));
    }
    if known.is_none() {
        notes.push(format!("the file is not Unicode, and was read as {}; --encoding names another", encoding.name()));
    }
    Ok(text)
}
