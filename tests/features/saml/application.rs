//! An application that speaks SAML to the example realm.

use annalist::xml::{
    Document,
    saml::{instant, metadata::IdentityProvider},
};
use serde_json::{Value, json};

use super::peer::{BINDINGS, NAMESPACES, carried, query, text};
use crate::harness::{ALICE, Browser, Reply, Server};

pub struct Application<'s> {
    pub server: &'s Server,
    pub id: String,
}

/// `attributes` and `content` go into its `SPSSODescriptor`.
pub fn metadata(id: &str, attributes: &str, content: &str) -> String {
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{id}"><!-- for tests -->
          <SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol" {attributes}>{content}
            <AssertionConsumerService index="3" Binding="{BINDINGS}:HTTP-Artifact" Location="{id}/artifact"/>
            <AssertionConsumerService index="4" Binding="{BINDINGS}:HTTP-POST" Location="{id}/other"/>
            <AssertionConsumerService index="5" Binding="{BINDINGS}:HTTP-POST" Location="{id}/acs" isDefault="true"/>
          </SPSSODescriptor>
        </EntityDescriptor>"#
    )
}

pub async fn our_metadata(server: &Server, query: &str) -> String {
    server.browser().get(&format!("{}/saml/metadata{query}", server.issuer())).await.text
}

/// How many of its elements a key in this metadata has signed.
pub fn signatures(xml: &str, metadata: &str) -> Option<usize> {
    let keys = IdentityProvider::read(metadata).unwrap().signing_keys;
    Document::message(xml).unwrap().verify(&keys).ok().map(|signed| signed.len())
}

impl<'s> Application<'s> {
    /// `https://<name>.example`, with these further settings.
    pub async fn add(server: &'s Server, name: &str, more: Value) -> Self {
        let id = format!("https://{name}.example");
        let mut settings = match more.get("saml_metadata") {
            Some(_) => json!({ "trusted": true }),
            None => {
                json!({ "trusted": true, "protocol": "saml", "client_id": id, "redirect_uris": [format!("{id}/acs")] })
            }
        };
        settings.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        server.admin("POST", "/realms/acme/clients", settings).await.ok();
        Self { server, id }
    }

    pub fn url(&self, endpoint: &str) -> String {
        format!("{}/saml/{endpoint}", self.server.issuer())
    }

    fn message(&self, name: &str, endpoint: &str, attributes: &str, content: &str) -> String {
        let (id, to, now) = (&self.id, self.url(endpoint), instant(self.server.runtime.now()));
        format!(
            r#"<samlp:{name} {NAMESPACES} ID="_asked" Version="2.0" IssueInstant="{now}" Destination="{to}" {attributes}><saml:Issuer>{id}</saml:Issuer>{content}</samlp:{name}>"#
        )
    }

    pub fn request(&self, attributes: &str, content: &str) -> String {
        self.message("AuthnRequest", "sso", attributes, content)
    }

    /// For the session that a response began.
    pub fn logout_request(&self, response: &str) -> String {
        let (name, index) = (text(response, "saml:NameID"), super::peer::found(response, r#"SessionIndex="([^"]+)""#));
        let content = format!("<saml:NameID>{name}</saml:NameID><samlp:SessionIndex>{index}</samlp:SessionIndex>");
        self.message("LogoutRequest", "slo", "", &content)
    }

    pub async fn ask(&self, browser: &mut Browser, attributes: &str, content: &str) -> Reply {
        browser.get(&format!("{}?{}", self.url("sso"), query(&self.request(attributes, content)))).await
    }

    /// Gives the response, once Alice has signed in if she must.
    pub async fn sign_in(&self, browser: &mut Browser) -> String {
        let page = self.ask(browser, "", "").await;
        carried(&browser.finish(page, ALICE).await)
    }
}
