//! A realm: one tenant, with its settings, the claims, scopes and APIs that it defines, and its keys.

use std::collections::BTreeMap;

use annalist_events::{
    Envelope, Error, RealmName, Recorded, Secret, Time,
    change::{Change, Fields, from_fields},
    key_id::Owner,
    realm::{DefinitionKind, RealmEvent},
};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    Entity, as_json,
    client::{GrantType, SharedSecret},
    convention::Convention,
    password_policy::PasswordPolicy,
    provider::ProviderSettings,
};

/// The schema of settings as far as their default value shows it: every field, and the type of those that are set.
pub fn schema_of_default<T: Default + Serialize>(generator: &mut SchemaGenerator) -> Schema {
    let mut schema = generator.root_schema_for_value(&T::default()).unwrap_or_default();
    for keyword in ["$schema", "title", "examples"] {
        schema.remove(keyword);
    }
    schema
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Registration {
    #[default]
    Closed,
    Token,
    Open,
}

/// The `[realm]` table of a realm file. Lifetimes are in seconds; one that is not set is the dialect's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RealmSettings {
    #[schemars(with = "String")]
    pub name: RealmName,
    pub display_name: Option<String>,
    pub url: Option<String>,
    /// What the issuer adds to `url`, in place of the dialect's own. The protocol's endpoints move with it.
    pub issuer_path: Option<String>,
    pub dialect: Option<String>,
    /// Where the realm departs from its dialect.
    pub conventions: BTreeMap<Convention, bool>,
    pub client_registration: Registration,
    /// How many clients may register themselves.
    pub registration_quota: Option<u32>,
    /// The API scopes that a self-registered client may have.
    pub registration_scopes: Vec<String>,
    /// The privileged grant types that a self-registered client may have.
    pub registration_grant_types: Vec<GrantType>,
    pub registration_allows_trusted: bool,
    /// The `custom_attributes` that a self-registered client may set.
    pub registration_attributes: Vec<String>,
    /// How long a self-registered client lasts.
    pub registration_ttl: Option<u32>,
    /// How many requests one client may push in a minute.
    pub pushed_requests_per_minute: Option<u32>,
    /// The `aud` of an access token that is for no API. By default, the issuer.
    pub default_audience: Option<String>,
    /// A CEL expression that gives further claims for introspection.
    pub introspection_script: Option<String>,
    pub self_sign_up: bool,
    pub require_second_factor: bool,
    #[schemars(schema_with = "schema_of_default::<PasswordPolicy>")]
    pub passwords: PasswordPolicy,
    pub session_management: Option<bool>,
    /// 0 turns scheduled rotation off.
    pub key_rotation_days: Option<u32>,
    /// How long after a request for erasure the person's data is destroyed.
    pub erasure_delay_days: u32,
    pub code_ttl: Option<u32>,
    pub access_token_ttl: Option<u32>,
    pub id_token_ttl: Option<u32>,
    pub refresh_token_ttl: Option<u32>,
    pub session_idle_ttl: Option<u32>,
    pub session_ttl: Option<u32>,
    /// How many wrong credentials of one kind an address may present in ten minutes.
    pub failures_per_address: Option<u32>,
    pub detection: crate::detect::Thresholds,
    #[schemars(schema_with = "schema_of_default::<crate::eid::EidSettings>")]
    pub eid: crate::eid::EidSettings,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClaimSettings {
    pub name: String,
    pub display_name: Option<String>,
    pub user_editable: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ScopeSettings {
    pub name: String,
    pub display_name: Option<String>,
    pub description: Option<String>,
    pub claims: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ApiSettings {
    pub name: String,
    pub display_name: Option<String>,
    /// What `aud` says in tokens for this API. By default, its name.
    pub audience: Option<String>,
    pub scopes: Vec<String>,
    /// With either set, only these users and groups may have its scopes.
    pub assigned_users: Vec<String>,
    pub assigned_groups: Vec<String>,
    /// The same, for single scopes.
    pub restricted_scopes: BTreeMap<String, Assignment>,
    /// What the consent page calls its scopes.
    pub scope_display_names: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Assignment {
    pub assigned_users: Vec<String>,
    pub assigned_groups: Vec<String>,
}

/// A group needs no definition to have members; one gives it settings.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct GroupSettings {
    pub name: String,
    pub description: Option<String>,
    pub require_second_factor: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OrganizationSettings {
    pub code: String,
    pub id: Option<String>,
    pub name: Option<String>,
}

impl ApiSettings {
    /// An API's own name is always one of its scopes.
    pub fn all_scopes(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(self.scopes.iter().filter(|scope| **scope != self.name))
    }

    pub fn audience(&self) -> &str {
        self.audience.as_deref().unwrap_or(&self.name)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RealmKey {
    pub kid: String,
    /// The public key as it is published, with its `use`.
    #[serde(with = "as_json")]
    pub jwk: Fields,
    pub private_key: Option<Secret>,
    pub imported: bool,
    pub added_at: Time,
    pub activated_at: Option<Time>,
    /// When another key took its place.
    pub retired_at: Option<Time>,
}

impl RealmKey {
    /// Its use, type and curve. One key of each slot is in use at a time.
    pub fn slot(&self) -> [Option<&str>; 3] {
        ["use", "kty", "crv"].map(|member| self.jwk.get(member)?.as_str())
    }

    pub fn is_in_use(&self) -> bool {
        self.activated_at.is_some() && self.retired_at.is_none()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Realm {
    pub settings: RealmSettings,
    pub claims: BTreeMap<String, ClaimSettings>,
    pub scopes: BTreeMap<String, ScopeSettings>,
    pub apis: BTreeMap<String, ApiSettings>,
    pub api_secrets: BTreeMap<String, SharedSecret>,
    pub groups: BTreeMap<String, GroupSettings>,
    /// By code.
    pub organizations: BTreeMap<String, OrganizationSettings>,
    pub providers: BTreeMap<String, ProviderSettings>,
    /// The eID services' are among them.
    pub provider_secrets: BTreeMap<String, Secret>,
    /// Oldest first.
    pub keys: Vec<RealmKey>,
    pub initial_access_token: Option<Secret>,
}

impl Realm {
    pub fn api_with_scope(&self, scope: &str) -> Option<&ApiSettings> {
        self.apis.values().find(|api| api.all_scopes().any(|own| own == scope))
    }

    fn activate(&mut self, kid: &str, time: Time) {
        let Some(chosen) = self.keys.iter().find(|key| key.kid == kid).cloned() else { return };
        for key in self.keys.iter_mut().filter(|key| key.slot() == chosen.slot()) {
            if key.kid == kid {
                (key.activated_at, key.retired_at) = (Some(time), None);
            } else if key.is_in_use() {
                key.retired_at = Some(time);
            }
        }
    }

    /// Adds a definition or changes it; without a change, removes it.
    fn redefine(&mut self, kind: DefinitionKind, name: &str, change: Option<&Change>) -> serde_json::Result<()> {
        fn within<T: Default + Serialize + DeserializeOwned>(
            definitions: &mut BTreeMap<String, T>,
            name: &str,
            change: Option<&Change>,
        ) -> serde_json::Result<()> {
            let old = definitions.remove(name).unwrap_or_default();
            definitions.extend(change.map(|change| change.applied_to(&old)).transpose()?.map(|new| (name.into(), new)));
            Ok(())
        }
        match kind {
            DefinitionKind::Claim => within(&mut self.claims, name, change),
            DefinitionKind::Scope => within(&mut self.scopes, name, change),
            DefinitionKind::Api => within(&mut self.apis, name, change),
            DefinitionKind::Group => within(&mut self.groups, name, change),
            DefinitionKind::Organization => within(&mut self.organizations, name, change),
            DefinitionKind::Provider => within(&mut self.providers, name, change),
        }
    }
}

impl Entity for Realm {
    type Id = RealmName;
    type Event = RealmEvent;

    fn start(event: &RealmEvent, _: &Recorded) -> Option<Self> {
        let RealmEvent::RealmCreated { settings } = event else { return None };
        Some(Self { settings: from_fields(settings).ok()?, ..Self::default() })
    }

    fn apply(&mut self, event: &RealmEvent, recorded: &Recorded) -> Result<(), Error> {
        match event {
            RealmEvent::RealmCreated { settings } => self.settings = from_fields(settings)?,
            RealmEvent::RealmChanged { change, .. } => self.settings = change.applied_to(&self.settings)?,
            RealmEvent::DefinitionAdded { kind, name, settings } => {
                self.redefine(*kind, name, Some(&Change::between(&Fields::new(), settings)))?;
            }
            RealmEvent::DefinitionChanged { kind, name, change, .. } => self.redefine(*kind, name, Some(change))?,
            RealmEvent::DefinitionRemoved { kind, name } => {
                self.redefine(*kind, name, None)?;
                self.api_secrets.retain(|api, _| self.apis.contains_key(api));
                self.provider_secrets
                    .retain(|name, _| self.providers.contains_key(name) || self.settings.eid.needs_secret(name));
            }
            RealmEvent::ApiSecretSet { name, secret_id, secret } => {
                self.api_secrets.insert(name.clone(), SharedSecret::new(*secret_id, secret, recorded.time));
            }
            RealmEvent::ApiSecretWithdrawn { name, .. } => drop(self.api_secrets.remove(name)),
            RealmEvent::ProviderSecretSet { name, secret } => {
                self.provider_secrets.remove(name);
                self.provider_secrets.extend(secret.clone().map(|secret| (name.clone(), secret)));
            }
            RealmEvent::KeyAdded { kid, jwk, imported, private_key } => self.keys.push(RealmKey {
                kid: kid.clone(),
                jwk: jwk.clone(),
                private_key: private_key.clone(),
                imported: *imported,
                added_at: recorded.time,
                activated_at: None,
                retired_at: None,
            }),
            RealmEvent::KeyActivated { kid } => self.activate(kid, recorded.time),
            RealmEvent::KeyWithdrawn { kid, .. } => self.keys.retain(|key| key.kid != *kid),
            RealmEvent::InitialAccessTokenSet { token } => self.initial_access_token = token.clone(),
        }
        Ok(())
    }

    fn describe(&self, envelope: &mut Envelope) {
        envelope.realm = Some(self.settings.name.clone());
    }

    fn owner(&self) -> Owner<'_> {
        Owner::Realm(&self.settings.name)
    }

    fn weight_bytes(&self) -> usize {
        1024 + 4096 * self.keys.len() + 256 * (self.claims.len() + self.scopes.len() + self.apis.len())
    }
}
