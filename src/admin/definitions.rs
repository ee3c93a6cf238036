//! Adds, changes and removes what a realm defines: claims, scopes, APIs, groups, organizations and providers.

use std::collections::BTreeMap;

use annalist_events::{Envelope, Secret, Time, change::Fields};
use annalist_projections::{
    provider::ProviderSettings,
    realm::{ApiSettings, ClaimSettings, GroupSettings, OrganizationSettings, Realm, ScopeSettings},
};
use serde_json::Value;

use super::{
    Problem, assignments, realms,
    settings::{self, Settings},
};
use crate::{
    app::{App, Site},
    domain::{Mistake, Refusal, client::check_secret, realm},
    signin::upstream,
};

pub trait Definition: Settings + 'static {
    /// The name of its list, in a realm file and in a path.
    const TABLE: &'static str;
    const KEY: &'static str;
    const SECRET: Option<&'static str> = None;
    /// Whether it can decide who signs in as whom.
    const AUTHENTICATES: bool = false;

    fn all(realm: &Realm) -> &BTreeMap<String, Self>;

    fn all_mut(realm: &mut Realm) -> &mut BTreeMap<String, Self>;

    /// `realm` is as it will be, with this definition in it.
    fn check(&self, realm: &Realm) -> Result<(), Mistake>;

    fn has_secret(_: &Realm, _key: &str) -> bool {
        false
    }

    fn set_secret(_: &mut Realm, _key: &str, _: Option<Secret>, _: Time) {}
}

macro_rules! definition {
    ($Type:ty, $table:ident by $key:ident, $check:expr $(, { $($more:item)* })?) => {
        impl Definition for $Type {
            const TABLE: &'static str = stringify!($table);
            const KEY: &'static str = stringify!($key);

            fn all(realm: &Realm) -> &BTreeMap<String, Self> {
                &realm.$table
            }

            fn all_mut(realm: &mut Realm) -> &mut BTreeMap<String, Self> {
                &mut realm.$table
            }

            fn check(&self, realm: &Realm) -> Result<(), Mistake> {
                let rule: fn(&Realm, &Self) -> Result<(), Mistake> = $check;
                rule(realm, self)
            }

            $($($more)*)?
        }
    };
}

definition!(ClaimSettings, claims by name, |_, claim| realm::check_claim(claim));
definition!(GroupSettings, groups by name, |_, group| realm::check_group(group));
definition!(OrganizationSettings, organizations by code, realm::check_organization);
definition!(ScopeSettings, scopes by name, |it, scope| realm::check_scope(it, realm::dialect_of(&it.settings)?, scope));
definition!(ApiSettings, apis by name, |it, api| realm::check_api(it, realm::dialect_of(&it.settings)?, api), {
    const SECRET: Option<&'static str> = Some("secret");

    fn has_secret(realm: &Realm, key: &str) -> bool {
        realm.api_secrets.contains_key(key)
    }

    fn set_secret(wanted: &mut Realm, key: &str, secret: Option<Secret>, now: Time) {
        realm::set_api_secret(wanted, key, secret, now);
    }
});
definition!(ProviderSettings, providers by name, |_, provider| upstream::check(provider), {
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

/// As in a realm file. Of a secret it only says that there is one.
pub fn view<D: Definition>(realm: &Realm, key: &str) -> Result<Fields, Problem> {
    let missing = || Problem::not_found(format_args!("such {} among the realm's {}", D::KEY, D::TABLE));
    let mut object = settings::object_of(D::all(realm).get(key).ok_or_else(missing)?);
    if D::SECRET.is_some() {
        object.insert("has_secret".into(), D::has_secret(realm, key).into());
    }
    Ok(object)
}

/// Adds a definition, or with `existing` changes one by a JSON merge patch. Gives its key.
pub async fn save<D: Definition>(
    app: &App,
    site: &Site,
    envelope: &Envelope,
    existing: Option<&str>,
    mut patch: Fields,
) -> Result<String, Problem> {
    let mut secret = None;
    if let Some(field) = D::SECRET {
        secret = settings::take_secret(&mut patch, field)?;
        secret.iter().flatten().try_for_each(|secret| check_secret(field, secret))?;
    }
    if let Some(key) = existing {
        settings::drop_read_only::<D>(&mut patch, &view::<D>(&site.realm, key)?.into(), &[])?;
    }
    assignments::resolve(app, &site.name, &mut patch).await?;
    let key = existing.or(patch.get(D::KEY).and_then(Value::as_str)).unwrap_or_default().to_owned();
    Mistake::unless(
        patch.get(D::KEY).is_none_or(|named| named == &key) || existing.is_none(),
        D::KEY,
        "cannot be changed",
    )?;
    let (is_new, saved) = (existing.is_none(), key.clone());
    let edit = move |realm: &mut Realm, now| {
        let definition: D = match (D::all(realm).get(&key), is_new) {
            (Some(_), true) => return Err(Refusal::Conflict("it is defined already")),
            (None, false) => return Err(Refusal::NotFound),
            (current, _) => settings::patched(current, &patch, D::SECRET.as_slice())?,
        };
        D::all_mut(realm).insert(key.clone(), definition);
        if let Some(secret) = &secret {
            D::set_secret(realm, &key, secret.clone(), now);
        }
        Ok(D::all(realm).get(&key).map_or(Ok(()), |definition| definition.check(realm))?)
    };
    realms::edit(app, &site.name, envelope, edit).await.map(|()| saved)
}

pub async fn remove<D: Definition>(app: &App, site: &Site, envelope: &Envelope, key: String) -> Result<(), Problem> {
    let edit = move |realm: &mut Realm, _| D::all_mut(realm).remove(&key).map(drop).ok_or(Refusal::NotFound);
    realms::edit(app, &site.name, envelope, edit).await
}
