//! Finds the one assertion in a response, and the signature that vouches for it.

use super::assertion::{self, Expected, Statement};
use crate::{
    authn::upstream::Failure,
    xml::{
        self, Document, Error, Node,
        saml::names::{ASSERTION, ENCRYPTED_ASSERTION, ISSUER, RESPONSE, STATUS, STATUS_CODE, STATUS_PREFIX},
    },
};

const UNSIGNED: &str = "neither the response nor its assertion is signed";

/// A refusal lets nobody in, so it needs no signature.
fn check_status(response: Node<'_>) -> Result<(), Failure> {
    let outer = response.child(STATUS)?.child(STATUS_CODE)?;
    let [first, second] =
        [Some(outer), outer.optional(STATUS_CODE)?].map(|code| code?.attribute("Value")?.strip_prefix(STATUS_PREFIX));
    let is_word = |code: &&str| code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_alphabetic());
    match (first, second) {
        (Some("Success"), _) => Ok(()),
        (_, Some("AuthnFailed" | "RequestDenied")) => Err(Failure::Denied),
        _ => Err(Failure::Refused(format!(
            "it answered {}",
            second.or(first).filter(is_word).unwrap_or("with an error")
        ))),
    }
}

/// A second assertion, wherever it is hidden, has no purpose but to be mistaken for the first.
fn check_single(document: &Document<'_>) -> Result<(), Error> {
    let assertions = document.elements().filter(|node| node.is(ASSERTION) || node.is(ENCRYPTED_ASSERTION));
    Error::unless(assertions.count() == 1, "it must have exactly one assertion")
}

/// The assertion says all this again, where it is sure to be signed.
fn check_envelope(response: Node<'_>, is_signed: bool, expected: &Expected<'_>) -> Result<(), Error> {
    let is_for_us = response.attribute("Destination").map_or(!is_signed, |url| url == expected.consumer.url);
    Error::unless(is_for_us, "its Destination is not our consumer URL")?;
    let is_answer = response.attribute("InResponseTo").is_none_or(|id| id == expected.request_id);
    Error::unless(is_answer, "it answers another request")?;
    let issuer = response.optional(ISSUER)?.map(Node::token).transpose()?;
    Error::unless(issuer.is_none_or(|issuer| issuer == expected.provider.entity_id), "it has another Issuer")
}

pub(super) fn read(text: &str, expected: &Expected<'_>) -> Result<Statement, Failure> {
    let (document, keys) = (Document::message(text)?, &expected.provider.signing_keys);
    let response = document.root();
    Error::unless(response.is(RESPONSE) && response.attribute("Version") == Some("2.0"), "it is no SAML 2.0 Response")?;
    check_status(response)?;
    check_single(&document)?;
    let signed = document.verify(keys)?;
    let signed_response = signed.iter().find(|signed| signed.is_same(response));
    check_envelope(response, signed_response.is_some(), expected)?;

    let Some(encrypted) = response.optional(ENCRYPTED_ASSERTION)? else {
        let own = response.child(ASSERTION)?;
        let assertion = match signed_response {
            Some(response) => response.part(ASSERTION)?,
            None => *signed.iter().find(|signed| signed.is_same(own)).ok_or_else(|| Error::new(UNSIGNED))?,
        };
        return Ok(assertion::read(assertion, expected)?);
    };
    let plain = xml::decrypt(encrypted, &expected.consumer.decryption_keys)?;
    let inner = Document::message(&plain)?;
    check_single(&inner)?;
    let (own, signed_within) = (inner.root().child(ASSERTION)?, inner.verify(keys)?);
    // Anyone can encrypt to us, so that proves nothing of the sender.
    let assertion = match signed_response {
        Some(response) => response.part(ENCRYPTED_ASSERTION)?.decrypted_to(own),
        None => *signed_within.iter().find(|signed| signed.is_same(own)).ok_or_else(|| Error::new(UNSIGNED))?,
    };
    Ok(assertion::read(assertion, expected)?)
}
