//! The limits of a body that is sent to the admin API.

pub const MAX_BYTES: usize = 4 * 1024 * 1024;
/// A parsed value takes up to a hundred times its text, so bytes alone do not bound the memory.
pub const MAX_VALUES: usize = 100_000;

/// At least as many as JSON text has values, without parsing it.
pub fn count_values(json: &[u8]) -> usize {
    let mut bytes = json.iter();
    let mut is_in_string = false;
    let mut count = 1;
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' => _ = bytes.next(),
            b',' | b'[' | b'{' if !is_in_string => count += 1,
            _ => {}
        }
    }
    count
}
