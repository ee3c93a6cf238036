//! Writes our own metadata, in either role. Its elements are in the schema's order.

use super::{
    binding::Binding,
    names::{METADATA, NameIdFormat, PROTOCOL},
};
use crate::xml::{CIPHERS, Element, OwnKey};

fn key(usage: &str, key: &OwnKey) -> Element {
    Element::new("md:KeyDescriptor").with("use", usage).child(key.certificate.key_info())
}

fn service(name: &'static str, binding: Binding, location: &str) -> Element {
    Element::new(name).with("Binding", binding.uri()).with("Location", location)
}

fn name_id_format(format: NameIdFormat) -> Element {
    Element::new("md:NameIDFormat").text(format.uri())
}

fn entity(id: &str, role: Element) -> String {
    let role = role.with("protocolSupportEnumeration", PROTOCOL);
    let entity = Element::new("md:EntityDescriptor").with("xmlns:md", METADATA).with("entityID", id).child(role);
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}\n", entity.to_xml())
}

pub fn identity_provider(entity_id: &str, sign_on: &str, logout: &str, signing: &[&OwnKey]) -> String {
    let role = Element::new("md:IDPSSODescriptor")
        .children(signing.iter().map(|own| key("signing", own)))
        .children(Binding::ALL.map(|binding| service("md:SingleLogoutService", binding, logout)))
        .children(NameIdFormat::ALL.map(name_id_format))
        .children(Binding::ALL.map(|binding| service("md:SingleSignOnService", binding, sign_on)));
    entity(entity_id, role)
}

/// The key in use, which is the first of `signing`, is written last: Keycloak imports only that one.
pub fn service_provider(entity_id: &str, consumer: &str, signing: &[&OwnKey], encryption: Option<&OwnKey>) -> String {
    let ciphers = CIPHERS.map(|cipher| Element::new("md:EncryptionMethod").with("Algorithm", cipher));
    let role = Element::new("md:SPSSODescriptor")
        .with("AuthnRequestsSigned", false)
        .with("WantAssertionsSigned", true)
        .children(signing.iter().rev().map(|own| key("signing", own)))
        .children(encryption.map(|own| key("encryption", own).children(ciphers)))
        .child(name_id_format(NameIdFormat::Persistent))
        .child(
            service("md:AssertionConsumerService", Binding::Post, consumer).with("index", 0).with("isDefault", true),
        );
    entity(entity_id, role)
}
