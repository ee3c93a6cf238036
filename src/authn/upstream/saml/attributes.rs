//! Puts what an assertion says into the fields that an OpenID provider would have given.

use annalist_events::change::Fields;
use annalist_projections::provider::ProviderSettings;
use serde_json::{Value, json};

use super::assertion::Statement;
use crate::{
    authn::upstream::Failure,
    domain::factors::MFA,
    xml::saml::names::{MULTI_FACTOR, NameIdFormat},
};

/// Entra lists a second factor here, even where the class says `Password`.
const METHODS: &str = "http://schemas.microsoft.com/claims/authnmethodsreferences";

/// What directories, Microsoft and Okta call the usual claims.
#[rustfmt::skip]
const USUAL: [(&str, [&str; 4]); 4] = [
    ("email", ["mail", "urn:oid:0.9.2342.19200300.100.1.3", "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress", "urn:oid:1.2.840.113549.1.9.1"]),
    ("name", ["displayName", "urn:oid:2.16.840.1.113730.3.1.241", "http://schemas.microsoft.com/identity/claims/displayname", "cn"]),
    ("given_name", ["givenName", "urn:oid:2.5.4.42", "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/givenname", "firstName"]),
    ("family_name", ["sn", "urn:oid:2.5.4.4", "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/surname", "lastName"]),
];

/// An attribute with one value is a text, and any other a list. `sub` and `amr` are never an attribute's.
pub(super) fn said(settings: &ProviderSettings, statement: &Statement) -> Result<Fields, Failure> {
    let Statement { attributes, name_id, format, class, .. } = statement;
    if *format == Some(NameIdFormat::Transient) && !settings.claim_map.contains_key("sub") {
        return Err(Failure::invalid("its NameID is transient; name a lasting attribute as `sub` in claim_map"));
    }
    let value = |values: &Vec<String>| if let [only] = &values[..] { json!(only) } else { json!(values) };
    let mut said: Fields = attributes.iter().map(|(name, values)| (name.clone(), value(values))).collect();
    for (claim, others) in USUAL {
        let first = [claim].into_iter().chain(others).find_map(|name| attributes.get(name)?.first());
        let address = name_id.as_ref().filter(|_| claim == "email" && *format == Some(NameIdFormat::Email));
        said.insert(claim.to_owned(), json!(first.or(address)));
    }
    // SAML has no word for it, so an address counts as verified only if the administrator or the provider says so.
    said.entry("email_verified").or_insert(Value::Bool(settings.trust_email_verified == Some(true)));
    let mut methods = class.iter().chain(attributes.get(METHODS).into_iter().flatten());
    let has_second_factor = methods.any(|method| MULTI_FACTOR.contains(&method.as_str()));
    said.insert("amr".to_owned(), json!(Vec::from_iter(has_second_factor.then_some(MFA))));
    said.insert("sub".to_owned(), json!(name_id));
    Ok(said)
}
