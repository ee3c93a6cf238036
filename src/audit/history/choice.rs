//! Reads a word that must be one of a list, and says what was probably meant if it is not.

use super::QueryError::{self, Invalid};
use crate::domain::suggestion;

/// With more choices than this, a message suggests one and lists none.
const MAX_LISTED: usize = 20;

pub fn unknown(what: &str, typed: &str, choices: &[&str]) -> String {
    let mut hint = suggestion(typed, choices.iter().copied());
    if hint.is_empty() && (1..=MAX_LISTED).contains(&choices.len()) {
        hint = format!("; it must be one of {}", choices.join(", "));
    }
    format!("unknown {what} {:?}{hint}", typed.chars().take(100).collect::<String>())
}

/// The choice whose name was typed.
pub fn one_of<T: Copy>(what: &str, typed: &str, choices: &[T], name: fn(T) -> &'static str) -> Result<T, QueryError> {
    let names = || choices.iter().map(|choice| name(*choice)).collect::<Vec<_>>();
    choices.iter().copied().find(|choice| name(*choice) == typed).ok_or_else(|| Invalid(unknown(what, typed, &names())))
}
