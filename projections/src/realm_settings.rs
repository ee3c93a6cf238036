//! What a realm file or an administrator can set for a realm, and for the things that it defines.

use std::collections::BTreeMap;

use annalist_events::RealmName;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use crate::{
    assignments::{Access, Assignments, assignable},
    client::GrantType,
    convention::Convention,
    password_policy::PasswordPolicy,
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
    /// Who may have its scopes. The first assignment makes it `assigned`, and only stating `everyone` opens it again.
    pub access: Option<Access>,
    pub assigned_users: Vec<String>,
    pub assigned_groups: Vec<String>,
    /// Single scopes that only these users and groups may have.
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

/// Naming a group creates it, with no settings.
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

assignable!(ApiSettings);

impl ApiSettings {
    /// An API's own name is always one of its scopes.
    pub fn all_scopes(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(self.scopes.iter().filter(|scope| **scope != self.name))
    }

    /// Who may have this scope, of those whom the API admits.
    pub fn restriction(&self, scope: &str) -> Assignments<'_> {
        self.restricted_scopes.get(scope).map_or(Assignments::EVERYONE, |to| {
            Assignments::new(Some(Access::Assigned), &to.assigned_users, &to.assigned_groups)
        })
    }

    pub fn audience(&self) -> &str {
        self.audience.as_deref().unwrap_or(&self.name)
    }
}
