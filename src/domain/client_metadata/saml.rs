//! The settings of a client that speaks SAML, and what its metadata adds to them.

use annalist_events::change::Fields;
use annalist_projections::client::{ClientSettings, Protocol};
use serde_json::Value;

use super::{Checked, web_url};
use crate::{
    domain::{ValidationError, address::is_loopback},
    xml::saml::{
        binding::Binding,
        metadata::{Service, ServiceProvider},
        names::NameIdFormat,
    },
};

const METADATA: &str = "saml_metadata";

fn read(xml: &str) -> Result<ServiceProvider, ValidationError> {
    ValidationError::unless(xml.contains('<'), METADATA, "must be the XML itself, for a client")?;
    ServiceProvider::read(xml).map_err(|error| ValidationError::new(METADATA, error))
}

/// Settings that are written with metadata take from it what they do not state themselves.
pub fn fill(written: &mut Fields) -> Checked {
    let Some(xml) = written.get(METADATA).and_then(Value::as_str) else { return Ok(()) };
    let ServiceProvider { entity_id, consumers, .. } = read(xml)?;
    let locations = consumers.into_iter().map(|consumer| consumer.location).collect();
    let given =
        [("protocol", Protocol::Saml.as_str().into()), ("client_id", entity_id.into()), ("redirect_uris", locations)];
    for (name, value) in given {
        let is_unstated = |own: &Value| own.is_null() || own == "" || own.as_array().is_some_and(Vec::is_empty);
        if written.get(name).is_none_or(is_unstated) {
            written.insert(name.to_owned(), value);
        }
    }
    Ok(())
}

/// The application as its metadata describes it, with the settings that override that.
pub fn service_provider(client: &ClientSettings) -> Result<ServiceProvider, ValidationError> {
    let mut application = client.saml_metadata.as_deref().map(read).transpose()?.unwrap_or_default();
    if let Some(location) = client.saml_logout_url.clone() {
        application.logout =
            Some(Service { binding: Binding::Redirect, location, response_location: None, index: None });
    }
    application.signs_requests |= client.require_signed_request_object;
    application.encryption_key.take_if(|key| !client.saml_encrypt_assertions.unwrap_or(key.is_dedicated));
    Ok(application)
}

fn browser_url(field: &str, text: &str) -> Checked {
    let url = web_url(field, text)?;
    let is_fit = (url.scheme() == "https" || is_loopback(&url)) && url.fragment().is_none();
    ValidationError::unless(is_fit, field, format_args!("`{text}` must use https, and have no fragment"))
}

fn none_of(settings: &[(&str, bool)], advice: &str) -> Checked {
    settings.iter().try_for_each(|(field, is_set)| ValidationError::unless(!is_set, field, advice))
}

pub(super) fn check(client: &ClientSettings) -> Checked {
    if !client.is_saml() {
        let for_saml = [
            (METADATA, client.saml_metadata.is_some()),
            ("name_id_format", client.name_id_format.is_some()),
            ("saml_logout_url", client.saml_logout_url.is_some()),
            ("saml_encrypt_assertions", client.saml_encrypt_assertions.is_some()),
        ];
        return none_of(&for_saml, "needs protocol = \"saml\"");
    }
    let for_openid = [
        ("grant_types", client.grant_types.as_ref().is_some_and(|all| !all.is_empty())),
        ("token_endpoint_auth_method", client.token_endpoint_auth_method.is_some()),
        ("application_type", client.application_type.is_some()),
        ("id_token_signed_response_alg", client.id_token_signed_response_alg.is_some()),
        ("backchannel_logout_uri", client.backchannel_logout_uri.is_some()),
        ("frontchannel_logout_uri", client.frontchannel_logout_uri.is_some()),
    ];
    none_of(&for_openid, "is not for a SAML client")?;

    let application = service_provider(client)?;
    let is_own = client.saml_metadata.is_none() || application.entity_id == client.client_id.as_str();
    ValidationError::unless(is_own, METADATA, "its entityID is not the client_id")?;
    ValidationError::unless(
        !client.redirect_uris.is_empty(),
        if client.saml_metadata.is_some() { METADATA } else { "redirect_uris" },
        "needs a consumer URL that takes a POST",
    )?;
    client.redirect_uris.iter().try_for_each(|text| browser_url("redirect_uris", text))?;
    let logout_field = if client.saml_logout_url.is_some() { "saml_logout_url" } else { METADATA };
    if let Some(Service { location, response_location, .. }) = &application.logout {
        response_location.iter().chain([location]).try_for_each(|text| browser_url(logout_field, text))?;
    }
    let is_known = client.name_id_format.as_deref().is_none_or(|name| NameIdFormat::parse(name).is_some());
    ValidationError::unless(is_known, "name_id_format", "must be persistent, transient, email or unspecified")?;
    let can_encrypt = client.saml_encrypt_assertions != Some(true) || application.encryption_key.is_some();
    ValidationError::unless(can_encrypt, "saml_encrypt_assertions", "needs an RSA certificate in saml_metadata")?;
    let can_verify = !application.signs_requests || !application.signing_keys.is_empty();
    ValidationError::unless(can_verify, METADATA, "needs a signing certificate, since requests are to be signed")
}
