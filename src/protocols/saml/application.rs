//! A SAML client, with its metadata read, and how a message is sent to it.

use std::sync::Arc;

use annalist_events::Error as LogError;
use annalist_projections::{
    State,
    client::{Client, ClientSettings},
};
use serde_json::json;

use crate::{
    domain::client_metadata::saml,
    login::{Page, Step},
    runtime::{LiveRealm, RequestContext, RequestError},
    xml::{
        self, OwnKey,
        saml::{binding::Outgoing, metadata::ServiceProvider},
    },
};

pub(super) struct Application {
    pub client: Arc<State<Client>>,
    pub metadata: ServiceProvider,
}

/// For a message of ours that could not be made, which is no fault of the request.
pub(super) fn unwritten(error: xml::Error) -> RequestError {
    LogError::Open(format!("a SAML message was not made: {error}")).into()
}

impl Application {
    pub fn of(client: Arc<State<Client>>) -> Result<Self, RequestError> {
        Ok(Self { metadata: saml::service_provider(&client.settings).map_err(RequestError::invalid)?, client })
    }

    /// `None` if it is no active SAML client.
    pub async fn find(cx: &RequestContext<'_>, entity_id: &str) -> Result<Option<Self>, RequestError> {
        let client = cx.client(entity_id).await?.filter(|client| client.settings.is_saml() && client.is_served(cx.now));
        client.map(Self::of).transpose()
    }

    pub async fn named(cx: &RequestContext<'_>, entity_id: &str) -> Result<Self, RequestError> {
        let unknown = || RequestError::invalid("the entity ID names no active SAML client of this realm");
        Self::find(cx, entity_id).await?.ok_or_else(unknown)
    }

    pub fn settings(&self) -> &ClientSettings {
        &self.client.settings
    }

    pub fn signing_key<'r>(&self, realm: &'r LiveRealm) -> Result<&'r OwnKey, RequestError> {
        Ok(realm.keys.xml_signer(self.settings().signing_kid.as_deref()).ok_or(LogError::Crypto)?)
    }

    /// The page that posts a message, signed.
    pub async fn post(&self, realm: &LiveRealm, location: &str, outgoing: Outgoing<'_>) -> Result<Step, RequestError> {
        let fields = outgoing.form(self.signing_key(realm)?).await.map_err(unwritten)?;
        Ok(Step::Show(Page::new("form_post", json!({ "action": location, "fields": fields }))))
    }
}
