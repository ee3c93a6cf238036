//! Reads a PKCS #11 URI (RFC 7512). No error quotes it, since someone may have put a PIN into it.

use std::{collections::BTreeMap, convert::Infallible, path::PathBuf};

use annalist_events::Secret;
use anyhow::{Context, bail, ensure};
use cryptoki::slot::{Slot, TokenInfo};
use percent_encoding::percent_decode_str;

const ATTRIBUTES: [&str; 10] =
    ["token", "serial", "slot-id", "manufacturer", "model", "object", "id", "type", "module-path", "pin-source"];

/// Takes a flag's URI as it is, to be checked later: clap would quote a value that it refuses.
pub fn unquoted(uri: &str) -> Result<Secret, Infallible> {
    Ok(Secret::new(uri))
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Uri {
    pub module: PathBuf,
    pub pin_file: PathBuf,
    attributes: BTreeMap<&'static str, Vec<u8>>,
}

impl Uri {
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        let rest = text.trim().strip_prefix("pkcs11:").context("it must start with pkcs11:")?;
        let mut attributes = BTreeMap::new();
        for attribute in rest.split([';', '?', '&']).filter(|attribute| !attribute.is_empty()) {
            let (name, value) = attribute.split_once('=').context("each attribute must be written NAME=VALUE")?;
            ensure!(name != "pin-value", "other users can read a pin-value; name a file with pin-source instead");
            let Some(name) = ATTRIBUTES.into_iter().find(|known| *known == name) else {
                bail!("it may have only these attributes: {}", ATTRIBUTES.join(", "));
            };
            ensure!(!value.is_empty(), "{name} is empty");
            ensure!(attributes.insert(name, percent_decode_str(value).collect()).is_none(), "{name} is there twice");
        }
        // Otherwise the PIN could be tried on someone else's token.
        let names_token = ["token", "serial", "slot-id"].iter().any(|name| attributes.contains_key(name));
        ensure!(names_token, "it must name a token, by token, serial or slot-id");
        let path = |name: &str| {
            let value: &Vec<u8> = attributes.get(name).with_context(|| format!("it has no {name}"))?;
            let value = String::from_utf8_lossy(value);
            let path = PathBuf::from(value.strip_prefix("file:").unwrap_or(&value));
            ensure!(path.is_absolute(), "{name} must be the absolute path of a file");
            Ok(path)
        };
        Ok(Self { module: path("module-path")?, pin_file: path("pin-source")?, attributes })
    }

    pub fn get(&self, attribute: &str) -> Option<&[u8]> {
        self.attributes.get(attribute).map(Vec::as_slice)
    }

    pub fn names(&self, slot: Slot, token: &TokenInfo) -> bool {
        let slot = slot.id().to_string();
        let facts = [
            ("token", token.label()),
            ("serial", token.serial_number()),
            ("manufacturer", token.manufacturer_id()),
            ("model", token.model()),
            ("slot-id", &slot),
        ];
        facts.into_iter().all(|(name, fact)| self.get(name).is_none_or(|wanted| wanted == fact.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILES: &str = "module-path=/lib/hsm.so&pin-source=file:///run/pin";

    #[test]
    fn values_are_decoded() {
        let uri = Uri::parse(&format!("pkcs11:token=My%20token%3B;id=%01%ff?{FILES}")).unwrap();
        assert_eq!((uri.get("token"), uri.get("id")), (Some(&b"My token;"[..]), Some(&[1, 255][..])));
        assert_eq!((uri.module, uri.pin_file), ("/lib/hsm.so".into(), "/run/pin".into()));
    }

    #[test]
    fn a_refusal_names_its_cause_and_repeats_no_pin() {
        for (text, cause) in [
            (format!("pkcs11:token=a?{FILES}&pin-value=4711"), "name a file with pin-source"),
            (format!("pkcs11:token=a;4711?{FILES}"), "NAME=VALUE"),
            (format!("pkcs11:token=a;pin=4711?{FILES}"), "only these attributes"),
            (format!("pkcs11:token=a;token=b?{FILES}"), "token is there twice"),
            (format!("pkcs11:token=?{FILES}"), "token is empty"),
            (format!("pkcs11:object=a?{FILES}"), "must name a token"),
            ("pkcs11:token=a?module-path=/lib/hsm.so&pin-source=4711".into(), "pin-source must be the absolute path"),
            ("pkcs11:token=a?pin-source=/run/pin".into(), "no module-path"),
            ("4711".into(), "start with pkcs11:"),
        ] {
            let refusal = Uri::parse(&text).unwrap_err().to_string();
            assert!(refusal.contains(cause) && !refusal.contains("4711"), "{text}: {refusal}");
        }
    }
}
