//! Keeps what strangers typed from acting on a terminal or a spreadsheet.

use std::{borrow::Cow, fmt::Write};

/// Control characters, and those that reorder or break a line.
fn is_terminal_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, needs_escape: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.contains(&needs_escape) {
        return text.into();
    }
    let mut out = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        let _ = if needs_escape(c) { write!(out, "\\u{:04x}", u32::from(c)) } else { out.write_char(c) };
    }
    out.into()
}

/// Spells out, like `\u001b`, each character that a terminal would obey.
pub fn escape_controls(text: &str) -> Cow<'_, str> {
    escaped(text, is_terminal_control)
}

/// Whether JSON has nothing that `escape_json` would change, by a quick look.
pub(super) fn is_plain_ascii(json: &[u8]) -> bool {
    json.is_ascii() && !json.contains(&0x7f)
}

/// The same JSON, with escapes too for the characters that JSON itself lets through.
pub fn escape_json(json: &str) -> Cow<'_, str> {
    if is_plain_ascii(json.as_bytes()) {
        return json.into();
    }
    escaped(json, |c| c >= '\u{7f}' && is_terminal_control(c))
}

/// An apostrophe in front makes a spreadsheet take a formula as text.
pub fn escape_cell(text: &str) -> Cow<'_, str> {
    let text = escape_controls(text);
    match text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
        true => format!("'{text}").into(),
        false => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_and_control_characters_become_text() {
        assert_eq!(escape_controls("a\u{1b}[2J\r\n\u{202e}é"), r"a\u001b[2J\u000d\u000a\u202eé");
        assert_eq!(["=cmd()", " @x", "\t=1", "a=1"].map(escape_cell), ["'=cmd()", "' @x", r"\u0009=1", "a=1"]);
        let json = serde_json::to_string("\u{9b}2J\u{1b}").unwrap();
        assert_eq!(escape_json(&json), r#""\u009b2J\u001b""#);
    }
}
