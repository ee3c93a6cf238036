//! A client: an application's registration and its secrets.

use annalist_events::{
    ClientId, ClientUid, Envelope, Error, RealmName, Recorded, Secret, SecretId, Time, change::from_fields,
    client::ClientEvent, key_id::Owner, store::Name,
};
use serde::{Deserialize, Serialize};

use crate::Entity;

/// Declares an enum whose variants are words of the protocol.
macro_rules! words {
    ($(#[$attribute:meta])* $Name:ident { $($(#[$default:meta])* $Variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $Name { $($(#[$default])* #[serde(rename = $word)] $Variant),+ }

        impl $Name {
            pub const ALL: &[Self] = &[$(Self::$Variant),+];

            pub fn as_str(self) -> &'static str {
                match self { $(Self::$Variant => $word),+ }
            }

            pub fn parse(word: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|known| known.as_str() == word)
            }
        }
    };
}

words!(GrantType {
    AuthorizationCode = "authorization_code",
    RefreshToken = "refresh_token",
    ClientCredentials = "client_credentials",
});
words!(ResponseType { Code = "code" });
words!(AuthMethod { Basic = "client_secret_basic", Post = "client_secret_post", None = "none" });
words!(ApplicationType { Web = "web", Native = "native" });
words!(#[derive(Default)] TokenFormat { #[default] Reference = "reference", Jwt = "jwt" });

/// A `[[clients]]` table of a realm file, less its secret. Lifetimes are in seconds; one not set is the realm's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClientSettings {
    pub client_id: ClientId,
    pub client_name: Option<String>,
    pub client_uri: Option<String>,
    pub logo_uri: Option<String>,
    pub policy_uri: Option<String>,
    pub tos_uri: Option<String>,
    pub application_type: Option<ApplicationType>,
    pub redirect_uris: Vec<String>,
    pub post_logout_redirect_uris: Vec<String>,
    /// Browser origins that may call the endpoints, besides those of the redirect URIs.
    pub allowed_origins: Vec<String>,
    pub grant_types: Option<Vec<GrantType>>,
    pub response_types: Option<Vec<ResponseType>>,
    pub scope: Option<String>,
    /// If not set, the secret may come in either of the two ways.
    pub token_endpoint_auth_method: Option<AuthMethod>,
    pub access_token_format: TokenFormat,
    pub require_pkce: bool,
    /// Skips the consent page.
    pub trusted: bool,
    pub default_max_age: Option<u32>,
    pub refresh_grace_seconds: u32,
    pub code_ttl: Option<u32>,
    pub access_token_ttl: Option<u32>,
    pub id_token_ttl: Option<u32>,
    pub refresh_token_ttl: Option<u32>,
    pub session_idle_ttl: Option<u32>,
    pub session_ttl: Option<u32>,
}

impl ClientSettings {
    pub fn may_use(&self, grant_type: GrantType) -> bool {
        self.grant_types.as_deref().unwrap_or(&[GrantType::AuthorizationCode]).contains(&grant_type)
    }

    pub fn is_public(&self) -> bool {
        self.token_endpoint_auth_method == Some(AuthMethod::None)
    }

    pub fn name(&self) -> &str {
        self.client_name.as_deref().unwrap_or(self.client_id.as_str())
    }
}

/// A secret that a client or an API authenticates with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SharedSecret {
    pub id: SecretId,
    pub value: Option<Secret>,
    pub created_at: Time,
    pub expires_at: Option<Time>,
}

impl SharedSecret {
    pub(crate) fn new(id: SecretId, value: &Option<Secret>, created_at: Time) -> Self {
        Self { id, value: value.clone(), created_at, expires_at: None }
    }

    pub fn accepts(&self, presented: &str, now: Time) -> bool {
        self.expires_at.is_none_or(|end| now < end) && self.value.as_ref().is_some_and(|value| value.matches(presented))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Client {
    pub uid: ClientUid,
    pub realm: RealmName,
    pub settings: ClientSettings,
    /// Oldest first.
    pub secrets: Vec<SharedSecret>,
    pub created_at: Time,
    /// Grants from an earlier epoch are dead.
    pub epoch: u64,
    pub disabled: bool,
    pub deleted: bool,
}

impl Client {
    pub const NAME_KIND: &str = "client_id";

    pub fn name(realm: &RealmName, client_id: &str) -> Name {
        Name { realm: realm.clone(), kind: Self::NAME_KIND, value: client_id.to_owned() }
    }

    pub fn is_active(&self) -> bool {
        !self.disabled && !self.deleted
    }
}

impl Entity for Client {
    type Id = ClientUid;
    type Event = ClientEvent;

    fn start(event: &ClientEvent, recorded: &Recorded) -> Option<Self> {
        let ClientEvent::ClientCreated { settings } = event else { return None };
        Some(Self {
            uid: recorded.stream.id()?,
            realm: recorded.envelope.realm.clone()?,
            settings: from_fields(settings).ok()?,
            secrets: Vec::new(),
            created_at: recorded.time,
            epoch: 0,
            disabled: false,
            deleted: false,
        })
    }

    fn apply(&mut self, event: &ClientEvent, recorded: &Recorded) -> Result<(), Error> {
        match event {
            ClientEvent::ClientCreated { settings } => self.settings = from_fields(settings)?,
            ClientEvent::ClientChanged { change, .. } => self.settings = change.applied_to(&self.settings)?,
            ClientEvent::ClientSecretSet { secret_id, others_expire_at, secret } => {
                for old in &mut self.secrets {
                    old.expires_at = Some(old.expires_at.map_or(*others_expire_at, |end| end.min(*others_expire_at)));
                }
                self.secrets.retain(|old| old.expires_at > Some(recorded.time));
                self.secrets.push(SharedSecret::new(*secret_id, secret, recorded.time));
            }
            ClientEvent::ClientSecretsWithdrawn { secret_ids } => {
                self.secrets.retain(|old| !secret_ids.contains(&old.id))
            }
            ClientEvent::ClientDisabled {} => (self.disabled, self.epoch) = (true, self.epoch + 1),
            ClientEvent::ClientEnabled {} => self.disabled = false,
            ClientEvent::ClientDeleted {} => (self.deleted, self.epoch) = (true, self.epoch + 1),
        }
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        envelope.realm = Some(self.realm.clone());
        envelope.client_id = Some(self.settings.client_id.clone());
    }

    fn owner(&self) -> Owner<'_> {
        Owner::Realm(&self.realm)
    }

    fn names(&self) -> Vec<Name> {
        if self.deleted { Vec::new() } else { vec![Self::name(&self.realm, self.settings.client_id.as_str())] }
    }
}
