//! The simulator's Mobile-ID service.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    World,
    people::Persona,
    routes::Refusal,
    sessions::{Asked, Screen},
};
use crate::authn::eid::{Bytes, Method};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Start {
    phone_number: String,
    national_identity_number: String,
    hash: Bytes,
    hash_type: String,
    language: String,
    display_text: Option<String>,
    display_text_format: Option<String>,
}

pub(super) fn start(world: &World, start: Start) -> Result<Value, Refusal> {
    let Start { phone_number, national_identity_number, hash: Bytes(hash), hash_type, language, .. } = start;
    let country = match phone_number.get(..4) {
        Some("+372") => "EE",
        Some("+370") => "LT",
        _ => return Err(Refusal::bad("phoneNumber must start with +372 or +370")),
    };
    let is_whole = matches!((hash_type.as_str(), hash.len()), ("SHA256", 32) | ("SHA384", 48) | ("SHA512", 64));
    Refusal::unless(is_whole, "hash must be as long as hashType says")?;
    Refusal::unless(["EST", "ENG", "RUS", "LIT"].contains(&language.as_str()), "language is not known")?;
    let max_chars = match start.display_text_format.as_deref() {
        None | Some("GSM-7") => 100,
        Some("UCS-2") => 50,
        Some(_) => return Err(Refusal::bad("displayTextFormat must be GSM-7 or UCS-2")),
    };
    let (text, format) = (start.display_text, start.display_text_format);
    Refusal::unless(text.as_ref().is_none_or(|text| text.chars().count() <= max_chars), "displayText is too long")?;

    let code = hash.first().zip(hash.last()).map(|(first, last)| (u16::from(first >> 2) << 7) | u16::from(last & 0x7f));
    let screen =
        Screen { verification_code: code.map(|code| format!("{code:04}")), text, format, language: Some(language) };
    let person = Persona::named(&format!("PNO{country}-{national_identity_number}"))?;
    let id = world.sessions.open(Asked::MobileId { hash }, screen, Some(person), world.answer_after)?;
    Ok(json!({ "sessionID": id }))
}

pub(super) fn outcome(world: &World, person: &Persona, result: &str, hash: &[u8]) -> anyhow::Result<Value> {
    let mut status = json!({ "state": "COMPLETE", "result": result, "time": world.clock.now() });
    if result == "OK" {
        let algorithm = format!("SHA{}WithECEncryption", 8 * hash.len());
        status["signature"] =
            json!({ "value": world.pki.sign(Method::MobileId, person, hash)?, "algorithm": algorithm });
        status["cert"] = json!(world.pki.certificate(Method::MobileId, person)?);
    }
    Ok(status)
}
