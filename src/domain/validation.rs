//! What is wrong with one field of something that a person wrote.

use std::fmt::Display;

use annalist_projections::expression::Fault;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {message}")]
pub struct ValidationError {
    pub field: String,
    pub message: String,
}

impl ValidationError {
    pub fn new(field: &str, message: impl Display) -> Self {
        Self { field: field.to_owned(), message: message.to_string() }
    }

    pub fn unless(holds: bool, field: &str, message: impl Display) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(field, message)) }
    }

    /// `value` is not one of the `known` things that `what` names.
    pub fn unknown<'a>(field: &str, what: &str, value: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        Self::new(field, format!("there is no {what} `{}`{}", value.escape_debug(), suggestion(value, known)))
    }

    pub fn in_expression(field: &str, fault: Fault) -> Self {
        match fault {
            Fault::Unknown { what, name, known } => Self::unknown(field, what, &name, known),
            Fault::Other(message) => Self::new(field, message),
        }
    }

    /// A name that stands in a URL, a finding or a login as it is.
    pub fn unless_word(field: &str, name: &str) -> Result<(), Self> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        Self::unless(is_plain && (1..=63).contains(&name.len()), field, "must be 1 to 63 letters, digits, `-` or `_`")
    }

    /// Text that people will read: not blank, not overlong, and with nothing that steers a terminal.
    pub fn unless_plain(field: &str, text: &str, max_chars: usize) -> Result<(), Self> {
        Self::unless(!text.trim().is_empty(), field, "must not be empty")?;
        Self::unless(text.chars().count() <= max_chars, field, format_args!("may have {max_chars} characters"))?;
        Self::unless(!text.contains(char::is_control), field, "must not hold control characters")
    }
}

/// "; did you mean `x`?" for the nearest known word, or nothing if none is near.
pub fn suggestion<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let typed: String = typed.chars().take(64).flat_map(char::to_lowercase).collect();
    let scored = known.into_iter().map(|word| (strsim::jaro_winkler(&typed, &word.to_lowercase()), word));
    let best = scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0));
    best.map(|(_, word)| format!("; did you mean `{word}`?")).unwrap_or_default()
}
