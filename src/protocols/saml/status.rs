//! How a request ended, in SAML's words (Core §3.2.2.2).

use serde::{Deserialize, Serialize};

use crate::{
    login::Denial,
    xml::{Element, saml::names::STATUS_PREFIX},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Code {
    AuthnFailed,
    InvalidNameIdPolicy,
    NoAuthnContext,
    NoPassive,
    RequestDenied,
    UnknownPrincipal,
    UnsupportedBinding,
}

/// Any end but success. The message is for the developer of the application.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Refusal {
    pub code: Code,
    pub message: String,
}

impl Code {
    /// Whose fault it is, and the second-level code.
    fn words(self) -> [&'static str; 2] {
        match self {
            Self::AuthnFailed => ["Responder", "AuthnFailed"],
            Self::InvalidNameIdPolicy => ["Requester", "InvalidNameIDPolicy"],
            Self::NoAuthnContext => ["Responder", "NoAuthnContext"],
            Self::NoPassive => ["Responder", "NoPassive"],
            Self::RequestDenied => ["Responder", "RequestDenied"],
            Self::UnknownPrincipal => ["Requester", "UnknownPrincipal"],
            Self::UnsupportedBinding => ["Requester", "UnsupportedBinding"],
        }
    }

    pub fn because(self, message: impl Into<String>) -> Refusal {
        Refusal { code: self, message: message.into() }
    }
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::LoginRequired(why) | Denial::InteractionRequired(why) => Code::NoPassive.because(why),
            Denial::ConsentRequired => Code::NoPassive.because("the person has not allowed these attributes"),
            Denial::Refused { description, .. } => Code::RequestDenied.because(description),
            Denial::Declined(why) => Code::RequestDenied.because(why),
            Denial::Cancelled => Code::AuthnFailed.because("the person cancelled signing in"),
            Denial::TimedOut => Code::AuthnFailed.because("the person took too long; start again"),
            Denial::AlreadyAnswered => Code::RequestDenied.because("the request has been answered already"),
            Denial::UnknownProvider => Code::AuthnFailed.because("idp names no provider of this realm"),
        }
    }
}

/// With no refusal, it is success.
pub(super) fn element(refusal: Option<&Refusal>) -> Element {
    let code = |word: &str| Element::new("samlp:StatusCode").with("Value", format_args!("{STATUS_PREFIX}{word}"));
    let status = Element::new("samlp:Status");
    let Some(refusal) = refusal else { return status.child(code("Success")) };
    let [party, reason] = refusal.code.words();
    status.child(code(party).child(code(reason))).child(Element::new("samlp:StatusMessage").text(&refusal.message))
}
