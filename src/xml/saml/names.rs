//! SAML's namespaces, the elements that we read, and its fixed URIs.

use serde::{Deserialize, Serialize};

use crate::xml::Name;

pub const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub const ASSERTIONS: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";

pub const AUTHN_REQUEST: Name = (PROTOCOL, "AuthnRequest");
pub const LOGOUT_REQUEST: Name = (PROTOCOL, "LogoutRequest");
pub const NAME_ID_POLICY: Name = (PROTOCOL, "NameIDPolicy");
pub const REQUESTED_AUTHN_CONTEXT: Name = (PROTOCOL, "RequestedAuthnContext");
pub const RESPONSE: Name = (PROTOCOL, "Response");
pub const SESSION_INDEX: Name = (PROTOCOL, "SessionIndex");
pub const STATUS: Name = (PROTOCOL, "Status");
pub const STATUS_CODE: Name = (PROTOCOL, "StatusCode");

pub const ASSERTION: Name = (ASSERTIONS, "Assertion");
pub const ATTRIBUTE: Name = (ASSERTIONS, "Attribute");
pub const ATTRIBUTE_STATEMENT: Name = (ASSERTIONS, "AttributeStatement");
pub const ATTRIBUTE_VALUE: Name = (ASSERTIONS, "AttributeValue");
pub const AUDIENCE: Name = (ASSERTIONS, "Audience");
pub const AUDIENCE_RESTRICTION: Name = (ASSERTIONS, "AudienceRestriction");
pub const AUTHN_CONTEXT: Name = (ASSERTIONS, "AuthnContext");
pub const AUTHN_CONTEXT_CLASS: Name = (ASSERTIONS, "AuthnContextClassRef");
pub const AUTHN_STATEMENT: Name = (ASSERTIONS, "AuthnStatement");
pub const CONDITIONS: Name = (ASSERTIONS, "Conditions");
pub const ENCRYPTED_ASSERTION: Name = (ASSERTIONS, "EncryptedAssertion");
pub const ISSUER: Name = (ASSERTIONS, "Issuer");
pub const NAME_ID: Name = (ASSERTIONS, "NameID");
pub const ONE_TIME_USE: Name = (ASSERTIONS, "OneTimeUse");
pub const SUBJECT: Name = (ASSERTIONS, "Subject");
pub const SUBJECT_CONFIRMATION: Name = (ASSERTIONS, "SubjectConfirmation");
pub const SUBJECT_CONFIRMATION_DATA: Name = (ASSERTIONS, "SubjectConfirmationData");

pub const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
/// What each status code begins with.
pub const STATUS_PREFIX: &str = "urn:oasis:names:tc:SAML:2.0:status:";

/// The classes of sign-in that have a second factor. The first is the one that we state unasked.
pub const MULTI_FACTOR: [&str; 4] = [
    "https://refeds.org/profile/mfa",
    "http://schemas.microsoft.com/claims/multipleauthn",
    "urn:oasis:names:tc:SAML:2.0:ac:classes:TimeSyncToken",
    "urn:oasis:names:tc:SAML:2.0:ac:classes:MobileTwoFactorContract",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NameIdFormat {
    Persistent,
    Transient,
    Email,
    Unspecified,
}

impl NameIdFormat {
    pub const ALL: [Self; 4] = [Self::Persistent, Self::Transient, Self::Email, Self::Unspecified];

    pub fn uri(self) -> &'static str {
        match self {
            Self::Persistent => "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
            Self::Transient => "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
            Self::Email => "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
            Self::Unspecified => "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
        }
    }

    /// By its URI or that URI's last word, or by `email`.
    pub fn parse(text: &str) -> Option<Self> {
        let is_named = |format: &Self| format.uri() == text || format.uri().rsplit(':').next() == Some(text);
        Self::ALL.into_iter().find(is_named).or((text == "email").then_some(Self::Email))
    }
}
