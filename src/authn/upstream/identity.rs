//! Who a provider says that a person is, in this realm's claim names.

use std::collections::BTreeMap;

use annalist_events::{Time, change::Fields};
use annalist_projections::provider::ProviderSettings;
use serde_json::Value;

use super::Failure;

/// OpenID Connect Core §2.
const MAX_SUBJECT_BYTES: usize = 255;
const USUAL: [&str; 7] = ["sub", "name", "given_name", "family_name", "locale", "email", "email_verified"];

pub struct Identity {
    /// `<issuer>#<sub>`. A `sub` is unique only at its issuer (Core §5.7), so a provider that is pointed at another
    /// issuer must not inherit the links.
    pub subject: String,
    pub claims: Fields,
    /// When the person signed in there, if the provider says.
    pub auth_time: Option<Time>,
}

/// A field by its name, or by a path such as `data.emails.0`.
fn field<'a>(said: &'a Value, path: &str) -> Option<&'a Value> {
    said.get(path).or_else(|| said.pointer(&format!("/{}", path.replace('.', "/")))).filter(|value| !value.is_null())
}

impl Identity {
    pub(super) fn read(settings: &ProviderSettings, issuer: &str, said: Fields) -> Result<Self, Failure> {
        let mapped = settings.claim_map.iter().map(|(claim, path)| (claim.as_str(), path.as_str()));
        let paths: BTreeMap<&str, &str> = USUAL.into_iter().map(|claim| (claim, claim)).chain(mapped).collect();
        let (said, wanted) = (Value::Object(said), paths.into_iter().filter(|(_, path)| !path.is_empty()));
        let mut claims: Fields =
            wanted.filter_map(|(claim, path)| Some((claim.to_owned(), field(&said, path)?.clone()))).collect();
        let sub = match claims.remove("sub") {
            Some(Value::String(sub)) if (1..=MAX_SUBJECT_BYTES).contains(&sub.len()) => sub,
            // A larger number has been rounded, and may be somebody else's too.
            Some(Value::Number(sub)) if !sub.is_f64() => sub.to_string(),
            _ => return Err(Failure::invalid("it gave no usable id for the person; see `sub` in claim_map")),
        };
        let is_vouched_for = claims.remove("email_verified").is_some_and(|flag| flag == true || flag == "true");
        let email = claims.remove("email").and_then(|email| Some(email.as_str()?.trim().to_owned()));
        if let Some(email) = email.filter(|email| email.contains('@') && !email.contains(char::is_whitespace)) {
            let is_verified = is_vouched_for && settings.trust_email_verified != Some(false);
            claims.extend([("email".to_owned(), email.into()), ("email_verified".to_owned(), is_verified.into())]);
        }
        Ok(Self { subject: format!("{issuer}#{sub}"), claims, auth_time: None })
    }

    pub fn email(&self) -> Option<&str> {
        self.claims.get("email")?.as_str()
    }

    pub fn verified_email(&self) -> Option<&str> {
        self.email().filter(|_| self.claims.get("email_verified") == Some(&Value::Bool(true)))
    }
}
