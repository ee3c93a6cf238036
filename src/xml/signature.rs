//! Enveloped signatures, in the one shape that SAML uses (Core §5.4), and signatures over plain bytes.

use std::ops::Deref;

use annalist_events::Digest;
use base64::{Engine, engine::general_purpose::STANDARD};
use bergshamra::{
    DsigContext, VerifyResult,
    c14n::{self, C14nMode},
    core::algorithm::{
        ECDSA_SHA256, ECDSA_SHA384, ECDSA_SHA512, ENVELOPED_SIGNATURE, EXC_C14N, EXC_C14N_WITH_COMMENTS, RSA_SHA256,
        RSA_SHA384, RSA_SHA512, SHA256, SHA384, SHA512,
    },
    crypto,
    dsig::verify::verify_all_document,
};

use super::{
    Certificate, Document, Element, Error, Name, Node, OwnKey,
    key::{KEY_INFO, manager, material},
};

pub(super) const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
pub(super) const OWN_METHOD: &str = RSA_SHA256;
pub(super) const DIGEST_METHOD: Name = (DSIG, "DigestMethod");
const SIGNATURE: Name = (DSIG, "Signature");
const SIGNED_INFO: Name = (DSIG, "SignedInfo");
const SIGNATURE_VALUE: Name = (DSIG, "SignatureValue");
const CANONICALIZATION_METHOD: Name = (DSIG, "CanonicalizationMethod");
const SIGNATURE_METHOD: Name = (DSIG, "SignatureMethod");
const REFERENCE: Name = (DSIG, "Reference");
const TRANSFORMS: Name = (DSIG, "Transforms");
const TRANSFORM: Name = (DSIG, "Transform");
const DIGEST_VALUE: Name = (DSIG, "DigestValue");

const METHODS: [&str; 6] = [RSA_SHA256, RSA_SHA384, RSA_SHA512, ECDSA_SHA256, ECDSA_SHA384, ECDSA_SHA512];
const DIGESTS: [&str; 3] = [SHA256, SHA384, SHA512];
const CANONICAL_FORMS: [&str; 2] = [EXC_C14N, EXC_C14N_WITH_COMMENTS];
/// A response's and its assertion's.
const MAX_SIGNATURES: usize = 2;
const WEAK: &str = "a signature must use RSA or ECDSA, with SHA-256 or better for its digest too";
const WRONG: &str = "a signature is not by a key in the sender's metadata, or what it covers was changed";

/// An element that a trusted key has signed, or that lies within one. Only a verification makes one.
#[derive(Clone, Copy)]
pub struct Signed<'d>(Node<'d>);

impl<'d> Deref for Signed<'d> {
    type Target = Node<'d>;

    fn deref(&self) -> &Node<'d> {
        &self.0
    }
}

impl Signed<'_> {
    /// The signature covers all children but itself, and `name` is never that.
    pub fn part(self, name: Name) -> Result<Self, Error> {
        self.0.child(name).map(Self)
    }

    /// A signature over a cipher text covers what that decrypts to. `plain` must be from this element's decryption.
    pub fn decrypted_to(self, plain: Node<'_>) -> Signed<'_> {
        Signed(plain)
    }
}

fn consists_of(node: Node<'_>, names: &[Name]) -> bool {
    node.elements().count() == names.len() && node.elements().zip(names).all(|(child, name)| child.is(*name))
}

fn uses(node: Node<'_>, algorithms: &[&str]) -> bool {
    node.attribute("Algorithm").is_some_and(|named| algorithms.contains(&named))
}

/// The element that a signature is in, if it claims to cover that and nothing else. This comes before any cryptography,
/// since other references and transforms could have the library read a file or run an expression.
fn claimed_by(signature: Node<'_>) -> Result<Node<'_>, Error> {
    let is_bare = consists_of(signature, &[SIGNED_INFO, SIGNATURE_VALUE])
        || consists_of(signature, &[SIGNED_INFO, SIGNATURE_VALUE, KEY_INFO]);
    Error::unless(is_bare, "a signature must have one SignedInfo, one SignatureValue, and at most a KeyInfo")?;
    let info = signature.child(SIGNED_INFO)?;
    let has_one_reference = consists_of(info, &[CANONICALIZATION_METHOD, SIGNATURE_METHOD, REFERENCE]);
    Error::unless(has_one_reference, "a signature must have exactly one Reference")?;
    let reference = info.child(REFERENCE)?;
    Error::unless(consists_of(reference, &[TRANSFORMS, DIGEST_METHOD, DIGEST_VALUE]), "a Reference is malformed")?;
    Error::unless(
        uses(info.child(SIGNATURE_METHOD)?, &METHODS) && uses(reference.child(DIGEST_METHOD)?, &DIGESTS),
        WEAK,
    )?;
    let transforms = reference.child(TRANSFORMS)?;
    let expected: [&[&str]; 2] = [&[ENVELOPED_SIGNATURE], &CANONICAL_FORMS];
    let is_usual = consists_of(transforms, &[TRANSFORM, TRANSFORM])
        && transforms.elements().zip(expected).all(|(transform, allowed)| uses(transform, allowed))
        && uses(info.child(CANONICALIZATION_METHOD)?, &CANONICAL_FORMS);
    Error::unless(is_usual, "a signature must be enveloped, with exclusive canonicalisation and no other transform")?;
    reference.child(DIGEST_VALUE)?.text()?;
    signature.child(SIGNATURE_VALUE)?.text()?;

    let parent = signature.parent().ok_or_else(|| Error::new("the signature is in no element"))?;
    parent.child(SIGNATURE)?;
    let is_own = reference.require("URI")?.strip_prefix('#') == Some(parent.require("ID")?);
    Error::unless(is_own, "a signature must refer to the element that it is in")?;
    Ok(parent)
}

impl Document<'_> {
    /// The elements that are signed. Every signature in the document must be right, and by one of these keys: a key
    /// that the document brings along is never used.
    pub fn verify(&self, trusted: &[Certificate]) -> Result<Vec<Signed<'_>>, Error> {
        let signatures: Vec<Node<'_>> = self.elements().filter(|node| node.is(SIGNATURE)).collect();
        if signatures.is_empty() {
            return Ok(Vec::new());
        }
        Error::unless(signatures.len() <= MAX_SIGNATURES, "there are more than two signatures")?;
        let claimed = signatures.iter().map(|signature| claimed_by(*signature)).collect::<Result<Vec<_>, _>>()?;
        let context = DsigContext::new(manager(trusted.iter().map(|certificate| &certificate.key)));
        let results = verify_all_document(&context, &self.tree).map_err(|_| Error::new(WRONG))?;
        let is_proved = |signature: &Node<'_>, element: &Node<'_>| {
            results.iter().any(|result| match result {
                VerifyResult::Valid { signature_node, references, .. } => {
                    *signature_node == signature.id
                        && matches!(&references[..], [only] if only.digest_verified && only.resolved_node == Some(element.id))
                }
                VerifyResult::Invalid { .. } => false,
            })
        };
        Error::unless(
            signatures.iter().zip(&claimed).all(|(signature, element)| is_proved(signature, element)),
            WRONG,
        )?;
        Ok(claimed.into_iter().map(Signed).collect())
    }
}

fn method(name: &'static str, algorithm: &str) -> Element {
    Element::new(name).with("Algorithm", algorithm)
}

pub(super) fn unsigned(error: bergshamra::Error) -> Error {
    Error::new(format!("it could not be signed: {error}"))
}

/// The exclusive canonical form is the same wherever the element is put, so it can be taken of the element alone.
fn canonical(element: &Element) -> Result<Vec<u8>, Error> {
    c14n::canonicalize::<&str>(&element.to_xml(), C14nMode::Exclusive, None, &[]).map_err(unsigned)
}

/// The element needs an `ID`. The signature follows its first child, which in SAML is the issuer.
pub async fn sign(element: Element, key: &OwnKey) -> Result<String, Error> {
    let id = element.id().ok_or_else(|| Error::new("what is signed needs an ID"))?;
    let transforms = [ENVELOPED_SIGNATURE, EXC_C14N].map(|algorithm| method("ds:Transform", algorithm));
    let reference = Element::new("ds:Reference")
        .with("URI", format_args!("#{id}"))
        .child(Element::new("ds:Transforms").children(transforms))
        .child(method("ds:DigestMethod", SHA256))
        .child(Element::new("ds:DigestValue").text(STANDARD.encode(Digest::of(&[&canonical(&element)?]).0)));
    let info = Element::new("ds:SignedInfo")
        .child(method("ds:CanonicalizationMethod", EXC_C14N))
        .child(method("ds:SignatureMethod", OWN_METHOD))
        .child(reference);
    let value = key.sign(&canonical(&info.clone().with("xmlns:ds", DSIG))?).await?;
    let parts = [info, Element::new("ds:SignatureValue").text(STANDARD.encode(value)), key.certificate.key_info()];
    Ok(element.with_second_child(Element::new("ds:Signature").with("xmlns:ds", DSIG).children(parts)).to_xml())
}

pub(super) fn verify_bytes(bytes: &[u8], method: &str, signature: &[u8], trusted: &[Certificate]) -> Result<(), Error> {
    Error::unless(METHODS.contains(&method), WEAK)?;
    let algorithm = crypto::sign::from_uri(method).map_err(|_| Error::new(WEAK))?;
    let mut keys = trusted.iter().filter_map(|certificate| material(&certificate.key).ok());
    Error::unless(keys.any(|key| matches!(algorithm.verify(&key, bytes, signature), Ok(true))), WRONG)
}
