//! Passwords, authenticator apps and passkeys, as a Keycloak export has them.

use annalist_events::{Digest, Secret, SecretId, user::TotpAlgorithm};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use serde_json::Value;

use crate::{admin::import::totp::Totp, authn::factors::passkey_from_cose, domain::provisioning::Passkey};

/// The required actions that enrol a second factor.
pub const ENROLMENTS: [&str; 3] = ["CONFIGURE_TOTP", "webauthn-register", "webauthn-register-passwordless"];
pub const UPDATE_PASSWORD: &str = "UPDATE_PASSWORD";
const MAX_LABEL_CHARS: usize = 60;

pub fn items(list: &Value) -> impl Iterator<Item = &Value> + Clone {
    list.as_array().into_iter().flatten()
}

/// A credential's secret and settings: JSON within JSON, or in older exports fields of the credential itself.
fn parts(credential: &Value) -> Option<(Value, Value)> {
    let part = |name: &str| match credential[name].as_str() {
        Some(json) => serde_json::from_str::<Value>(json).ok(),
        None => Some(credential.clone()),
    };
    part("secretData").zip(part("credentialData"))
}

/// An authenticator app, if its codes can be checked here.
pub fn totp(credential: &Value) -> Option<Totp> {
    let (secret, data) = parts(credential)?;
    let is_by_time = credential["type"] == "totp" || (credential["type"] == "otp" && data["subType"] == "totp");
    let value = secret["value"].as_str().or(secret["hashedSaltedValue"].as_str()).filter(|_| is_by_time)?;
    let secret = match data["secretEncoding"].as_str() {
        None => totp_rs::Secret::new(value.as_bytes().into()).to_base32(),
        Some("BASE32") => value.to_owned(),
        Some(_) => return None,
    };
    let algorithm = match data["algorithm"].as_str()? {
        "HmacSHA1" => TotpAlgorithm::Sha1,
        "HmacSHA256" => TotpAlgorithm::Sha256,
        "HmacSHA512" => TotpAlgorithm::Sha512,
        _ => return None,
    };
    let totp = Totp {
        secret: Secret::new(secret),
        algorithm: Some(algorithm),
        digits: Some(data["digits"].as_u64()?.try_into().ok()?),
        period: Some(data["period"].as_u64()?.try_into().ok()?),
    };
    totp.added().is_ok().then_some(totp)
}

/// A realm file that was written by hand has passwords in clear. `${…}` stands for a variable of Keycloak's.
pub fn plain_password(credential: &Value) -> Option<Secret> {
    let is_hashed =
        ["secretData", "hashedSaltedValue", "algorithm", "salt"].iter().any(|part| !credential[part].is_null());
    credential["value"]
        .as_str()
        .filter(|value| !is_hashed && !value.is_empty() && !value.contains("${"))
        .map(Secret::new)
}

/// As a PHC string.
pub fn password_hash(credential: &Value) -> Option<String> {
    let (secret, data) = parts(credential)?;
    let output = secret["value"].as_str().or(secret["hashedSaltedValue"].as_str())?;
    let algorithm = data["algorithm"].as_str()?;
    if algorithm == "bcrypt" {
        return Some(output.to_owned());
    }
    let (salt, output) = (secret["salt"].as_str()?.trim_end_matches('='), output.trim_end_matches('='));
    let iterations = data["hashIterations"].as_u64()?;
    let parameter = |name: &str| data["additionalParameters"][name][0].as_str();
    match algorithm {
        "pbkdf2" | "pbkdf2-sha256" | "pbkdf2-sha512" => Some(format!("${algorithm}$i={iterations}${salt}${output}")),
        "argon2" => {
            let kind = parameter("type")?;
            let memory = parameter("memory")?;
            let lanes = parameter("parallelism")?;
            let version = if parameter("version") == Some("1.0") { 16 } else { 19 };
            Some(format!("$argon2{kind}$v={version}$m={memory},t={iterations},p={lanes}${salt}${output}"))
        }
        _ => None,
    }
}

pub fn passkey(credential: &Value) -> Option<Passkey> {
    credential["type"].as_str().filter(|kind| kind.starts_with("webauthn"))?;
    let (_, data) = parts(credential)?;
    let id = STANDARD.decode(data["credentialId"].as_str()?).ok()?;
    let key = URL_SAFE_NO_PAD.decode(data["credentialPublicKey"].as_str()?.trim_end_matches('=')).ok()?;
    let counter = data["counter"].as_u64().unwrap_or_default().try_into().ok()?;
    let label = credential["userLabel"].as_str().unwrap_or_default().chars().filter(|c| !c.is_control());
    Some(Passkey {
        id: SecretId(uuid::Builder::from_custom_bytes(*Digest::of(&[&id]).0.first_chunk()?).into_uuid()),
        label: label.take(MAX_LABEL_CHARS).collect(),
        credential: passkey_from_cose(&id, &key, counter)?,
    })
}
