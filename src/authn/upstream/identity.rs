//! Who a provider says that a person is, in this realm's claim names.

use std::collections::{BTreeMap, BTreeSet};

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
    /// The names here of those of the person's groups that the provider's `group_map` has.
    pub groups: Vec<String>,
    /// The value of the claim in `link_by`.
    pub link: Option<String>,
    /// The provider says that it checked one, and is trusted for that.
    pub has_second_factor: bool,
}

/// A field by its name, or by a path such as `data.emails.0`.
fn field<'a>(said: &'a Value, path: &str) -> Option<&'a Value> {
    said.get(path).or_else(|| said.pointer(&format!("/{}", path.replace('.', "/")))).filter(|value| !value.is_null())
}

/// A field that has one text, or a list of them.
fn texts<'a>(said: &'a Value, path: &str) -> Vec<&'a str> {
    let values = field(said, path).map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
    values.into_iter().flatten().filter_map(Value::as_str).collect()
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
        let theirs = texts(&said, settings.groups_claim.as_deref().unwrap_or("groups"));
        let groups = BTreeSet::from_iter(theirs.into_iter().filter_map(|name| settings.group_map.get(name).cloned()));
        // An address that the provider has not verified is only the person's own word.
        let is_owned = |claim: &str| claim != "email" || claims.get("email_verified") == Some(&true.into());
        let link =
            settings.link_by.as_ref().filter(|by| is_owned(&by.claim)).and_then(
                |by| match texts(&said, &by.claim)[..] {
                    [only] if !only.is_empty() => Some(only.to_owned()),
                    _ => None,
                },
            );
        Ok(Self {
            subject: format!("{issuer}#{sub}"),
            claims,
            auth_time: None,
            groups: groups.into_iter().collect(),
            link,
            has_second_factor: settings.trust_second_factor
                && texts(&said, "amr").contains(&crate::domain::factors::MFA),
        })
    }

    pub fn email(&self) -> Option<&str> {
        self.claims.get("email")?.as_str()
    }

    pub fn verified_email(&self) -> Option<&str> {
        self.email().filter(|_| self.claims.get("email_verified") == Some(&Value::Bool(true)))
    }
}
