//! What OAuth's endpoints know about a request, and what they keep between requests.

use std::{ops::Deref, sync::Arc};

use annalist_projections::{State, client::Client};

use super::{Certificate, MutualTls, client_keys::ClientKeys, registration::document::Readings, tokens::FirstUses};
use crate::runtime::{RequestContext, RequestError};

/// What this node keeps for OAuth, across its realms.
pub struct AuthorizationServer {
    pub mutual_tls: MutualTls,
    pub(super) client_keys: ClientKeys,
    pub(super) document_readings: Readings,
    pub(super) first_uses: FirstUses,
    /// Held from counting the self-registered clients until the next one is added.
    pub(super) registering: tokio::sync::Mutex<()>,
}

impl AuthorizationServer {
    pub fn new(mutual_tls: MutualTls) -> Self {
        Self {
            mutual_tls,
            client_keys: ClientKeys::default(),
            document_readings: Readings::default(),
            first_uses: FirstUses::default(),
            registering: tokio::sync::Mutex::default(),
        }
    }
}

/// The credentials that come outside the parameters.
#[derive(Default)]
pub struct Presented<'a> {
    pub authorization: Option<&'a str>,
    /// Each `DPoP` header.
    pub dpop: Vec<&'a str>,
    pub certificate: Option<Certificate>,
}

impl<'a> Presented<'a> {
    /// What follows this scheme in the `Authorization` header. The scheme's letter case does not count.
    pub fn under(&self, scheme: &str) -> Option<&'a str> {
        let (named, value) = self.authorization?.split_once(' ')?;
        named.eq_ignore_ascii_case(scheme).then_some(value.trim())
    }
}

pub struct Context<'a> {
    pub request: RequestContext<'a>,
    pub server: &'a AuthorizationServer,
    pub presented: Presented<'a>,
}

impl Context<'_> {
    /// Whether or not it is active. A SAML application is no client here.
    pub async fn client(&self, client_id: &str) -> Result<Option<Arc<State<Client>>>, RequestError> {
        Ok(self.request.client(client_id).await?.filter(|client| !client.settings.is_saml()))
    }
}

impl<'a> Deref for Context<'a> {
    type Target = RequestContext<'a>;

    fn deref(&self) -> &Self::Target {
        &self.request
    }
}
