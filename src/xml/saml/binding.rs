//! How a message travels through a browser: in a redirect's query, or in a form (SAML Bindings §3.4 and §3.5).

use std::io::{Read, Write};

use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::xml::{
    Certificate, Element, Error, OwnKey, decode_base64,
    document::MAX_MESSAGE_BYTES,
    sign,
    signature::{OWN_METHOD, verify_bytes},
};

pub const REQUEST: &str = "SAMLRequest";
pub const RESPONSE: &str = "SAMLResponse";
pub const RELAY_STATE: &str = "RelayState";
/// Some peers encode a query again before they verify it, and RFC 3986's form is the one that most of them arrive at.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Redirect,
    Post,
}

impl Binding {
    pub const ALL: [Self; 2] = [Self::Redirect, Self::Post];

    pub fn uri(self) -> &'static str {
        match self {
            Self::Redirect => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect",
            Self::Post => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST",
        }
    }
}

/// A parameter's XML. Only a redirect's should be deflated, but some peers deflate what they post too.
pub fn decode(value: &str) -> Result<String, Error> {
    let bytes = decode_base64("the message", value)?;
    let is_xml = |text: &&str| text.trim_start_matches('\u{feff}').trim_start().starts_with('<');
    if let Some(text) = str::from_utf8(&bytes).ok().filter(is_xml) {
        return Ok(text.to_owned());
    }
    let mut inflated = Vec::new();
    let read = DeflateDecoder::new(&bytes[..]).take(MAX_MESSAGE_BYTES as u64 + 1).read_to_end(&mut inflated);
    let size = read.map_err(|_| Error::new("the message is neither XML nor deflated"))?;
    Error::unless(size <= MAX_MESSAGE_BYTES, &format!("the message may inflate to {} KiB", MAX_MESSAGE_BYTES / 1024))?;
    String::from_utf8(inflated).map_err(|_| Error::new("the message is not UTF-8"))
}

/// Whether the message in `parameter` is signed. A wrong signature is an error. It covers the query's bytes as they
/// came, since encoding them again would break it for a peer that writes escapes in lower case.
pub fn verify_query(query: &str, parameter: &str, trusted: &[Certificate]) -> Result<bool, Error> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    // A name is found as the request's reader finds it, so none can be read that the signature does not cover.
    let pair = |name: &str| {
        query
            .split('&')
            .find(|pair| pair.split_once('=').is_some_and(|(own, value)| decoded(own) == name && !value.is_empty()))
    };
    let value = |name: &str| Some(decoded(pair(name)?.split_once('=')?.1));
    let Some(signature) = value("Signature") else { return Ok(false) };
    let covered: Vec<&str> = [parameter, RELAY_STATE, "SigAlg"].into_iter().filter_map(pair).collect();
    let (method, signature) = (value("SigAlg").unwrap_or_default(), decode_base64("Signature", &signature)?);
    verify_bytes(covered.join("&").as_bytes(), &method, &signature, trusted).map(|()| true)
}

/// A message on its way out.
pub struct Outgoing<'a> {
    /// [`REQUEST`] or [`RESPONSE`].
    pub parameter: &'static str,
    pub message: Element,
    pub relay_state: Option<&'a str>,
}

impl Outgoing<'_> {
    /// The URL that takes it to `location`.
    pub async fn redirect(self, location: &str, key: Option<&OwnKey>) -> Result<String, Error> {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
        let deflated = encoder.write_all(self.message.to_xml().as_bytes()).and_then(|()| encoder.finish());
        let message = STANDARD.encode(deflated.map_err(|_| Error::new("the message could not be deflated"))?);
        let pair = |name: &str, value: &str| format!("{name}={}", utf8_percent_encode(value, RESERVED));
        let mut pairs = vec![pair(self.parameter, &message)];
        pairs.extend(self.relay_state.map(|state| pair(RELAY_STATE, state)));
        if let Some(key) = key {
            pairs.push(pair("SigAlg", OWN_METHOD));
            let signature = key.sign(pairs.join("&").as_bytes()).await?;
            pairs.push(pair("Signature", &STANDARD.encode(signature)));
        }
        Ok(format!("{location}{}{}", if location.contains('?') { '&' } else { '?' }, pairs.join("&")))
    }

    /// The fields of the form that takes it.
    pub async fn form(self, key: &OwnKey) -> Result<Vec<(&'static str, String)>, Error> {
        let message = (self.parameter, STANDARD.encode(sign(self.message, key).await?));
        Ok([message].into_iter().chain(self.relay_state.map(|state| (RELAY_STATE, state.to_owned()))).collect())
    }
}
