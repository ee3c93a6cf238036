//! A request's parameters, from a query or a form.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use super::RequestError;

pub const MAX_BYTES: usize = 64 * 1024;
pub const MAX_COUNT: usize = 100;
/// RFC 8707 §2 and RFC 8693 §2.1.
const REPEATABLE: [&str; 2] = ["resource", "audience"];

/// It has no `Debug`, since it holds secrets.
#[derive(Clone, Default)]
pub struct Params(Vec<(String, String)>);

/// Undoes form encoding. `None` if the result is not UTF-8, which must not be mended: values come back unchanged.
pub fn decode(encoded: &[u8]) -> Option<String> {
    let spaced: Cow<'_, [u8]> = match encoded.contains(&b'+') {
        true => encoded.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect(),
        false => encoded.into(),
    };
    percent_decode(&spaced).decode_utf8().ok().map(Cow::into_owned)
}

impl Params {
    /// RFC 6749 §3.1: a parameter with no value counts as absent.
    pub fn parse(encoded: &[u8]) -> Result<Self, RequestError> {
        let mut pairs = Vec::new();
        for (index, pair) in encoded.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()).enumerate() {
            if index == MAX_COUNT {
                return Err(RequestError::invalid(format_args!("a request may have {MAX_COUNT} parameters")));
            }
            let mut halves = pair.splitn(2, |byte| *byte == b'=').map(decode);
            match (halves.next().flatten(), halves.next()) {
                (None, _) => return Err(RequestError::invalid("a parameter's name is not UTF-8")),
                (Some(name), Some(None)) => return Err(RequestError::invalid(format_args!("{name} is not UTF-8"))),
                (Some(name), Some(Some(value))) if !value.is_empty() => pairs.push((name, value)),
                _ => {}
            }
        }
        Ok(Self(pairs))
    }

    /// Gives parameters that came under another name ours.
    pub fn under_our_names(&self, aliases: &[(&str, &str)]) -> Cow<'_, Self> {
        if aliases.iter().all(|(alias, _)| self.get(alias).is_none()) {
            return Cow::Borrowed(self);
        }
        let ours =
            |name: &str| aliases.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, own)| own).to_owned();
        Cow::Owned(Self(self.0.iter().map(|(name, value)| (ours(name), value.clone())).collect()))
    }

    pub fn pairs(&self) -> &[(String, String)] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    pub fn require(&self, name: &str) -> Result<&str, RequestError> {
        self.get(name).ok_or_else(|| RequestError::Missing(name.to_owned()))
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// The words of a space-separated parameter, each once.
    pub fn words(&self, name: &str) -> Vec<&str> {
        let mut seen = std::collections::HashSet::new();
        self.get(name).unwrap_or_default().split_ascii_whitespace().filter(|word| seen.insert(*word)).collect()
    }

    /// Text of up to `max_bytes`, if it is there.
    pub fn bounded(&self, name: &str, max_bytes: usize) -> Result<Option<String>, RequestError> {
        match self.get(name) {
            Some(value) if value.len() > max_bytes => {
                Err(RequestError::invalid(format_args!("{name} may have {max_bytes} bytes")))
            }
            value => Ok(value.map(str::to_owned)),
        }
    }

    /// RFC 6749 §3.1: no parameter may come twice.
    pub fn check_once(&self, name: &str) -> Result<(), RequestError> {
        match self.all(name).nth(1).filter(|_| !REPEATABLE.contains(&name)) {
            Some(_) => Err(RequestError::invalid(format_args!("{name} must be sent only once"))),
            None => Ok(()),
        }
    }

    pub fn check_all_once(&self) -> Result<(), RequestError> {
        self.0.iter().try_for_each(|(name, _)| self.check_once(name))
    }

    pub fn set(&mut self, name: &str, values: Vec<String>) {
        self.0.retain(|(known, _)| known != name);
        self.0.extend(values.into_iter().filter(|value| !value.is_empty()).map(|value| (name.to_owned(), value)));
    }
}
