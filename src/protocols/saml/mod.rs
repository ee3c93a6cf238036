//! The SAML identity provider. An application is a client whose `client_id` is its entity ID.

mod application;
mod assertion;
mod context_class;
mod incoming;
pub mod logout;
mod name_id;
mod response;
mod sign_on;
mod status;

use self::application::Application;
pub use self::{
    incoming::RAW_QUERY,
    response::resume,
    sign_on::{sign_on, start},
};
use crate::{
    domain::dialects::Endpoint,
    runtime::{LiveRealm, Params, RequestContext, RequestError},
    xml::saml::own_metadata,
};

/// The `grant_type` that the log gives an assertion.
const GRANT_TYPE: &str = "saml";

fn entity_id(realm: &LiveRealm) -> String {
    realm.url_of(Endpoint::SamlMetadata)
}

/// With a `client_id`, it has the key that this client is pinned to, if it is.
pub async fn metadata(cx: &RequestContext<'_>, query: &Params) -> Result<String, RequestError> {
    let realm = cx.realm;
    let mut keys = realm.keys.xml_signing_keys();
    if let Some(id) = query.get("client_id") {
        let application = Application::named(cx, id).await?;
        if application.settings().signing_kid.is_some() {
            keys = vec![application.signing_key(realm)?];
        }
    }
    let [sign_on, logout] = [Endpoint::SamlSignOn, Endpoint::SamlLogout].map(|endpoint| realm.url_of(endpoint));
    Ok(own_metadata::identity_provider(&entity_id(realm), &sign_on, &logout, &keys))
}
