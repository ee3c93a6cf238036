//! Signing in through another OpenID, OAuth 2 or SAML provider.

pub mod account;
mod discovery;
mod exchange;
mod failure;
mod id_token;
mod identity;
mod presets;
pub mod saml;
mod workforce;

use annalist_events::Secret;
use annalist_projections::{provider::ProviderSettings, session::UPSTREAM};

pub use self::{
    exchange::{Challenge, Freshness},
    failure::Failure,
    identity::Identity,
};
use crate::{
    domain::{ValidationError, dialects::Endpoint, provider},
    runtime::LiveRealm,
};

/// Checks a provider's settings together with those that its preset gives.
pub fn check(settings: &ProviderSettings) -> Result<(), ValidationError> {
    provider::check(&presets::filled(settings)?)
}

/// What stands before `#` in the subjects that its accounts are linked by.
pub fn issuer_of_subjects(settings: &ProviderSettings) -> Result<String, ValidationError> {
    let settings = presets::filled(settings)?;
    provider::check(&settings)?;
    let userinfo =
        || provider::endpoint("userinfo_endpoint", settings.userinfo_endpoint.as_deref().unwrap_or_default());
    settings.issuer.clone().map_or_else(|| Ok(userinfo()?.origin().ascii_serialization()), Ok)
}

/// The name on a provider's button.
pub fn label(settings: &ProviderSettings) -> String {
    let of_preset = || presets::filled(settings).ok()?.display_name;
    settings.display_name.clone().or_else(of_preset).unwrap_or_else(|| settings.name.clone())
}

/// How login history names a sign-in through this provider.
pub fn method(provider: &str) -> String {
    format!("{UPSTREAM}{provider}")
}

/// The parameter of an answer that says at whose own redirect URI it came, if at anyone's. The route sets it.
pub const ARRIVED_FOR: &str = "redirect_uri_of";

/// A realm's provider, ready for use.
pub struct Provider {
    settings: ProviderSettings,
    secret: Option<Secret>,
    redirect_uri: String,
    /// Set if it speaks SAML.
    saml: Option<saml::Consumer>,
}

impl Provider {
    /// Reads what the provider publishes. Only a sign-in can try the secret.
    pub async fn probe(&self, runtime: &crate::runtime::Runtime) -> Result<String, Failure> {
        if let Some(consumer) = &self.saml {
            return consumer.probe(runtime).await;
        }
        let endpoints = discovery::endpoints(runtime, &self.settings).await?;
        if let discovery::Protocol::OpenId { jwks, .. } = &endpoints.protocol {
            let keys = discovery::object_from("key set", runtime.outbound.get(jwks, discovery::TRUST).await)?;
            crate::jose::KeySet::parse(&keys.into())
                .map_err(|error| Failure::invalid(format!("its key set: {error}")))?;
        }
        Ok(format!(
            "people are sent to {}, and it must have the redirect URI {}",
            endpoints.authorization, self.redirect_uri
        ))
    }

    pub fn of(realm: &LiveRealm, name: &str) -> Result<Self, Failure> {
        let settings = realm.state.providers.get(name).ok_or_else(|| Failure::Unusable("it was removed".into()))?;
        let settings = presets::filled(settings)?;
        provider::check(&settings)?;
        let secret = realm.state.provider_secrets.get(name).cloned();
        let shared = realm.url_of(Endpoint::UpstreamCallback);
        let redirect_uri = if settings.own_redirect_uri {
            format!("{shared}/{name}{}", realm.dialect.callback_suffix)
        } else {
            shared
        };
        Ok(Self { saml: saml::Consumer::of(realm, &settings), settings, secret, redirect_uri })
    }
}
