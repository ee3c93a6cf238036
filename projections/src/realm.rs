//! A realm: one tenant, with its settings, the claims, scopes and APIs that it defines, and its keys.

mod apis;

use std::collections::BTreeMap;

use annalist_events::{
    Envelope, Error, RealmName, Recorded, Secret, Time,
    change::{Change, Fields, fields_of},
    key_id::Owner,
    realm::{DefinitionKind, RealmEvent},
};
use serde::{Deserialize, Serialize};

use self::apis::Apis;
pub use crate::realm_settings::{
    ApiSettings, Assignment, ClaimSettings, GroupSettings, OrganizationSettings, RealmSettings, Registration,
    RoleSettings, ScopeSettings, in_words, schema_of_default,
};
use crate::{
    Entity,
    access_history::{RealmHistory, set_all},
    as_json,
    assignments::Assignable,
    client::SharedSecret,
    detect::RuleSettings,
    directory::{self, DirectorySettings},
    groups::Groups,
    policy::{FormerNames, PolicySettings},
    provider::ProviderSettings,
    stored::{self, Stored},
    timeline::Mark,
};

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
    pub apis: Apis,
    pub api_secrets: BTreeMap<String, SharedSecret>,
    /// By name.
    pub groups: BTreeMap<String, GroupSettings>,
    pub group_ids: Groups,
    /// False for a realm of format 1, until each group that it names has been registered.
    pub registers_groups: bool,
    /// By name, or `client/name`.
    pub roles: BTreeMap<String, RoleSettings>,
    /// By code.
    pub organizations: BTreeMap<String, OrganizationSettings>,
    pub providers: BTreeMap<String, ProviderSettings>,
    pub directories: BTreeMap<String, DirectorySettings>,
    /// The directories' and the eID services' are among them.
    pub provider_secrets: BTreeMap<String, Secret>,
    /// Its own detection rules.
    pub rules: BTreeMap<String, RuleSettings>,
    /// The position at which each was last added. Those that were removed stay.
    pub rules_added_at: BTreeMap<String, u64>,
    pub policies: BTreeMap<String, PolicySettings>,
    pub former_group_names: FormerNames,
    /// Oldest first.
    pub keys: Vec<RealmKey>,
    /// The ids of the imported keys that have been withdrawn.
    pub withdrawn_imports: Vec<String>,
    pub initial_access_token: Option<Secret>,
    /// How many events have changed its settings.
    pub edits: u64,
    /// The same for each definition's name. A count outlasts a removal or a renaming, so it never starts again.
    definition_edits: BTreeMap<(DefinitionKind, String), u64>,
    pub history: RealmHistory,
}

impl Realm {
    pub fn api_with_scope(&self, scope: &str) -> Option<&ApiSettings> {
        self.apis.with_scope(scope)
    }

    pub fn directory_of(&self, source: &str) -> Option<&DirectorySettings> {
        self.directories.get(directory::name_in(source)?)
    }

    /// Each provider and directory as accounts name it, and whether it has `allow_local_sign_in`.
    pub fn sources(&self) -> impl Iterator<Item = (String, bool)> {
        let directories =
            self.directories.iter().map(|(name, it)| (directory::source_of(name), it.allow_local_sign_in));
        self.providers.iter().map(|(name, it)| (name.clone(), it.allow_local_sign_in)).chain(directories)
    }

    /// Its settings, as events have them.
    pub fn definition(&self, kind: DefinitionKind, name: &str) -> Option<Fields> {
        match kind {
            DefinitionKind::Claim => self.claims.get(name).map(fields_of),
            DefinitionKind::Scope => self.scopes.get(name).map(fields_of),
            DefinitionKind::Api => self.apis.get(name).map(fields_of),
            DefinitionKind::Group => self.groups.get(name).map(fields_of),
            DefinitionKind::Organization => self.organizations.get(name).map(fields_of),
            DefinitionKind::Provider => self.providers.get(name).map(fields_of),
            DefinitionKind::Directory => self.directories.get(name).map(fields_of),
            DefinitionKind::Role => self.roles.get(name).map(fields_of),
            DefinitionKind::Rule => self.rules.get(name).map(fields_of),
            DefinitionKind::Policy => self.policies.get(name).map(fields_of),
        }
    }

    pub fn edits_of(&self, kind: DefinitionKind, name: &str) -> u64 {
        self.definition_edits.get(&(kind, name.to_owned())).copied().unwrap_or_default()
    }

    pub fn rename_group(&mut self, before: &str, after: &str) {
        self.group_ids.rename(&self.group_ids.id_for(before), after);
        let settings = self.groups.remove(before).unwrap_or_default();
        self.groups.insert(after.to_owned(), GroupSettings { name: after.to_owned(), ..settings });
    }

    /// Keeps the counts of edits and the history in step with an event that has been applied.
    fn note(&mut self, event: &RealmEvent, mark: Mark) {
        let edited = match event {
            RealmEvent::RealmCreated { .. }
            | RealmEvent::RealmChanged { .. }
            | RealmEvent::InitialAccessTokenSet { .. } => {
                self.edits += 1;
                None
            }
            RealmEvent::DefinitionAdded { kind, name, .. }
            | RealmEvent::DefinitionChanged { kind, name, .. }
            | RealmEvent::DefinitionRemoved { kind, name, .. } => Some((*kind, name)),
            RealmEvent::PolicyAdded { name, .. } => Some((DefinitionKind::Policy, name)),
            RealmEvent::GroupRenamed { after, .. } => Some((DefinitionKind::Group, after)),
            RealmEvent::ApiSecretSet { name, .. } | RealmEvent::ApiSecretWithdrawn { name, .. } => {
                Some((DefinitionKind::Api, name))
            }
            RealmEvent::ProviderSecretSet { name, .. } => Some((DefinitionKind::Provider, name)),
            _ => return,
        };
        if let Some((kind, name)) = edited {
            *self.definition_edits.entry((kind, name.clone())).or_default() += 1;
        }
        self.former_group_names.keep_quoted(&self.policies);
        if let Some((DefinitionKind::Group, name)) = edited {
            let is_required = self.groups.get(name).is_some_and(|group| group.require_second_factor);
            self.group_ids.require_second_factor(name, is_required, mark);
            if let Some(group) = self.groups.get(name) {
                let id = self.group_ids.id_for(name);
                self.history.group_parents.set(&id, &group.parents, mark);
                self.history.group_roles.set(&id, &group.roles, mark);
            }
        } else if let Some((DefinitionKind::Role, key)) = edited {
            let role = self.roles.get(key);
            self.history.roles.of(key).set(role.is_some(), mark);
            self.history.role_includes.set(key, role.map_or(&[], |role| &role.includes), mark);
        } else if matches!(event, RealmEvent::ApiSecretSet { .. } | RealmEvent::ApiSecretWithdrawn { .. }) {
            // A secret bears on nobody's access.
        } else if let Some((DefinitionKind::Api, name)) = edited
            && let Some(api) = self.apis.get(name).filter(|api| self.history.knows_nothing_of(api))
        {
            self.history.note_new(api, mark);
        } else {
            let mut history = std::mem::take(&mut self.history);
            history.note(self, mark);
            self.history = history;
        }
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
    fn redefine(&mut self, kind: DefinitionKind, name: &str, change: Option<&Change>) -> Result<(), Error> {
        fn within<T: Stored>(
            definitions: &mut BTreeMap<String, T>,
            name: &str,
            change: Option<&Change>,
        ) -> Result<(), Error> {
            let new = match (definitions.remove(name), change) {
                (_, None) => return Ok(()),
                (Some(old), Some(change)) => stored::changed(&old, change)?,
                (None, Some(change)) => stored::read(change.after.clone())?,
            };
            definitions.insert(name.to_owned(), new);
            Ok(())
        }
        match kind {
            DefinitionKind::Claim => within(&mut self.claims, name, change),
            DefinitionKind::Scope => within(&mut self.scopes, name, change),
            DefinitionKind::Api => within(&mut self.apis, name, change),
            DefinitionKind::Group => within(&mut self.groups, name, change),
            DefinitionKind::Organization => within(&mut self.organizations, name, change),
            DefinitionKind::Provider => within(&mut self.providers, name, change),
            DefinitionKind::Directory => within(&mut self.directories, name, change),
            DefinitionKind::Rule => within(&mut self.rules, name, change),
            DefinitionKind::Policy => within(&mut self.policies, name, change),
            DefinitionKind::Role => within(&mut self.roles, name, change),
        }
    }
}

impl RealmHistory {
    fn knows_nothing_of(&self, api: &ApiSettings) -> bool {
        !self.apis.contains_key(&api.name) && api.all_scopes().all(|scope| !self.scopes.contains_key(scope))
    }

    /// The same as `note` for an API whose name and scopes are all new, without going through the others.
    fn note_new(&mut self, api: &ApiSettings, mark: Mark) {
        self.apis.entry(api.name.clone()).or_default().set(Some(api.assignments()), mark);
        for scope in api.all_scopes() {
            self.scopes.entry(scope.clone()).or_default().set(Some(api.restriction(scope)), mark);
        }
    }

    fn note(&mut self, realm: &Realm, mark: Mark) {
        self.requires_second_factor.set(realm.settings.require_second_factor, mark);
        self.organizations.set(realm.organizations.keys().map(String::as_str), mark);
        self.client_id_metadata_hosts.set(realm.settings.client_id_metadata_hosts.iter().map(String::as_str), mark);
        let sources: Vec<(String, bool)> = realm.sources().collect();
        self.providers.set(sources.iter().map(|(name, _)| name.as_str()), mark);
        self.local_sign_in.set(sources.iter().filter(|(_, allows)| *allows).map(|(name, _)| name.as_str()), mark);

        set_all(&mut self.apis, &realm.apis.iter().map(|(name, api)| (name, api.assignments())).collect(), mark);
        let custom = realm.scopes.iter().map(|(name, scope)| (name, scope.assignments()));
        let of_apis = realm.apis.values().flat_map(|api| api.all_scopes().map(|scope| (scope, api.restriction(scope))));
        set_all(&mut self.scopes, &custom.chain(of_apis).collect(), mark);
    }
}

impl Entity for Realm {
    type Id = RealmName;
    type Event = RealmEvent;

    fn start(event: &RealmEvent, recorded: &Recorded) -> Option<Self> {
        let mut realm = matches!(event, RealmEvent::RealmCreated { .. }).then(Self::default)?;
        realm.apply(event, recorded).ok().map(|()| realm)
    }

    fn apply(&mut self, event: &RealmEvent, recorded: &Recorded) -> Result<(), Error> {
        match event {
            RealmEvent::RealmCreated { settings, registers_groups } => {
                self.settings = stored::read(settings.clone())?;
                self.registers_groups = *registers_groups;
            }
            RealmEvent::GroupsRegistered {} => self.registers_groups = true,
            RealmEvent::GroupRenamed { before, after, .. } => {
                self.former_group_names.add(before, &self.group_ids.id_for(before));
                self.rename_group(before, after);
            }
            RealmEvent::PolicyAdded { name, settings } => {
                self.redefine(DefinitionKind::Policy, name, Some(&Change::between(&Fields::new(), settings)))?;
            }
            RealmEvent::RealmChanged { change, .. } => self.settings = stored::changed(&self.settings, change)?,
            RealmEvent::DefinitionAdded { kind, name, settings, group_id, implied } => {
                if *kind == DefinitionKind::Group {
                    self.group_ids.add(group_id.as_ref().unwrap_or(name), name, *implied);
                } else if *kind == DefinitionKind::Rule {
                    self.rules_added_at.insert(name.clone(), recorded.position);
                }
                self.redefine(*kind, name, Some(&Change::between(&Fields::new(), settings)))?;
            }
            RealmEvent::DefinitionChanged { kind, name, change, .. } => {
                if *kind == DefinitionKind::Group {
                    self.group_ids.define(name);
                }
                self.redefine(*kind, name, Some(change))?;
            }
            RealmEvent::DefinitionRemoved { kind, name, group_id } => {
                match (kind, group_id) {
                    (DefinitionKind::Group, Some(_)) => self.group_ids.delete(name, Mark::of(recorded)),
                    (DefinitionKind::Group, None) => self.group_ids.forget(name),
                    // In format 1, its members stayed.
                    (DefinitionKind::Organization, _) if self.registers_groups => {
                        self.history.organization_removals.entry(name.clone()).or_default().push(recorded.position);
                    }
                    _ => {}
                }
                self.redefine(*kind, name, None)?;
                self.api_secrets.retain(|api, _| self.apis.contains_key(api));
                let sources: Vec<String> = self.sources().map(|(name, _)| name).collect();
                self.provider_secrets.retain(|name, _| sources.contains(name) || self.settings.eid.needs_secret(name));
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
            RealmEvent::KeyWithdrawn { kid, .. } => {
                let withdrawn = self.keys.extract_if(.., |key| key.kid == *kid);
                self.withdrawn_imports.extend(withdrawn.filter(|key| key.imported).map(|key| key.kid));
            }
            RealmEvent::InitialAccessTokenSet { token } => self.initial_access_token = token.clone(),
        }
        self.note(event, Mark::of(recorded));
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
