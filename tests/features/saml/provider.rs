//! A realm with an upstream SAML provider that says whatever a test tells it to.

use annalist::xml::saml::{instant, new_id};
use base64::{Engine, engine::general_purpose::STANDARD};
use chrono::TimeDelta;
use serde_json::Value;

use super::peer::{BINDINGS, CLASSES, NAMESPACES, PEER, Peer, carried, found};
use crate::{
    federation::partner::person,
    harness::{Browser, Reply, Server, http},
};

pub const ENTITY: &str = "https://idp.example";

pub fn metadata(signer: &Peer) -> String {
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{ENTITY}"><IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">{}<SingleSignOnService Binding="{BINDINGS}:HTTP-Redirect" Location="{ENTITY}/sso"/></IDPSSODescriptor></EntityDescriptor>"#,
        signer.key_descriptor("")
    )
}

/// `more` is further settings of the provider.
pub async fn realm_with(more: &str) -> Server {
    Server::acme_with(&format!("[[providers]]\nname = 'corp'\nsaml_metadata = '''{}'''\n{more}", metadata(&PEER))).await
}

/// A browser that has been sent to the provider.
pub struct Visit<'s> {
    server: &'s Server,
    pub browser: Browser,
    pub request: String,
    pub request_id: String,
    state: String,
}

impl<'s> Visit<'s> {
    pub async fn begin(server: &'s Server, changes: &[(&str, &str)]) -> Self {
        // Visits are limited by address.
        let [a, b, c] = annalist_events::random();
        let mut browser = server.browser().at(&format!("10.{a}.{b}.{c}"));
        let changes = [&[("idp", "corp"), ("scope", "openid profile email")], changes].concat();
        let sent = browser.get(&server.client("web").authorize_url(&changes)).await;
        let (request, state) = (carried(&sent), sent.callback()["RelayState"].clone());
        Self { server, browser, request_id: found(&request, r#" ID="([^"]+)""#), request, state }
    }

    pub fn consumer(&self) -> String {
        format!("{}/saml/sp/acs", self.server.issuer())
    }

    pub fn time(&self, seconds: i64) -> String {
        instant(self.server.runtime.now() + TimeDelta::seconds(seconds))
    }

    /// Unsigned. The person's `name` is their `NameID` too.
    pub fn assertion(&self, name: &str) -> String {
        let (id, now, until, consumer) = (new_id(), self.time(0), self.time(300), self.consumer());
        let (request, issuer) = (&self.request_id, self.server.issuer());
        format!(
            r#"<saml:Assertion {NAMESPACES} ID="{id}" Version="2.0" IssueInstant="{now}"><saml:Issuer>{ENTITY}</saml:Issuer><saml:Subject><saml:NameID>{name}</saml:NameID><saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"><saml:SubjectConfirmationData InResponseTo="{request}" Recipient="{consumer}" NotOnOrAfter="{until}"/></saml:SubjectConfirmation></saml:Subject><saml:Conditions NotBefore="{now}" NotOnOrAfter="{until}"><saml:AudienceRestriction><saml:Audience>{issuer}/saml/sp/metadata</saml:Audience></saml:AudienceRestriction></saml:Conditions><saml:AuthnStatement AuthnInstant="{now}"><saml:AuthnContext><saml:AuthnContextClassRef>{CLASSES}:Password</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement><saml:AttributeStatement><saml:Attribute Name="displayName"><saml:AttributeValue>{name}</saml:AttributeValue></saml:Attribute></saml:AttributeStatement></saml:Assertion>"#
        )
    }

    /// Unsigned.
    pub fn response(&self, content: &str) -> String {
        let (id, now, consumer, request) = (new_id(), self.time(0), self.consumer(), &self.request_id);
        format!(
            r#"<samlp:Response {NAMESPACES} ID="{id}" Version="2.0" IssueInstant="{now}" Destination="{consumer}" InResponseTo="{request}"><saml:Issuer>{ENTITY}</saml:Issuer><samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>{content}</samlp:Response>"#
        )
    }

    pub fn form(&self, response: &str) -> reqwest::RequestBuilder {
        http().post(self.consumer()).form(&[("SAMLResponse", &STANDARD.encode(response)), ("RelayState", &self.state)])
    }

    /// The claims of whoever is signed in by this page, if anyone is.
    pub async fn outcome(&mut self, page: Reply) -> Option<Value> {
        assert!(page.status < 500, "{}", page.text);
        if !self.browser.cookies.contains_key("annalist_acme_session") {
            return None;
        }
        Some(person(self.server, &mut self.browser, page).await)
    }

    pub async fn bring(&mut self, response: &str) -> Option<Value> {
        let form = self.form(response);
        let page = self.browser.send(form).await;
        self.outcome(page).await
    }
}
