//! Signs and encrypts what is sent to a client, as that client is registered to have it.

use std::sync::Arc;

use annalist_events::Secret;
use annalist_projections::client::Client;
use serde::Serialize;

use crate::{
    jose::{self, Algorithm, Cipher, KeyWrap, Recipient, Signer},
    keys::TokenSigner,
    protocols::oauth::{Context, Error, client_keys::Published},
    runtime::LiveRealm,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    IdToken,

    Userinfo,
    AuthorizationResponse,
}

enum Key {
    Public(Arc<Published>),
    Shared(Secret),
}

/// It is prepared before anything is committed, so that a client whose keys cannot be had loses nothing.
pub struct Wrapping {
    signer: Option<TokenSigner>,
    encryption: Option<(KeyWrap, Cipher, Key)>,
}

fn unusable(why: impl std::fmt::Display) -> Error {
    Error::invalid_client(format_args!("the answer cannot be signed or encrypted as this client is registered: {why}"))
        .with_status(400)
}

fn secret(client: &Client) -> Result<&Secret, Error> {
    client.secrets.last().and_then(|secret| secret.value.as_ref()).ok_or_else(|| unusable("it has no secret"))
}

/// `registered` names the algorithm, if the client has chosen one.
pub(super) fn signer(realm: &LiveRealm, client: &Client, registered: Option<&str>) -> Result<TokenSigner, Error> {
    let by_default = if client.settings.is_fapi() { Algorithm::PS256 } else { Algorithm::RS256 };
    match registered.map_or(Ok(by_default), str::parse).map_err(unusable)? {
        shared if shared.is_symmetric() => Signer::from_secret(secret(client)?.expose().as_bytes(), shared)
            .map(TokenSigner::InMemory)
            .map_err(unusable),
        algorithm => {
            let signer = realm.keys.signer(algorithm, client.settings.signing_kid.as_deref())?;
            signer.cloned().ok_or_else(|| unusable(format_args!("the realm has no key for {algorithm}")))
        }
    }
}

fn failed(error: jose::Error) -> Error {
    tracing::error!(%error, "a token could not be made");
    annalist_events::Error::Crypto.into()
}

impl Wrapping {
    /// A logout token is signed as an ID token is, and never encrypted.
    pub fn for_logout(realm: &LiveRealm, client: &Client) -> Result<Self, Error> {
        let signer = signer(realm, client, client.settings.id_token_signed_response_alg.as_deref())?;
        Ok(Self { signer: Some(signer), encryption: None })
    }

    pub async fn prepare(cx: &Context<'_>, client: &Client, purpose: Purpose) -> Result<Self, Error> {
        let c = &client.settings;
        let (signing, wrap, cipher) = match purpose {
            Purpose::IdToken => (
                &c.id_token_signed_response_alg,
                &c.id_token_encrypted_response_alg,
                &c.id_token_encrypted_response_enc,
            ),

            Purpose::Userinfo => (
                &c.userinfo_signed_response_alg,
                &c.userinfo_encrypted_response_alg,
                &c.userinfo_encrypted_response_enc,
            ),
            Purpose::AuthorizationResponse => (
                &c.authorization_signed_response_alg,
                &c.authorization_encrypted_response_alg,
                &c.authorization_encrypted_response_enc,
            ),
        };
        // OpenID Connect Core §5.3.2: userinfo alone may be encrypted without being signed.
        let is_signed = purpose != Purpose::Userinfo || signing.is_some();
        let signer = is_signed.then(|| signer(cx.realm, client, signing.as_deref())).transpose()?;
        let Some(wrap) = wrap else { return Ok(Self { signer, encryption: None }) };
        let wrap: KeyWrap = wrap.parse().map_err(unusable)?;
        let cipher: Cipher = cipher.as_deref().unwrap_or("A128CBC-HS256").parse().map_err(unusable)?;
        let key = if wrap.is_symmetric() {
            Key::Shared(secret(client)?.clone())
        } else {
            let fits = |keys: &Published| keys.set.encryption_key(wrap).is_some();
            let keys = Box::pin(cx.server.client_keys.of(cx.runtime, c, fits)).await.map_err(unusable)?;
            Key::Public(
                Some(keys)
                    .filter(|keys| fits(keys))
                    .ok_or_else(|| unusable(format_args!("it has no key for {wrap}")))?,
            )
        };
        Ok(Self { signer, encryption: Some((wrap, cipher, key)) })
    }

    pub fn is_plain(&self) -> bool {
        self.signer.is_none() && self.encryption.is_none()
    }

    pub fn algorithm(&self) -> Option<Algorithm> {
        self.signer.as_ref().map(TokenSigner::algorithm)
    }

    pub async fn wrap(&self, typ: &str, claims: &impl Serialize) -> Result<String, Error> {
        let inner = match &self.signer {
            Some(signer) => signer.sign(typ, claims).await?,
            None => serde_json::to_string(claims).map_err(annalist_events::Error::from)?,
        };
        let Some((wrap, cipher, key)) = &self.encryption else { return Ok(inner) };
        let recipient = match key {
            Key::Shared(secret) => Some(Recipient::Secret(secret.expose().as_bytes())),
            Key::Public(keys) => keys.set.encryption_key(*wrap).map(|(kid, key)| Recipient::Key { kid, key }),
        };
        let (recipient, content_type) =
            (recipient.ok_or(jose::Error::NoMatchingKey), self.signer.as_ref().map(|_| "JWT"));
        recipient
            .and_then(|recipient| jose::encrypt(inner.as_bytes(), content_type, *wrap, *cipher, recipient))
            .map_err(failed)
    }
}
