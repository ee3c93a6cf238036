//! Signing in through another OpenID, OAuth 2 or SAML provider.

pub mod account;
mod discovery;
mod exchange;
mod failure;
mod id_token;
mod identity;
mod presets;
pub mod saml;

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
