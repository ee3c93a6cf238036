//! Signing in through a SAML identity provider, to which the realm is a service provider.

mod assertion;
mod attributes;
mod response;

use std::sync::Arc;

use annalist_events::{
    Digest, Error as LogError, RealmName, Secret,
    store::{Append, OneTime},
};
use annalist_projections::provider::ProviderSettings;
use serde_json::Value;
use url::Url;

use self::assertion::{Expected, Statement};
use super::{Challenge, Failure, Identity, discovery::TRUST};
use crate::{
    domain::{dialects::Endpoint, provider},
    runtime::{LiveRealm, Params, Runtime},
    xml::{
        self, OwnKey,
        saml::{
            binding::{self, Binding, Outgoing, REQUEST, RESPONSE},
            issued,
            metadata::IdentityProvider,
            own_metadata,
        },
    },
};

impl From<xml::Error> for Failure {
    fn from(error: xml::Error) -> Self {
        Self::Invalid(format!("its response is refused: {error}"))
    }
}

fn entity_id(realm: &LiveRealm, provider: Option<&ProviderSettings>) -> String {
    let own = provider.map(|provider| provider.client_id.clone()).filter(|id| !id.is_empty());
    own.unwrap_or_else(|| realm.url_of(Endpoint::SamlConsumerMetadata))
}

/// What a provider is to know of us. `None` if there is no SAML provider of this name.
pub fn own_metadata(realm: &LiveRealm, provider: Option<&str>) -> Option<String> {
    let provider = match provider {
        Some(name) => Some(realm.state.providers.get(name).filter(|provider| provider.saml_metadata.is_some())?),
        None => None,
    };
    let (id, consumer) = (entity_id(realm, provider), realm.url_of(Endpoint::SamlConsumer));
    let encryption = realm.keys.xml_decryption_keys().first().copied();
    Some(own_metadata::service_provider(&id, &consumer, &realm.keys.xml_signing_keys(), encryption))
}

/// It is used once, since the visit that it belongs to is.
fn request_id(challenge: &Challenge) -> String {
    format!("_{}", Digest::of(&[challenge.nonce.expose().as_bytes()]))
}

/// The realm, as one provider knows it.
pub(super) struct Consumer {
    realm: RealmName,
    entity_id: String,
    url: String,
    /// The provider's metadata, or its URL.
    metadata: String,
    signing_key: Option<OwnKey>,
    decryption_keys: Vec<OwnKey>,
}

impl Consumer {
    /// `None` if the provider does not speak SAML.
    pub fn of(realm: &LiveRealm, settings: &ProviderSettings) -> Option<Self> {
        Some(Self {
            metadata: settings.saml_metadata.clone()?,
            realm: realm.name.clone(),
            entity_id: entity_id(realm, Some(settings)),
            url: realm.url_of(Endpoint::SamlConsumer),
            signing_key: realm.keys.xml_signer(None).cloned(),
            decryption_keys: realm.keys.xml_decryption_keys().into_iter().cloned().collect(),
        })
    }

    /// Metadata at a URL is kept for a while, unless it is wanted `anew`.
    async fn provider(&self, runtime: &Runtime, anew: bool) -> Result<IdentityProvider, Failure> {
        let Some(url) = provider::metadata_url(&self.metadata)? else {
            return Ok(provider::identity_provider(&self.metadata)?);
        };
        let now = runtime.now();
        if let Some(Value::String(kept)) = runtime.documents.fresh(&url, now).filter(|_| !anew).as_deref() {
            return Ok(provider::identity_provider(kept)?);
        }
        let answer = runtime.outbound.get(&url, TRUST).await;
        let answer =
            answer.map_err(|error| Failure::Unreachable(format!("its metadata cannot be reached: {error}")))?;
        if answer.status != 200 {
            return Err(Failure::Unreachable(format!("its metadata answered with the status {}", answer.status)));
        }
        let xml = String::from_utf8_lossy(&answer.body).into_owned();
        let provider = provider::identity_provider(&xml)?;
        if provider.valid_until.is_some_and(|end| end <= now) {
            return Err(Failure::Unusable("the metadata that it publishes has expired".into()));
        }
        runtime.documents.keep(&url, &Arc::new(xml.into()), now);
        Ok(provider)
    }

    /// Reads the metadata. Only a sign-in can show that the provider knows us.
    pub async fn probe(&self, runtime: &Runtime) -> Result<String, Failure> {
        let (sign_on, Self { entity_id, url, .. }) = (self.provider(runtime, true).await?.sign_on, self);
        Ok(format!(
            "people are sent to {sign_on}, and it must have the entity ID {entity_id} with the consumer URL {url}"
        ))
    }

    pub async fn request_url(&self, runtime: &Runtime, state: &Secret, challenge: &Challenge) -> Result<Url, Failure> {
        let provider = self.provider(runtime, false).await?;
        let message = issued("samlp:AuthnRequest", &request_id(challenge), &self.entity_id, runtime.now())
            .with("Destination", &provider.sign_on)
            .with("AssertionConsumerServiceURL", &self.url)
            .with("ProtocolBinding", Binding::Post.uri())
            // SAML cannot ask for a sign-in of a certain age.
            .with_some("ForceAuthn", challenge.limits_age().then_some(true));
        let key = self.signing_key.as_ref().filter(|_| provider.wants_signed_requests);
        let url = Outgoing { parameter: REQUEST, message, relay_state: Some(state.expose()) }
            .redirect(&provider.sign_on, key)
            .await
            .map_err(|error| Failure::Unsigned(error.to_string()))?;
        url.parse().map_err(|_| Failure::Unusable("no request could be made".into()))
    }

    /// An assertion counts once, on every node.
    async fn use_up(&self, runtime: &Runtime, issuer: &str, statement: &Statement) -> Result<(), Failure> {
        let hash = Digest::of(&[issuer.as_bytes(), &[0], statement.id.as_bytes()]);
        let once = OneTime { id: format!("{}/saml_assertion/{hash}", self.realm), expires_at: statement.counts_until };
        match runtime.journal.append(Append { writes: Vec::new(), consumes: vec![once] }).await {
            Ok(_) => Ok(()),
            Err(LogError::Consumed) => Err(Failure::invalid("its assertion has been used before")),
            Err(error) => Err(Failure::Unreachable(format!("its assertion could not be recorded: {error}"))),
        }
    }

    /// `answer` is what the browser brought back, whose `RelayState` the caller has checked and used up.
    pub async fn identify(
        &self,
        runtime: &Runtime,
        settings: &ProviderSettings,
        challenge: &Challenge,
        answer: &Params,
    ) -> Result<Identity, Failure> {
        let text = binding::decode(answer.get(RESPONSE).ok_or_else(|| Failure::invalid("there is no SAMLResponse"))?)?;
        let request_id = &request_id(challenge);
        let read = |provider: &IdentityProvider| {
            response::read(&text, &Expected { provider, consumer: self, request_id, now: runtime.now() })
        };
        let mut provider = self.provider(runtime, false).await?;
        let mut statement = read(&provider);
        // It may have a new key. Each visit was rate-limited when it began, so nobody can have us fetch at will.
        if matches!(statement, Err(Failure::Invalid(_)))
            && let Ok(newer) = self.provider(runtime, true).await
        {
            statement = read(&newer);
            provider = newer;
        }
        let statement = statement?;
        self.use_up(runtime, &provider.entity_id, &statement).await?;
        let identity = Identity::read(settings, &provider.entity_id, attributes::said(settings, &statement)?)?;
        Ok(Identity { auth_time: Some(statement.signed_in_at), ..identity })
    }
}
