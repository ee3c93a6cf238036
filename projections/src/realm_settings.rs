//! What a realm file or an administrator can set for a realm, and for the things that it defines.

use std::collections::BTreeMap;

use annalist_events::RealmName;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};

use crate::{
    assignments::{Access, Assignments, assignable},
    client::GrantType,
    convention::Convention,
    mapper::Mapper,
    password_policy::PasswordPolicy,
    theme::{Terms, Theme},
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
    /// Up to 63 letters, digits, `-` and `_`. It cannot be changed.
    #[schemars(with = "String")]
    pub name: RealmName,
    /// Shown on the pages. By default, the name.
    pub display_name: Option<String>,
    /// The issuer, less any `issuer_path`. By default, `<public URL>/realms/<name>`. It may be a host of the realm's
    /// own, whose `Host` header your proxy must pass on. It may not lie within another realm's, unless under that
    /// one's `/realms/`.
    pub url: Option<String>,
    /// What the issuer adds to `url`, such as `/oauth2/default`, in place of the dialect's own. The protocol's
    /// endpoints move with it.
    pub issuer_path: Option<String>,
    /// The provider whose paths, defaults and tokens the realm stands in for. By default, `standard`.
    pub dialect: Option<String>,
    /// Where the realm departs from its dialect, like `{ claims_in_id_token = true }`.
    pub conventions: BTreeMap<Convention, bool>,
    /// Whether clients may register themselves. `token` needs the realm's `initial_access_token`.
    pub client_registration: Registration,
    /// The hosts whose URLs may serve as a `client_id`, with the client's metadata there; `*` is any. Empty means off.
    pub client_id_metadata_hosts: Vec<String>,
    /// How many self-registered clients there may be. Nodes that register at the same moment can each add one more.
    pub registration_quota: Option<u32>,
    /// The API scopes that a self-registered client may have, and gets if it names no scope.
    pub registration_scopes: Vec<String>,
    /// Which of the password, JWT bearer and exchange grants a self-registered client may have. With open registration,
    /// `client_credentials` must be listed too before such a client has it together with an API's scope.
    pub registration_grant_types: Vec<GrantType>,
    /// Whether a self-registered client may skip the consent page.
    pub registration_allows_trusted: bool,
    /// The `custom_attributes` that a self-registered client may set, as fields of its registration.
    pub registration_attributes: Vec<String>,
    /// Seconds until a self-registered client expires, if it does. It counts toward the quota until it is removed.
    pub registration_ttl: Option<u32>,
    /// How many requests one client may push in a minute. By default, any number.
    pub pushed_requests_per_minute: Option<u32>,
    /// The `aud` of an access token that is for no API. By default, the issuer.
    pub default_audience: Option<String>,
    /// A CEL expression that gives further claims for introspection.
    pub introspection_script: Option<String>,
    /// Whether people may create their own accounts.
    pub self_sign_up: bool,
    /// Everyone must prove a second factor.
    pub require_second_factor: bool,
    /// A sensitive change waits until a second person [approves](approvals.md) it.
    pub require_approval: bool,
    /// The roles that each new account is given, unless a realm file or an import of a realm makes it.
    pub default_roles: Vec<String>,
    /// The look and the words of its pages and mails.
    pub theme: Theme,
    /// What people must accept before they enter a client.
    pub terms: Terms,
    /// What the realm asks of passwords, and how it slows guessing.
    pub passwords: PasswordPolicy,
    /// Whether OpenID session management is offered. On unless it is false.
    pub session_management: Option<bool>,
    /// Days between key rotations, up to 3,650. 0 turns scheduled rotation off, as does leaving it unset in a realm that
    /// speaks SAML.
    pub key_rotation_days: Option<u32>,
    /// Days from a request for erasure until the person's data is destroyed.
    pub erasure_delay_days: u32,
    /// In seconds, up to 600.
    pub code_ttl: Option<u32>,
    /// In seconds, up to 30 days.
    pub access_token_ttl: Option<u32>,
    /// In seconds, up to 30 days.
    pub id_token_ttl: Option<u32>,
    /// In seconds, up to 3,650 days. It counts from a grant's first refresh token, or from each with the convention
    /// `refresh_renews`.
    pub refresh_token_ttl: Option<u32>,
    /// In seconds, up to 365 days. A refresh counts as activity.
    pub session_idle_ttl: Option<u32>,
    /// In seconds, up to 365 days.
    pub session_ttl: Option<u32>,
    /// How many wrong credentials of one kind an address may present in ten minutes.
    pub failures_per_address: Option<u32>,
    /// What SCIM may do.
    pub scim: crate::directory::ScimSettings,
    /// The thresholds of the detection rules.
    pub detection: crate::detect::Thresholds,
    /// Smart-ID, Mobile-ID and the ID-card.
    pub eid: crate::eid::EidSettings,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClaimSettings {
    /// As tokens and accounts have it.
    pub name: String,
    /// What the pages call it.
    pub display_name: Option<String>,
    /// People may set it themselves, so no client should trust its value.
    pub user_editable: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ScopeSettings {
    /// As a client asks for it.
    pub name: String,
    /// What the consent page calls it.
    pub display_name: Option<String>,
    /// Shown on the consent page.
    pub description: Option<String>,
    /// What a client with this scope is told.
    pub claims: Vec<String>,
    /// Further claims, each from an expression.
    pub mappers: Vec<Mapper>,
    /// What it adds to an access token's `aud`. An API's audience comes only with one of its scopes.
    pub audiences: Vec<String>,
    /// It adds to `aud` each other client whose roles the token has.
    pub audiences_from_roles: bool,
    /// Only holders of one of these roles may have it. An empty list means nobody.
    pub assigned_roles: Option<Vec<String>>,
    /// It is left out of a token's `scope` and, unless it has a `display_name`, of the consent page.
    pub hidden: bool,
}

impl ScopeSettings {
    pub fn assignments(&self) -> Assignments<'_> {
        self.assigned_roles
            .as_ref()
            .map_or(Assignments::EVERYONE, |roles| Assignments::new(Some(Access::Assigned), &[], &[], roles))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RoleSettings {
    /// It cannot be changed. Elsewhere a client's role is written `client/name`.
    pub name: String,
    /// The `client_id` of the client whose role it is. Removing that client removes the role.
    pub client: Option<String>,
    /// For administrators.
    pub description: Option<String>,
    /// Whoever holds it holds these roles too.
    pub includes: Vec<String>,
}

impl RoleSettings {
    pub fn key(&self) -> String {
        self.client.as_ref().map_or_else(|| self.name.clone(), |client| format!("{client}/{}", self.name))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ApiSettings {
    /// It is also one of its scopes.
    pub name: String,
    /// What the consent page calls it.
    pub display_name: Option<String>,
    /// What `aud` says in tokens for this API. By default, its name.
    pub audience: Option<String>,
    /// Its further scopes, up to 1,000.
    pub scopes: Vec<String>,
    /// Who may have its scopes. The first assignment makes it `assigned`, and only stating `everyone` opens it again.
    pub access: Option<Access>,
    /// The people who may have its scopes.
    pub assigned_users: Vec<String>,
    /// The groups whose members may have its scopes.
    pub assigned_groups: Vec<String>,
    /// The roles whose holders may have its scopes.
    pub assigned_roles: Vec<String>,
    /// Single scopes that only some may have, each with its `assigned_users` and `assigned_groups`.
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
    /// It can be changed, and the members and assignments stay.
    pub name: String,
    /// For administrators.
    pub description: Option<String>,
    /// What SCIM or a directory knows it by.
    pub external_id: Option<String>,
    /// Its members are members of these groups too.
    pub parents: Vec<String>,
    /// Its members hold these roles.
    pub roles: Vec<String>,
    /// Its members must prove a second factor.
    pub require_second_factor: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OrganizationSettings {
    /// What users and clients name it by.
    pub code: String,
    /// What other systems know it by.
    pub id: Option<String>,
    /// What people call it.
    pub name: Option<String>,
}

/// `library_card` and `ledger.read` as `Library card` and `Ledger read`. A URL stays as it is.
pub fn in_words(name: &str) -> String {
    if name.contains('/') {
        return name.to_owned();
    }
    let mut letters = name.chars().map(|c| if "_.:".contains(c) { ' ' } else { c });
    letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters).collect()
}

impl ClaimSettings {
    /// What the pages call it.
    pub fn label(&self) -> String {
        self.display_name.clone().unwrap_or_else(|| in_words(&self.name))
    }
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
            Assignments::new(Some(Access::Assigned), &to.assigned_users, &to.assigned_groups, &[])
        })
    }

    pub fn audience(&self) -> &str {
        self.audience.as_deref().unwrap_or(&self.name)
    }
}
