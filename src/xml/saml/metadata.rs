//! Reads what a peer's metadata says of its addresses and keys.

use annalist_events::Time;

use super::{
    binding::Binding,
    names::{METADATA, NameIdFormat, PROTOCOL},
};
use crate::xml::{CIPHERS, Certificate, Document, Error, Name, Node};

const ENTITY: Name = (METADATA, "EntityDescriptor");
const KEY: Name = (METADATA, "KeyDescriptor");
const MAX_KEYS: usize = 20;

/// Where a peer takes messages of one kind.
#[derive(Clone)]
pub struct Service {
    pub binding: Binding,
    pub location: String,
    /// Where it takes responses, if that is elsewhere.
    pub response_location: Option<String>,
    pub index: Option<String>,
}

pub struct EncryptionKey {
    pub certificate: Certificate,
    /// It is marked `use="encryption"`. A key with no `use` allows encryption, and does not ask for it.
    pub is_dedicated: bool,
    pub cipher: &'static str,
}

/// An application.
#[derive(Default)]
pub struct ServiceProvider {
    pub entity_id: String,
    /// Those that take a POST. The default one is the first.
    pub consumers: Vec<Service>,
    pub logout: Option<Service>,
    pub signing_keys: Vec<Certificate>,
    pub encryption_key: Option<EncryptionKey>,
    pub signs_requests: bool,
    pub name_id_formats: Vec<NameIdFormat>,
}

pub struct IdentityProvider {
    pub entity_id: String,
    /// Where it takes a request by Redirect.
    pub sign_on: String,
    pub signing_keys: Vec<Certificate>,
    pub wants_signed_requests: bool,
    pub valid_until: Option<Time>,
}

/// The one entity that has this role, and the role. A federation's list of many would leave open which is meant.
fn role<'d>(document: &'d Document<'_>, name: &'static str) -> Result<(Node<'d>, Node<'d>), Error> {
    let root = document.root();
    let is_saml2 = |role: &Node<'_>| {
        role.attribute("protocolSupportEnumeration").is_none_or(|all| all.split_whitespace().any(|it| it == PROTOCOL))
    };
    let entities = [root].into_iter().chain(root.elements()).filter(|node| node.is(ENTITY));
    let mut roles = entities.filter_map(|entity| Some((entity, entity.children((METADATA, name)).find(is_saml2)?)));
    match (roles.next(), roles.next()) {
        (Some(only), None) => Ok(only),
        (None, _) => Err(Error::new(format!("the metadata has no EntityDescriptor with an {name} for SAML 2.0"))),
        _ => Err(Error::new("the metadata describes several entities; give only the one that is meant")),
    }
}

fn services(role: Node<'_>, name: &'static str, binding: Binding) -> Result<Vec<Service>, Error> {
    let mut nodes: Vec<_> =
        role.children((METADATA, name)).filter(|node| node.attribute("Binding") == Some(binding.uri())).collect();
    // SAML Metadata §2.2.3: the default, or else the first that does not deny being it.
    nodes.sort_by_key(|node| (!node.flag("isDefault"), node.attribute("isDefault").is_some()));
    let read = |node: Node<'_>| {
        Ok(Service {
            binding,
            location: node.require("Location")?.trim().to_owned(),
            response_location: node.attribute("ResponseLocation").map(|url| url.trim().to_owned()),
            index: node.attribute("index").map(str::to_owned),
        })
    };
    nodes.into_iter().map(read).collect()
}

/// A key with no `use` is for both.
fn keys<'d>(role: Node<'d>, usage: &str) -> Result<Vec<(Node<'d>, Certificate)>, Error> {
    let mut keys = Vec::new();
    for node in role.children(KEY).filter(|node| node.attribute("use").is_none_or(|own| own == usage)) {
        keys.extend(Certificate::within(node)?.map(|certificate| (node, certificate)));
        Error::unless(keys.len() <= MAX_KEYS, &format!("the metadata may have {MAX_KEYS} keys for each use"))?;
    }
    Ok(keys)
}

fn signing_keys(role: Node<'_>) -> Result<Vec<Certificate>, Error> {
    Ok(keys(role, "signing")?.into_iter().map(|(_, certificate)| certificate).collect())
}

fn encryption_key(role: Node<'_>) -> Result<Option<EncryptionKey>, Error> {
    let usable = keys(role, "encryption")?.into_iter().filter(|(_, certificate)| certificate.is_rsa());
    let all = usable.map(|(node, certificate)| {
        let is_listed = |cipher: &&str| node.elements().any(|method| method.attribute("Algorithm") == Some(cipher));
        let cipher = CIPHERS.into_iter().find(is_listed).unwrap_or(CIPHERS[0]);
        EncryptionKey { certificate, is_dedicated: node.attribute("use").is_some(), cipher }
    });
    Ok(all.min_by_key(|key| !key.is_dedicated))
}

impl ServiceProvider {
    pub fn read(xml: &str) -> Result<Self, Error> {
        let document = Document::metadata(xml)?;
        let (entity, role) = role(&document, "SPSSODescriptor")?;
        let logout = |binding| services(role, "SingleLogoutService", binding);
        let formats = role.children((METADATA, "NameIDFormat"));
        Ok(Self {
            entity_id: entity.require("entityID")?.to_owned(),
            consumers: services(role, "AssertionConsumerService", Binding::Post)?,
            logout: logout(Binding::Redirect)?.into_iter().chain(logout(Binding::Post)?).next(),
            signing_keys: signing_keys(role)?,
            encryption_key: encryption_key(role)?,
            signs_requests: role.flag("AuthnRequestsSigned"),
            name_id_formats: formats.filter_map(|format| NameIdFormat::parse(&format.token().ok()?)).collect(),
        })
    }
}

impl IdentityProvider {
    pub fn read(xml: &str) -> Result<Self, Error> {
        let document = Document::metadata(xml)?;
        let (entity, role) = role(&document, "IDPSSODescriptor")?;
        let sign_on = services(role, "SingleSignOnService", Binding::Redirect)?.into_iter().next();
        let signing_keys = signing_keys(role)?;
        Error::unless(!signing_keys.is_empty(), "the metadata has no signing certificate")?;
        Ok(Self {
            entity_id: entity.require("entityID")?.to_owned(),
            sign_on: sign_on
                .ok_or_else(|| Error::new("the metadata has no SingleSignOnService for HTTP-Redirect"))?
                .location,
            signing_keys,
            wants_signed_requests: role.flag("WantAuthnRequestsSigned"),
            valid_until: entity.time("validUntil")?,
        })
    }
}
