//! Writes an assertion, signs it, and encrypts it for an application that wants that.

use annalist_events::{GrantId, change::Fields};
use annalist_projections::session::Session;
use chrono::TimeDelta;
use serde_json::Value;

use super::{Application, application::unwritten, entity_id, name_id::NameId, response::Recipient};
use crate::{
    runtime::{RequestContext, RequestError},
    xml::{
        self, Element,
        saml::{instant, issued, names::BEARER},
    },
};

const LIFETIME: TimeDelta = TimeDelta::minutes(5);
/// Some applications allow for no difference between our clocks.
const BACKDATED: TimeDelta = TimeDelta::minutes(1);
const NAME_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format";

pub(super) struct Assertion<'a> {
    /// The assertion's `ID` is made of it, so an application's log leads to ours.
    pub grant: GrantId,
    pub recipient: &'a Recipient,
    pub session: &'a Session,
    pub name_id: &'a NameId,
    pub class: &'a str,
    pub claims: &'a Fields,
}

/// A list gives a value for each item. What is not text is written as JSON.
fn attribute(name: &str, claim: &Value) -> Option<Element> {
    let items = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
    let value = |item: &Value| {
        Element::new("saml:AttributeValue").text(item.as_str().map_or_else(|| item.to_string(), str::to_owned))
    };
    let values: Vec<Element> = items.iter().filter(|item| !item.is_null()).map(value).collect();
    let format = format!("{NAME_FORMAT}:{}", if name.contains(':') { "uri" } else { "basic" });
    let attribute = Element::new("saml:Attribute").with("Name", name).with("NameFormat", format);
    (!values.is_empty()).then(|| attribute.children(values))
}

impl Assertion<'_> {
    fn element(&self, cx: &RequestContext<'_>, application: &Application) -> Result<Element, RequestError> {
        let (settings, signed_in_at) = (application.settings(), self.session.authentication().time);
        // The sign-in may have ended after this request began, or on a node whose clock is ahead.
        let now = cx.now.max(signed_in_at);
        let confirmation = Element::new("saml:SubjectConfirmation").with("Method", BEARER).child(
            Element::new("saml:SubjectConfirmationData")
                .with("NotOnOrAfter", instant(now + LIFETIME))
                .with("Recipient", &self.recipient.consumer)
                .with_some("InResponseTo", self.recipient.request_id.as_ref()),
        );
        let audiences = [settings.client_id.as_str()].into_iter().chain(settings.audiences.iter().map(String::as_str));
        let restriction = Element::new("saml:AudienceRestriction")
            .children(audiences.map(|audience| Element::new("saml:Audience").text(audience)));
        let conditions = Element::new("saml:Conditions")
            .with("NotBefore", instant(now - BACKDATED))
            .with("NotOnOrAfter", instant(now + LIFETIME))
            .child(restriction);
        let own_end = settings.session_ttl.map(|ttl| self.session.authenticated_at + TimeDelta::seconds(ttl.into()));
        let statement = Element::new("saml:AuthnStatement")
            .with("AuthnInstant", instant(signed_in_at))
            .with("SessionIndex", application.session_index(cx.realm, self.session.id)?)
            .with("SessionNotOnOrAfter", instant(own_end.into_iter().fold(self.session.expires_at, Ord::min)))
            .child(Element::new("saml:AuthnContext").child(Element::new("saml:AuthnContextClassRef").text(self.class)));
        let attributes: Vec<Element> = self.claims.iter().filter_map(|(name, claim)| attribute(name, claim)).collect();
        Ok(issued("saml:Assertion", &format!("_{}", self.grant), &entity_id(cx.realm), now)
            .child(Element::new("saml:Subject").children([self.name_id.element(), confirmation]))
            .children([conditions, statement])
            .children((!attributes.is_empty()).then(|| Element::new("saml:AttributeStatement").children(attributes))))
    }

    /// Adds it to a response.
    pub async fn add_to(
        &self,
        response: Element,
        cx: &RequestContext<'_>,
        application: &Application,
    ) -> Result<Element, RequestError> {
        let signed =
            xml::sign(self.element(cx, application)?, application.signing_key(cx.realm)?).await.map_err(unwritten)?;
        let Some(key) = &application.metadata.encryption_key else { return Ok(response.finished(signed)) };
        let encrypted = xml::encrypt(&signed, &key.certificate, key.cipher).map_err(unwritten)?;
        Ok(response.child(Element::new("saml:EncryptedAssertion").finished(encrypted)))
    }
}
