//! Adds, changes and removes what a realm defines: claims, scopes, APIs, groups, roles and the rest.

use std::collections::BTreeMap;

use annalist_events::{Envelope, Secret, Time, change::Fields, realm::DefinitionKind};
use annalist_projections::{
    detect::RuleSettings,
    directory::{DirectorySettings, source_of},
    policy::PolicySettings,
    provider::ProviderSettings,
    realm::{ApiSettings, ClaimSettings, GroupSettings, OrganizationSettings, Realm, RoleSettings, ScopeSettings},
};
use serde_json::Value;

use crate::{
    authn::upstream,
    directory::{Problem, apis, realms, references},
    domain::{
        Refusal, ValidationError, assignment,
        client::check_secret,
        detection, directory, group, policy, realm, revision, role,
        settings::{self, Settings},
    },
    runtime::{LiveRealm, Store},
};

pub trait Definition: Settings + 'static {
    /// The name of its list, in a realm file and in a path.
    const TABLE: &'static str;
    const KIND: DefinitionKind;
    const KEY: &'static str;
    const SECRET: Option<&'static str> = None;
    /// Whether it can decide who signs in as whom.
    const AUTHENTICATES: bool = false;

    fn all(realm: &Realm) -> &BTreeMap<String, Self>;

    fn all_mut(realm: &mut Realm) -> &mut BTreeMap<String, Self>;

    /// `realm` is as it will be, with this definition in it.
    fn check(&self, realm: &Realm) -> Result<(), ValidationError>;

    fn has_secret(_: &Realm, _key: &str) -> bool {
        false
    }

    fn set_secret(_: &mut Realm, _key: &str, _: Option<Secret>, _: Time) {}

    /// Whether the change would send its secret, which nobody can read back, to another place.
    fn moves_secret(&self, _before: &Self) -> bool {
        false
    }

    /// What a patch calls it, if it does.
    fn key_in(patch: &Fields, _before: Option<&Self>) -> Option<String> {
        patch.get(Self::KEY)?.as_str().map(str::to_owned)
    }

    /// Works out what follows from a change.
    fn settle(&mut self, _before: Option<&Self>) {}

    /// As in a realm file.
    fn document(&self, _: &Realm) -> Fields {
        settings::object_of(self)
    }

    /// Whether it is there only by having been named, so that it can still be defined.
    fn is_implied(_: &Realm, _key: &str) -> bool {
        false
    }

    fn rename(_: &mut Realm, _before: &str, _after: &str) -> Result<(), Refusal> {
        Err(ValidationError::new(Self::KEY, "cannot be changed").into())
    }
}

macro_rules! definition {
    ($Type:ty, $kind:ident, $table:ident by $key:ident, $check:expr $(, { $($more:item)* })?) => {
        impl Definition for $Type {
            const TABLE: &'static str = stringify!($table);
            const KIND: DefinitionKind = DefinitionKind::$kind;
            const KEY: &'static str = stringify!($key);

            fn all(realm: &Realm) -> &BTreeMap<String, Self> {
                &realm.$table
            }

            fn all_mut(realm: &mut Realm) -> &mut BTreeMap<String, Self> {
                &mut realm.$table
            }

            fn check(&self, realm: &Realm) -> Result<(), ValidationError> {
                let rule: fn(&Realm, &Self) -> Result<(), ValidationError> = $check;
                rule(realm, self)
            }

            $($($more)*)?
        }
    };
}

definition!(ClaimSettings, Claim, claims by name, |_, claim| realm::check_claim(claim));
definition!(GroupSettings, Group, groups by name, group::check, {
    fn document(&self, realm: &Realm) -> Fields {
        let mut document = settings::object_of(self);
        references::show_groups(realm, &mut document);
        document.insert("id".into(), realm.group_ids.id_for(&self.name).into());
        document
    }

    fn is_implied(realm: &Realm, key: &str) -> bool {
        realm.group_ids.get(&realm.group_ids.id_for(key)).is_some_and(|group| group.is_implied)
    }

    fn rename(wanted: &mut Realm, before: &str, after: &str) -> Result<(), Refusal> {
        group::rename(wanted, before, after)
    }
});
definition!(OrganizationSettings, Organization, organizations by code, realm::check_organization);
definition!(RoleSettings, Role, roles by name, role::check, {
    fn key_in(patch: &Fields, before: Option<&Self>) -> Option<String> {
        let named: Fields = patch.clone().into_iter().filter(|(field, _)| ["name", "client"].contains(&field.as_str())).collect();
        settings::patched(before, &named, &[]).ok().map(|role: Self| role.key())
    }

    fn document(&self, _: &Realm) -> Fields {
        let mut document = settings::object_of(self);
        document.insert("id".into(), self.key().into());
        document
    }
});
definition!(RuleSettings, Rule, rules by name, detection::check_rule);
definition!(PolicySettings, Policy, policies by name, |it, own| policy::check(it.policies.len(), own), {
    const AUTHENTICATES: bool = true;
});
definition!(ScopeSettings, Scope, scopes by name, |it, scope| realm::check_scope(it, realm::dialect_of(&it.settings)?, scope));
definition!(ApiSettings, Api, apis by name, |it, api| realm::check_api(it, realm::dialect_of(&it.settings)?, api), {
    const SECRET: Option<&'static str> = Some("secret");

    fn has_secret(realm: &Realm, key: &str) -> bool {
        realm.api_secrets.contains_key(key)
    }

    fn set_secret(wanted: &mut Realm, key: &str, secret: Option<Secret>, now: Time) {
        realm::set_api_secret(wanted, key, secret, now);
    }

    fn settle(&mut self, before: Option<&Self>) {
        assignment::settle(self, before);
    }

    fn document(&self, realm: &Realm) -> Fields {
        apis::document(realm, self)
    }
});
definition!(ProviderSettings, Provider, providers by name, |_, provider| upstream::check(provider), {
    const SECRET: Option<&'static str> = Some("client_secret");
    const AUTHENTICATES: bool = true;

    fn has_secret(realm: &Realm, key: &str) -> bool {
        realm.provider_secrets.contains_key(key)
    }

    fn set_secret(wanted: &mut Realm, key: &str, secret: Option<Secret>, _: Time) {
        wanted.provider_secrets.remove(key);
        wanted.provider_secrets.extend(secret.map(|secret| (key.to_owned(), secret)));
    }
});

definition!(DirectorySettings, Directory, directories by name, directory::check, {
    const SECRET: Option<&'static str> = Some("bind_password");
    const AUTHENTICATES: bool = true;

    fn moves_secret(&self, before: &Self) -> bool {
        self.url != before.url
    }

    fn has_secret(realm: &Realm, key: &str) -> bool {
        ProviderSettings::has_secret(realm, &source_of(key))
    }

    fn set_secret(wanted: &mut Realm, key: &str, secret: Option<Secret>, now: Time) {
        ProviderSettings::set_secret(wanted, &source_of(key), secret, now);
    }
});

/// With its revision. Of a secret it only says that there is one.
pub fn view<D: Definition>(realm: &Realm, key: &str) -> Result<Fields, Problem> {
    let missing = || Problem::not_found(format_args!("such {} among the realm's {}", D::KEY, D::TABLE));
    let mut object = D::all(realm).get(key).ok_or_else(missing)?.document(realm);
    if D::SECRET.is_some() {
        object.insert("has_secret".into(), D::has_secret(realm, key).into());
    }
    object.insert(revision::FIELD.into(), revision::of_definition(realm, D::KIND, key).into());
    Ok(object)
}

/// Adds a definition, or with `existing` changes one by a JSON merge patch. Gives its key.
pub async fn save<D: Definition>(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    existing: Option<&str>,
    mut patch: Fields,
) -> Result<String, Problem> {
    let (mut secret, expected) = (None, settings::take_revision(&mut patch)?.filter(|_| existing.is_some()));
    if let Some(field) = D::SECRET {
        secret = settings::take_secret(&mut patch, field)?;
        secret.iter().flatten().try_for_each(|secret| check_secret(field, secret))?;
    }
    if let Some(key) = existing {
        let shown = view::<D>(&realm.state, key)?.into();
        revision::check(expected, revision::of_definition(&realm.state, D::KIND, key))?;
        settings::drop_read_only::<D>(&mut patch, &shown, &[])?;
    }
    references::identify_users(store, realm, &mut patch).await??;
    let before = existing.and_then(|key| D::all(&realm.state).get(key));
    let key = D::key_in(&patch, before).unwrap_or_else(|| existing.unwrap_or_default().to_owned());

    let edit = |realm: &mut Realm, now| {
        if let Some(before) = existing {
            revision::check(expected, revision::of_definition(realm, D::KIND, before))?;
            if before != key {
                D::rename(realm, before, &key)?;
            }
        }
        let mut patch = patch.clone();
        references::identify_groups(realm, &mut patch)?;
        let current = match (D::all(realm).get(&key), existing) {
            (Some(_), None) if !D::is_implied(realm, &key) => return Err(Refusal::Conflict("it is defined already")),
            (None, Some(_)) => return Err(Refusal::NotFound),
            (current, _) => current,
        };
        ValidationError::unless(patch.get(D::KEY) != Some(&Value::Null), D::KEY, "must not be empty")?;
        let mut definition: D = settings::patched(current, &patch, D::SECRET.as_slice())?;
        definition.settle(current);
        let lacks_secret = secret.is_none() && current.is_some_and(|before| definition.moves_secret(before));
        ValidationError::unless(!lacks_secret, D::SECRET.unwrap_or_default(), "must be given again with a new url")?;
        D::all_mut(realm).insert(key.clone(), definition);
        if let Some(secret) = &secret {
            D::set_secret(realm, &key, secret.clone(), now);
        }
        Ok(D::all(realm).get(&key).map_or(Ok(()), |definition| definition.check(realm))?)
    };
    realms::edit(store, &realm.name, envelope, edit).await?;
    Ok(key)
}

pub async fn remove<D: Definition>(
    store: &Store,
    realm: &LiveRealm,
    envelope: &Envelope,
    key: &str,
    expected: Option<u64>,
) -> Result<(), Problem> {
    let edit = |realm: &mut Realm, _| {
        D::all_mut(realm).get(key).ok_or(Refusal::NotFound)?;
        revision::check(expected, revision::of_definition(realm, D::KIND, key))?;
        D::all_mut(realm).remove(key);
        Ok(())
    };
    realms::edit(store, &realm.name, envelope, edit).await
}
