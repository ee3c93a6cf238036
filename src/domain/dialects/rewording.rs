//! A provider's own code, status or words for one of our errors.

use super::Endpoint;

#[derive(Clone, Copy, Debug)]
pub struct Rewording {
    pub at: &'static [Endpoint],
    /// A standard code, or the finer cause that an error may carry. `code` covers `code.expired` too.
    pub cause: &'static str,
    pub code: Option<&'static str>,
    pub status: Option<u16>,
    /// `{0}` and `{1}` stand for what the error names.
    pub words: Option<&'static str>,
}

pub(super) const fn at(at: &'static [Endpoint], cause: &'static str) -> Rewording {
    Rewording { at, cause, code: None, status: None, words: None }
}

impl Rewording {
    pub(super) const fn code(self, code: &'static str) -> Self {
        Self { code: Some(code), ..self }
    }

    pub(super) const fn status(self, status: u16) -> Self {
        Self { status: Some(status), ..self }
    }

    pub(super) const fn says(self, words: &'static str) -> Self {
        Self { words: Some(words), ..self }
    }
}
