//! The System Log's `q`: words that must each be in some value of an entry.

use serde_json::Value;

use crate::vendors::okta::error::{Code, Error};

const MAX_COUNT: usize = 10;
const MAX_CHARS: usize = 40;

/// As they were typed. Letter case does not count.
pub(super) struct Keywords(pub Vec<String>);

/// Whole words only, and any sign parts two words.
fn has_word(text: &str, word: &str) -> bool {
    text.match_indices(word).any(|(at, _)| {
        !text[..at].ends_with(char::is_alphanumeric) && !text[at + word.len()..].starts_with(char::is_alphanumeric)
    })
}

fn is_in(value: &Value, word: &str) -> bool {
    match value {
        Value::String(text) => has_word(&text.to_lowercase(), word),
        Value::Array(items) => items.iter().any(|item| is_in(item, word)),
        Value::Object(members) => members.values().any(|member| is_in(member, word)),
        _ => false,
    }
}

impl Keywords {
    pub fn parse(text: &str) -> Result<Self, Error> {
        let words: Vec<String> = text.split_whitespace().map(str::to_owned).collect();
        match words.len() <= MAX_COUNT && words.iter().all(|word| word.chars().count() <= MAX_CHARS) {
            true => Ok(Self(words)),
            false => {
                Err(Code::Invalid.because(format_args!("q may have {MAX_COUNT} keywords of {MAX_CHARS} characters")))
            }
        }
    }

    pub fn matches(&self, entry: &Value) -> bool {
        self.0.iter().all(|word| is_in(entry, &word.to_lowercase()))
    }
}
