//! Checks a realm's eID settings, and works out from them how to reach a service.

use annalist_events::{Digest, Secret, change::Fields};
use annalist_projections::{
    eid::{MethodSettings, Revocation, SECRET_FIELD, SECRETS},
    realm::Realm,
};
use serde_json::Value;
use url::Url;
use uuid::Uuid;
use x509_cert_02::spki::ObjectIdentifier;

use super::{Level, Method, certificate::Certificate, service::Service, trust};
use crate::{
    domain::{ValidationError, address::is_loopback, provider::endpoint},
    outbound::{self, Pins},
};

const LIVE_SMART_ID: &str = "https://rp-api.smart-id.com/v3/";
const LIVE_MOBILE_ID: &str = "https://mid.sk.ee/mid-api/";
const MAX_LISTED: usize = 32;
const MAX_PEM_BYTES: usize = 128 * 1024;

pub(super) fn table(realm: &Realm, method: Method) -> Option<&MethodSettings> {
    let eid = &realm.settings.eid;
    match method {
        Method::SmartId => eid.smart_id.as_ref(),
        Method::MobileId => eid.mobile_id.as_ref(),
        Method::IdCard => eid.id_card.as_ref(),
    }
}

fn secret(realm: &Realm, method: Method) -> Option<&Secret> {
    realm.provider_secrets.get(SECRETS.iter().find(|(table, _)| *table == method.name())?.1)
}

/// Takes the services' secrets out of a realm's fields, by the names that they are kept under. `null` gives `None`.
pub fn take_secrets(realm: &mut Fields) -> Result<Vec<(&'static str, Option<Secret>)>, ValidationError> {
    let mut taken = Vec::new();
    for (method, name) in SECRETS {
        let table = realm.get_mut("eid").and_then(|eid| eid.get_mut(method)).and_then(Value::as_object_mut);
        match table.and_then(|table| table.remove(SECRET_FIELD)) {
            None => {}
            Some(Value::Null) => taken.push((name, None)),
            Some(Value::String(text)) => taken.push((name, Some(Secret::new(text)))),
            Some(_) => {
                return Err(ValidationError::new(&format!("eid.{method}.{SECRET_FIELD}"), "must be text, in quotes"));
            }
        }
    }
    Ok(taken)
}

fn certificates(field: &str, pem: &str) -> Result<Vec<Certificate>, ValidationError> {
    ValidationError::unless(pem.len() <= MAX_PEM_BYTES, field, "may have 128 KiB")?;
    let advice = "must hold the text of one or more PEM certificates, from -----BEGIN CERTIFICATE----- on";
    let all = Certificate::all_in(pem).ok_or_else(|| ValidationError::new(field, advice))?;
    ValidationError::unless(all.len() <= MAX_LISTED, field, format_args!("may hold {MAX_LISTED} certificates"))?;
    Ok(all)
}

fn base(method: Method, table: &MethodSettings) -> Result<Url, ValidationError> {
    let live = if method == Method::SmartId { LIVE_SMART_ID } else { LIVE_MOBILE_ID };
    let text = table.url.as_deref().unwrap_or(live);
    ValidationError::unless(
        text.starts_with("https://") && !text.contains('?'),
        "url",
        "must be an https URL with no query",
    )?;
    endpoint("url", text)
}

fn pins(table: &MethodSettings) -> Result<Pins, ValidationError> {
    let advice = "must list 1 to 32 keys of the service, each as sha256// and the base64 hash of a public key";
    let keys = table.tls_pins.iter().map(|pin| Digest::from_base64(pin.strip_prefix("sha256//")?));
    let keys = keys.collect::<Option<Vec<_>>>().filter(|keys| (1..=MAX_LISTED).contains(&keys.len()));
    let authorities = table.tls_authorities.as_deref().map(|pem| certificates("tls_authorities", pem)).transpose()?;
    Ok(Pins {
        keys: keys.ok_or_else(|| ValidationError::new("tls_pins", advice))?,
        authorities: authorities.iter().flatten().map(|authority| authority.der().to_vec()).collect(),
    })
}

pub(super) fn service<'a>(realm: &'a Realm, method: Method, client: &'a outbound::Client) -> Option<Service<'a>> {
    let table = table(realm, method)?;
    let (name, uuid) = (table.relying_party_name.as_deref()?, secret(realm, method)?);
    Some(Service { client, base: base(method, table).ok()?, pins: pins(table).ok()?, name, uuid })
}

fn check_service(realm: &Realm, method: Method, table: &MethodSettings) -> Result<(), ValidationError> {
    base(method, table)?;
    pins(table)?;
    ValidationError::unless_plain("relying_party_name", table.relying_party_name.as_deref().unwrap_or_default(), 100)?;
    let uuid = secret(realm, method).ok_or_else(|| ValidationError::new(SECRET_FIELD, "is missing"))?.expose();
    let is_uuid = Uuid::try_parse(uuid).is_ok_and(|parsed| parsed.hyphenated().to_string() == uuid);
    ValidationError::unless(is_uuid, SECRET_FIELD, "must be a UUID, in lower case and with hyphens")?;
    table.scheme.iter().try_for_each(|scheme| ValidationError::unless_plain("scheme", scheme, 64))
}

fn check_authorities(realm: &Realm, table: &MethodSettings) -> Result<(), ValidationError> {
    let is_remote =
        realm.settings.url.as_deref().is_some_and(|url| !Url::parse(url).is_ok_and(|url| is_loopback(&url)));
    let all = certificates("authorities", &table.authorities)?;
    for authority in &all {
        let refuse_if = |holds: bool, fault: &str| {
            ValidationError::unless(
                !holds,
                "authorities",
                format_args!("`{}` {fault}", authority.name().escape_debug()),
            )
        };
        refuse_if(!authority.is_authority(), "is not a certificate authority")?;
        refuse_if(
            trust::is_for_tests(authority) && !table.allow_test_authorities,
            "is a test authority, which vouches for made-up people; only a test realm may set allow_test_authorities",
        )?;
        refuse_if(
            trust::is_simulated(authority) && is_remote,
            "is the simulator's, which counts only in a realm whose URL is loopback",
        )?;
    }
    let is_checked = table.revocation != Revocation::Unchecked || all.iter().all(trust::is_for_tests);
    ValidationError::unless(
        is_checked,
        "revocation",
        "may be `unchecked` only where all authorities are test authorities",
    )
}

fn check_policies(field: &str, policies: &[String]) -> Result<(), ValidationError> {
    ValidationError::unless((1..=MAX_LISTED).contains(&policies.len()), field, "must list 1 to 32 policies")?;
    policies.iter().try_for_each(|policy| {
        let is_oid = ObjectIdentifier::new(policy.strip_suffix(".*").unwrap_or(policy)).is_ok();
        ValidationError::unless(
            is_oid,
            field,
            format_args!("`{}` is not like 1.3.6.1 or 1.3.6.*", policy.escape_debug()),
        )
    })
}

fn check_method(realm: &Realm, method: Method, table: &MethodSettings) -> Result<(), ValidationError> {
    let (is_smart_id, is_service) = (method == Method::SmartId, method != Method::IdCard);
    for (field, is_set, applies) in [
        ("url", table.url.is_some(), is_service),
        ("relying_party_name", table.relying_party_name.is_some(), is_service),
        ("tls_pins", !table.tls_pins.is_empty(), is_service),
        ("tls_authorities", table.tls_authorities.is_some(), is_service),
        ("scheme", table.scheme.is_some(), is_smart_id),
        ("advanced_policies", table.advanced_policies.is_some(), is_smart_id),
        ("level", table.level != Level::Qualified, is_smart_id),
    ] {
        ValidationError::unless(applies || !is_set, field, "is not a setting of this method")?;
    }
    check_authorities(realm, table)?;
    table.policies.iter().try_for_each(|policies| check_policies("policies", policies))?;
    table.advanced_policies.iter().try_for_each(|policies| check_policies("advanced_policies", policies))?;
    let is_web = |url: &str| Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    ValidationError::unless(table.ocsp_url.as_deref().is_none_or(is_web), "ocsp_url", "must be an http or https URL")?;
    if is_service { check_service(realm, method, table) } else { Ok(()) }
}

/// `realm` is as it will be, with its secrets.
pub fn check(realm: &Realm) -> Result<(), ValidationError> {
    let eid = &realm.settings.eid;
    ValidationError::unless(eid.starts_per_person > 0, "eid.starts_per_person", "must be 1 or more")?;
    ValidationError::unless(eid.starts_per_address > 0, "eid.starts_per_address", "must be 1 or more")?;
    Method::ALL.into_iter().try_for_each(|method| {
        let within = |fault: ValidationError| ValidationError {
            field: format!("eid.{}.{}", method.name(), fault.field),
            ..fault
        };
        table(realm, method).map_or(Ok(()), |table| check_method(realm, method, table).map_err(within))
    })
}
