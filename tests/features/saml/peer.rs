//! The other side of a SAML exchange: its key, and how it writes and reads messages.

use std::{io::Write, sync::LazyLock};

use annalist::{
    jose::{KeyType, PrivateKey},
    xml::{Document, OwnKey, saml::binding},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use bergshamra::{DsigContext, Key, KeysManager, core::algorithm, keys::loader};
use flate2::{Compression, write::DeflateEncoder};
use regex::Regex;

use crate::harness::Reply;

pub const NAMESPACES: &str =
    r#"xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion""#;
pub const BINDINGS: &str = "urn:oasis:names:tc:SAML:2.0:bindings";
pub const CLASSES: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes";
pub const MFA: &str = "https://refeds.org/profile/mfa";
const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";

pub static PEER: LazyLock<Peer> = LazyLock::new(Peer::new);
/// It is in nobody's metadata, unless a test puts it there.
pub static STRANGER: LazyLock<Peer> = LazyLock::new(Peer::new);

pub struct Peer {
    key: Key,
    pub certificate: String,
    pub decrypting: OwnKey,
}

fn key_info(certificate: &str) -> String {
    format!(
        r#"<ds:KeyInfo xmlns:ds="{DSIG}"><ds:X509Data><ds:X509Certificate>{certificate}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>"#
    )
}

impl Peer {
    fn new() -> Self {
        let private = PrivateKey::generate(KeyType::Rsa).unwrap();
        let pair = rcgen::KeyPair::try_from(private.to_pkcs8()).unwrap();
        Self {
            key: loader::load_rsa_private_pem(pair.serialize_pem().as_bytes()).unwrap(),
            certificate: STANDARD.encode(rcgen::CertificateParams::default().self_signed(&pair).unwrap().der()),
            decrypting: OwnKey::new(private.to_pkcs8(), "peer").unwrap(),
        }
    }

    /// `usage` is the attribute `use`, or nothing.
    pub fn key_descriptor(&self, usage: &str) -> String {
        format!("<KeyDescriptor {usage}>{}</KeyDescriptor>", key_info(&self.certificate))
    }

    /// Signs the outermost element.
    pub fn sign(&self, xml: &str) -> String {
        self.sign_as(xml, |template| template)
    }

    /// `change` is given the signature before it is filled in.
    pub fn sign_as(&self, xml: &str, change: impl Fn(String) -> String) -> String {
        let (id, info) = (found(xml, r#" ID="([^"]+)""#), key_info(&self.certificate));
        let (form, method, digest) = (algorithm::EXC_C14N, algorithm::RSA_SHA256, algorithm::SHA256);
        let template = change(format!(
            r##"<ds:Signature xmlns:ds="{DSIG}"><ds:SignedInfo><ds:CanonicalizationMethod Algorithm="{form}"/><ds:SignatureMethod Algorithm="{method}"/><ds:Reference URI="#{id}"><ds:Transforms><ds:Transform Algorithm="{DSIG}enveloped-signature"/><ds:Transform Algorithm="{form}"/></ds:Transforms><ds:DigestMethod Algorithm="{digest}"/><ds:DigestValue></ds:DigestValue></ds:Reference></ds:SignedInfo><ds:SignatureValue></ds:SignatureValue>{info}</ds:Signature>"##
        ));
        let mut keys = KeysManager::new();
        keys.add_key(match template.contains("hmac") {
            true => loader::load_hmac_key(&STANDARD.decode(&PEER.certificate).unwrap()).unwrap(),
            false => self.key.clone(),
        });
        let unsigned = xml.replacen("</saml:Issuer>", &format!("</saml:Issuer>{template}"), 1);
        bergshamra::sign(&DsigContext::new(keys), &unsigned).unwrap()
    }

    /// Adds a signature to a query. Its escapes are in lower case, as ADFS writes them.
    pub fn sign_query(&self, query: &str) -> String {
        let query = format!("{query}&SigAlg={}", escaped(algorithm::RSA_SHA256));
        let (signer, key) = (bergshamra::crypto::sign::from_uri(algorithm::RSA_SHA256), self.key.software_key());
        let signature = signer.unwrap().sign(&key.unwrap().unwrap(), query.as_bytes()).unwrap();
        format!("{query}&Signature={}", escaped(&STANDARD.encode(signature)))
    }
}

pub fn escaped(text: &str) -> String {
    let escape = |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).into() } else { format!("%{byte:02x}") };
    text.bytes().map(escape).collect()
}

/// The query that carries a request by Redirect.
pub fn query(xml: &str) -> String {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::best());
    encoder.write_all(xml.as_bytes()).unwrap();
    format!("SAMLRequest={}", escaped(&STANDARD.encode(encoder.finish().unwrap())))
}

/// The first group of each match.
pub fn all_found(xml: &str, pattern: &str) -> Vec<String> {
    Regex::new(pattern).unwrap().captures_iter(xml).map(|groups| groups[1].to_owned()).collect()
}

#[track_caller]
pub fn found(xml: &str, pattern: &str) -> String {
    all_found(xml, pattern).into_iter().next().unwrap_or_else(|| panic!("no {pattern} in {xml}"))
}

/// The text of the first element of this name.
#[track_caller]
pub fn text(xml: &str, name: &str) -> String {
    found(xml, &format!("<{name}(?: [^>]*)?>([^<]*)<"))
}

/// The last words of the status codes.
pub fn status(xml: &str) -> String {
    all_found(xml, r#"StatusCode Value="[^"]*:(\w+)""#).join(" ")
}

/// The message that a redirect or a form carries.
#[track_caller]
pub fn carried(reply: &Reply) -> String {
    let fields = reply.callback();
    let xml = binding::decode(fields.get("SAMLResponse").or(fields.get("SAMLRequest")).unwrap()).unwrap();
    Document::message(&xml).unwrap();
    xml
}

pub fn carried_by(url: &str) -> String {
    let url = url::Url::parse(url).unwrap();
    binding::decode(&url.query_pairs().find(|(name, _)| name.starts_with("SAMLRe")).unwrap().1).unwrap()
}
