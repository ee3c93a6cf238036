//! Splits a compact token into its parts, and reads the header that JWS and JWE share.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Map, Value};

use super::{Error, json};

const MAX_TOKEN_BYTES: usize = 32 * 1024;

pub(super) fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// RFC 7515 §2: base64url with no padding and no white space. Stray bits are refused too, so bytes have one spelling.
pub(super) fn decode(part: &str) -> Result<Vec<u8>, Error> {
    URL_SAFE_NO_PAD.decode(part).map_err(|_| Error::Malformed("a part is not base64url"))
}

pub(super) fn split<const PARTS: usize>(token: &str) -> Result<[&str; PARTS], Error> {
    if token.len() > MAX_TOKEN_BYTES {
        return Err(Error::TooLarge);
    }
    let parts: Vec<&str> = token.splitn(PARTS + 1, '.').collect();
    parts.try_into().map_err(|_| Error::Malformed("it has the wrong number of parts"))
}

pub(super) fn header(part: &str) -> Result<Map<String, Value>, Error> {
    let header = json::object(&decode(part)?)?;
    // RFC 7515 §4.1.11, RFC 7516 §4.1.13: a critical extension must be understood, and we know none.
    if header.contains_key("crit") {
        return Err(Error::UnsupportedHeader("crit"));
    }
    // A `kid` of another type must not pass for an absent one.
    let is_text = |name: &&str| header.get(*name).is_none_or(Value::is_string);
    if !["alg", "enc", "kid", "typ", "cty", "apu", "apv"].iter().all(is_text) {
        return Err(Error::Malformed("a header that must be a string is not one"));
    }
    Ok(header)
}

pub(super) fn text<'a>(members: &'a Map<String, Value>, name: &str) -> Option<&'a str> {
    members.get(name)?.as_str()
}
