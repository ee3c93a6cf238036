//! XML, as far as SAML needs it: one strict parser, signatures and encryption. The cryptography and the canonical form
//! are bergshamra's; this folder decides what may be given to it.
//!
//! Nothing here reads a clock or judges an assertion.

mod document;
mod element;
mod encryption;
mod key;
pub mod saml;
mod signature;

use base64::{Engine, engine::general_purpose::STANDARD};

pub use self::{
    document::{Document, Name, Node},
    element::Element,
    encryption::{CIPHERS, decrypt, encrypt},
    key::{Certificate, OwnKey},
    signature::{Signed, sign},
};

/// What is wrong, for whoever set up the other side. It quotes none of the document's text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub fn new(why: impl Into<String>) -> Self {
        Self(why.into())
    }

    pub fn unless(holds: bool, why: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(why)) }
    }
}

/// XML's base64 may be broken into lines.
fn decode_base64(what: &str, text: &str) -> Result<Vec<u8>, Error> {
    let joined: String = text.split_ascii_whitespace().collect();
    STANDARD.decode(joined).map_err(|_| Error::new(format!("{what} is not base64")))
}
