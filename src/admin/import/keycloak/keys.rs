//! The realm's signing keys, under the ids that its tokens name.

use annalist_events::{Digest, Secret};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use serde_json::Value;
use x509_cert::{
    Certificate,
    der::{Decode, Encode},
};

use super::{Conversion, is_off, items, text};
use crate::jose::PrivateKey;

pub struct Key {
    pub kid: String,
    pub pem: Secret,
    /// Keycloak signs with it.
    pub is_in_use: bool,
}

/// The base64 of a text that may be PEM.
fn body(text: &str) -> String {
    text.split("-----").max_by_key(|part| part.len()).unwrap_or_default().split_whitespace().collect()
}

fn public_key(config: &Value) -> Option<Vec<u8>> {
    if let Some(key) = text(&config["ecdsaPublicKey"]).or(text(&config["eddsaPublicKey"])) {
        return STANDARD.decode(body(key)).ok();
    }
    let certificate = Certificate::from_der(&STANDARD.decode(body(text(&config["certificate"])?)).ok()?).ok()?;
    certificate.tbs_certificate().subject_public_key_info().to_der().ok()
}

fn kid(config: &Value) -> Option<String> {
    let derived = || Some(URL_SAFE_NO_PAD.encode(Digest::of(&[&public_key(config)?]).0));
    text(&config["kid"]).map(str::to_owned).or_else(derived)
}

fn read(config: &Value) -> Result<(PrivateKey, Key), &'static str> {
    let private = ["privateKey", "ecdsaPrivateKey", "eddsaPrivateKey"].into_iter().find_map(|name| text(&config[name]));
    let private = body(private.ok_or("the export does not have its private key")?);
    let as_pem = |label: &str| {
        let pem = format!("-----BEGIN {label}-----\n{private}\n-----END {label}-----\n");
        Some((PrivateKey::from_pem(&pem).ok()?, Secret::new(pem)))
    };
    let (key, pem) = as_pem("RSA PRIVATE KEY")
        .or_else(|| as_pem("PRIVATE KEY"))
        .ok_or("it is masked, too short, or of a type that is not used here")?;
    let kid = kid(config).ok_or("the export does not say what tokens call it")?;
    Ok((key, Key { kid, pem, is_in_use: !is_off(&config["active"]) }))
}

impl Conversion<'_> {
    pub(super) fn signing_keys(&mut self) {
        let mut all: Vec<&Value> = items(&self.export["components"]["org.keycloak.keys.KeyProvider"]).collect();
        all.sort_by_key(|key| {
            std::cmp::Reverse(text(&key["config"]["priority"]).and_then(|it| it.parse::<i64>().ok()))
        });
        let mut in_use = Vec::new();
        for exported in all {
            let (config, kind) = (&exported["config"], text(&exported["providerId"]).unwrap_or_default());
            let read = match kind {
                _ if is_off(&config["enabled"]) => {
                    self.disabled_keys.extend(kid(config));
                    Err("it is disabled")
                }
                "hmac-generated" | "aes-generated" => {
                    Err("it seals Keycloak's own cookies and refresh tokens, which end with the move")
                }
                _ if kind.contains("enc") || kind.starts_with("ecdh") => {
                    Err("clients encrypt to the realm's new key, which they find in its key set")
                }
                _ => read(config),
            };
            match read {
                Ok((private, mut key)) => {
                    key.is_in_use &= !in_use.contains(&private.key_type());
                    in_use.extend(key.is_in_use.then(|| private.key_type()));
                    self.keys.push(key);
                }
                Err(reason) => self.leave("key", text(&exported["name"]).unwrap_or(kind), reason),
            }
        }
        if self.keys.is_empty() {
            self.leave("key", "all", "the export has no signing key that can come");
        }
    }
}
