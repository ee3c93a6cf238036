//! Finds whom a request is from, and checks what all requests have in common.

use super::Application;
use crate::{
    runtime::{Params, RequestContext, RequestError},
    xml::{
        self, Document, Name,
        saml::{
            binding::{self, RELAY_STATE, REQUEST},
            names::ISSUER,
        },
    },
};

/// The parameter that holds a redirect's query as it came. The route sets it.
pub const RAW_QUERY: &str = "raw_query";
/// SAML allows 80, which many applications exceed with the URL to return to.
const MAX_RELAY_STATE_BYTES: usize = 2048;
const MAX_ID_BYTES: usize = 256;

impl From<xml::Error> for RequestError {
    fn from(error: xml::Error) -> Self {
        Self::invalid(error)
    }
}

pub(super) struct Incoming {
    pub application: Application,
    pub id: String,
    pub relay_state: Option<String>,
    /// A key in the application's metadata has signed the whole request.
    pub is_signed: bool,
}

pub(super) fn relay_state(params: &Params) -> Result<Option<String>, RequestError> {
    params.bounded(RELAY_STATE, MAX_RELAY_STATE_BYTES)
}

pub(super) fn text_of(params: &Params) -> Result<String, RequestError> {
    params.check_all_once()?;
    Ok(binding::decode(params.require(REQUEST)?)?)
}

impl Incoming {
    pub async fn read(
        cx: &RequestContext<'_>,
        params: &Params,
        document: &Document<'_>,
        kind: Name,
    ) -> Result<Self, RequestError> {
        let root = document.root();
        if !root.is(kind) || root.attribute("Version") != Some("2.0") {
            return Err(RequestError::invalid(format_args!("this endpoint takes a SAML 2.0 {}", kind.1)));
        }
        let id = root.require("ID")?.to_owned();
        xml::Error::unless(id.len() <= MAX_ID_BYTES, "the request's ID is too long")?;
        let application = Application::named(cx, &root.child(ISSUER)?.token()?).await?;
        let keys = &application.metadata.signing_keys;
        let is_signed = match params.get(RAW_QUERY) {
            _ if keys.is_empty() => false,
            Some(query) => binding::verify_query(query, REQUEST, keys)?,
            None => document.verify(keys)?.iter().any(|signed| signed.is_same(root)),
        };
        // Bindings §3.4.5.2: otherwise a request that was signed for another provider could be brought here.
        let own = cx.realm.url_of(cx.endpoint);
        if !root.attribute("Destination").map_or(!is_signed, |destination| destination == own) {
            return Err(RequestError::invalid(format_args!("the request's Destination must be {own}")));
        }
        Ok(Self { application, id, relay_state: relay_state(params)?, is_signed })
    }
}
