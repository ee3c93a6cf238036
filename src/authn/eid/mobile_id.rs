//! The Mobile-ID protocol: what is sent to a phone, and what comes back.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Bytes, Failure, PersonalCode, Phone, Prompt, TextFormat,
    certificate::Certificate,
    service::{is_complete, parse},
    signature::{self, Algorithm, Hash, Scheme, Signed},
};

pub(super) const HASH: Hash = Hash::Sha256;

/// The top six bits of the hash, and then its last seven.
pub fn verification_code(hash: &[u8]) -> String {
    let [first, last] = [hash.first(), hash.last()].map(|byte| u16::from(byte.copied().unwrap_or_default()));
    format!("{:04}", first / 4 * 128 + last % 128)
}

fn display_text(prompt: &Prompt<'_>) -> Result<(String, TextFormat), Failure> {
    let Some(message) = prompt.own_message() else {
        let fits_either = prompt.service.chars().filter(|character| TextFormat::Ucs2.spells(*character));
        let name: String = fits_either.take(TextFormat::Ucs2.max_chars()).collect();
        let format = TextFormat::for_text(&name);
        return Ok((name, format));
    };
    let format = prompt.format.unwrap_or_else(|| TextFormat::for_text(message));
    format.check(message, format.max_chars()).map_err(|_| Failure::InvalidMessage)?;
    Ok((message.to_owned(), format))
}

pub(super) fn request(
    code: &PersonalCode,
    phone: &Phone,
    random: &[u8],
    prompt: &Prompt<'_>,
) -> Result<Value, Failure> {
    let (text, format) = display_text(prompt)?;
    let language = match prompt.language {
        "et" => "EST",
        "lt" => "LIT",
        "ru" => "RUS",
        _ => "ENG",
    };
    Ok(json!({
        "phoneNumber": phone.as_str(),
        "nationalIdentityNumber": code.digits(),
        "hash": Bytes(HASH.of(random)),
        "hashType": "SHA256",
        "language": language,
        "displayText": text,
        "displayTextFormat": format.name(),
    }))
}

#[derive(Deserialize)]
struct Status {
    state: String,
}

#[derive(Deserialize)]
struct Ended {
    result: String,
}

#[derive(Deserialize)]
struct Success {
    signature: Signature,
    cert: Bytes,
}

#[derive(Deserialize)]
struct Signature {
    value: Bytes,
}

/// Reads a session's status: `None` while it runs. The algorithm follows from the key and the hash that was sent.
pub fn read(status: &[u8], hash: Hash) -> Result<Option<Signed>, Failure> {
    if !is_complete(&parse::<Status>(status)?.state)? {
        return Ok(None);
    }
    let Ended { result } = parse(status)?;
    if result != "OK" {
        return Err(Failure::of_result(&result));
    }
    let Success { signature, cert } = parse(status)?;
    let scheme = if signature::is_rsa(Certificate::from_der(&cert)?.key()) { Scheme::RsaPkcs1 } else { Scheme::Ecdsa };
    Ok(Some(Signed { algorithm: Algorithm { scheme, hash }, signature: signature.value, certificate: cert }))
}
