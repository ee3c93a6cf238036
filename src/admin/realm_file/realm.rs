//! Plans a file's `[realm]` table and all that it defines besides clients and users.

use std::collections::BTreeMap;

use annalist_events::{EventId, Secret, change::Fields};
use annalist_projections::{
    State,
    client::Client,
    directory::{name_in, source_of},
    realm::{GroupSettings, Realm},
};

use super::{
    groups::Named,
    ledger::{Ledger, Live, Merged},
    parse::{
        API, CLAIM, CLIENT, DIRECTORY, EID, Entry, GROUP, Kind, ORGANIZATION, POLICY, PROVIDER, ROLE, RULE, RealmFile,
        SCOPE,
    },
};
use crate::{
    admin::keys,
    authn::{eid, upstream},
    directory::{Problem, ProblemKind},
    domain::{
        ValidationError, assignment, client::check_secret, detection, directory, group, policy, realm, role,
        settings::Settings,
    },
};

fn merge<T: Settings>(
    ledger: &mut Ledger<'_>,
    entry: &Entry,
    live: Option<&T>,
    live_secret: Option<&Secret>,
    settle: fn(&mut T, Option<&T>),
) -> Result<Merged<T>, Problem> {
    entry
        .secret
        .iter()
        .try_for_each(|secret| check_secret(entry.kind.secret, secret))
        .map_err(|fault| entry.locate(fault))?;
    let last = ledger.recall(entry.kind, &entry.name);
    let has_applied_secret = live_secret == entry.secret.as_ref();
    let live = live.map(|settings| Live { settings, disabled: false, has_applied_secret });
    let merged =
        ledger.merge(entry, last.as_ref().and_then(|last| last.baseline.as_ref()), &entry.secret, live, settle)?;
    let id = last.as_ref().map_or_else(|| EventId::new(ledger.now).0, |last| last.id);
    ledger.remember(entry, &entry.name, id, last.as_ref(), entry.secret.clone());
    Ok(merged)
}

fn define<T: Settings>(
    ledger: &mut Ledger<'_>,
    file: &RealmFile,
    kind: Kind,
    definitions: &mut BTreeMap<String, T>,
    secrets: &mut BTreeMap<String, Secret>,
    settle: fn(&mut T, Option<&T>),
) -> Result<(), Problem> {
    for entry in file.of(kind) {
        if kind != EID && !definitions.contains_key(&entry.name) && ledger.last(kind, &entry.name).is_some() {
            ledger.recall(kind, &entry.name);
            ledger.drift(kind, &entry.name, "was removed, and is not defined again");
            continue;
        }
        let merged = merge(ledger, entry, definitions.get(&entry.name), secrets.get(&entry.name), settle)?;
        definitions.insert(entry.name.clone(), merged.settings);
        match merged.secret {
            Some(None) => drop(secrets.remove(&entry.name)),
            Some(Some(secret)) => drop(secrets.insert(entry.name.clone(), secret)),
            None => {}
        }
    }
    for (name, _) in ledger.departed(kind) {
        if definitions.contains_key(&name) && ledger.prunes(kind, &name) {
            definitions.remove(&name);
        }
    }
    Ok(())
}

fn as_it_is<T>(_: &mut T, _: Option<&T>) {}

/// A table is about the group that its name first meant, which keeps any name that it has been given since.
fn define_groups(
    ledger: &mut Ledger<'_>,
    file: &RealmFile,
    wanted: &mut Realm,
    named: &Named,
    earlier: &Named,
) -> Result<(), Problem> {
    for entry in file.of(GROUP) {
        let id = named.get(&entry.name).unwrap_or(&entry.name);
        let name = match wanted.group_ids.get(id) {
            None => entry.name.clone(),
            Some(known) if known.deleted_at.is_none() => known.name.clone(),
            Some(_) => {
                ledger.recall(GROUP, &entry.name);
                continue;
            }
        };
        let keep_name = |group: &mut GroupSettings, live: Option<&GroupSettings>| {
            live.iter().for_each(|live| group.name.clone_from(&live.name));
        };
        let mut settings = merge(ledger, entry, wanted.groups.get(&name), None, keep_name)?.settings;
        settings.roles.retain(|key| !role::was_removed(wanted, key));
        group::check(wanted, &settings).map_err(|fault| entry.locate(fault))?;
        wanted.groups.insert(name, settings);
    }
    for (key, _) in ledger.departed(GROUP) {
        let id = earlier.get(&key).unwrap_or(&key);
        let Some(name) = wanted.group_ids.name_of(id).filter(|name| wanted.groups.contains_key(*name)) else {
            continue;
        };
        let name = name.to_owned();
        let has_another_table = file.of(GROUP).any(|entry| named.get(&entry.name) == Some(id));
        if !has_another_table && ledger.prunes(GROUP, &key) {
            // One that the file still names loses only its settings.
            match named.values().any(|still| still == id) {
                true => wanted.groups.insert(name.clone(), GroupSettings { name, ..GroupSettings::default() }),
                false => wanted.groups.remove(&name),
            };
        }
    }
    Ok(())
}

fn check<T>(
    file: &RealmFile,
    kind: Kind,
    definitions: &BTreeMap<String, T>,
    rule: impl Fn(&T) -> Result<(), ValidationError>,
) -> Result<(), Problem> {
    file.of(kind)
        .try_for_each(|entry| definitions.get(&entry.name).map_or(Ok(()), &rule).map_err(|fault| entry.locate(fault)))
}

/// A client's roles go with it. A realm from Keycloak also has roles of clients that did not come.
async fn follow_clients(
    ledger: &Ledger<'_>,
    file: &RealmFile,
    live: Option<&Realm>,
    wanted: &mut Realm,
) -> Result<(), Problem> {
    if ledger.options.is_imported {
        return Ok(());
    }
    let has_strays = wanted.settings.dialect.as_deref() == Some("keycloak");
    let is_in_file = |id: &str| file.of(CLIENT).any(|entry| entry.name == id);
    let is_pruned = |id: &str| ledger.options.prune && ledger.last(CLIENT, id).is_some() && !is_in_file(id);
    wanted.roles.retain(|_, role| !role.client.as_deref().is_some_and(is_pruned));
    for entry in file.of(ROLE).filter(|entry| live.is_none_or(|live| !live.roles.contains_key(&entry.name))) {
        if let Some(id) = wanted
            .roles
            .get(&entry.name)
            .and_then(|role| role.client.as_deref())
            .filter(|id| !has_strays && !is_in_file(id))
            && ledger.runtime.states.named::<Client>(&Client::name(&wanted.settings.name, id)).await?.is_none()
        {
            return Err(entry.locate(ValidationError::unknown(
                "client",
                "client",
                id,
                file.of(CLIENT).map(|it| it.name.as_str()),
            )));
        }
    }
    Ok(())
}

/// Makes `wanted` the realm as it will be.
pub(super) async fn plan(
    ledger: &mut Ledger<'_>,
    file: &RealmFile,
    state: Option<&State<Realm>>,
    wanted: &mut Realm,
    named: &Named,
) -> Result<(), Problem> {
    let (name, live) = (ledger.report.realm.clone(), state.map(|state| &state.entity));

    let merged =
        merge(ledger, &file.realm, live.map(|realm| &realm.settings), wanted.initial_access_token.as_ref(), as_it_is)?;
    wanted.settings = merged.settings;
    wanted.initial_access_token = merged.secret.unwrap_or(wanted.initial_access_token.take());
    if ledger.options.keeps_url && live.is_none_or(|live| live.settings.url != wanted.settings.url) {
        return Err(Problem::new(ProblemKind::Forbidden, super::URL_IS_GLOBAL));
    }
    if let Some(clash) = ledger.runtime.realms.clash(&wanted.settings).await? {
        return Err(file.realm.locate(ValidationError::new("url", clash)));
    }
    define(ledger, file, ROLE, &mut wanted.roles, &mut BTreeMap::new(), as_it_is)?;
    define(ledger, file, CLAIM, &mut wanted.claims, &mut BTreeMap::new(), as_it_is)?;
    define(ledger, file, SCOPE, &mut wanted.scopes, &mut BTreeMap::new(), as_it_is)?;
    define_groups(ledger, file, wanted, named, &ledger.group_names())?;
    define(ledger, file, ORGANIZATION, &mut wanted.organizations, &mut BTreeMap::new(), as_it_is)?;
    define(ledger, file, RULE, &mut wanted.rules, &mut BTreeMap::new(), as_it_is)?;
    define(ledger, file, POLICY, &mut wanted.policies, &mut BTreeMap::new(), as_it_is)?;
    define(ledger, file, PROVIDER, &mut wanted.providers, &mut wanted.provider_secrets, as_it_is)?;
    let held = wanted.provider_secrets.extract_if(.., |source, _| name_in(source).is_some());
    let mut passwords = held.filter_map(|(source, secret)| Some((name_in(&source)?.to_owned(), secret))).collect();
    define(ledger, file, DIRECTORY, &mut wanted.directories, &mut passwords, as_it_is)?;
    wanted.provider_secrets.extend(passwords.into_iter().map(|(name, secret)| (source_of(&name), secret)));
    let mut services = wanted.provider_secrets.keys().map(|name| (name.clone(), Fields::new())).collect();
    define::<Fields>(ledger, file, EID, &mut services, &mut wanted.provider_secrets, as_it_is)?;
    let held = std::mem::take(&mut wanted.api_secrets).into_iter();
    let mut api_secrets: BTreeMap<_, _> = held.filter_map(|(api, secret)| Some((api, secret.value?))).collect();
    define(ledger, file, API, &mut wanted.apis, &mut api_secrets, assignment::settle)?;
    api_secrets.into_iter().for_each(|(api, secret)| realm::set_api_secret(wanted, &api, Some(secret), ledger.now));

    follow_clients(ledger, file, live, wanted).await?;
    role::drop_removed(wanted);
    let dialect = realm::dialect_of(&wanted.settings)?;
    ledger.runtime.look.check_texts(&wanted.settings.theme).map_err(|fault| file.realm.locate(fault))?;
    check(file, ROLE, &wanted.roles, |it| role::check(wanted, it))?;
    realm::check_registration(wanted).map_err(|fault| file.realm.locate(fault))?;
    eid::check(wanted).map_err(|fault| file.realm.locate(fault))?;
    check(file, CLAIM, &wanted.claims, realm::check_claim)?;
    check(file, SCOPE, &wanted.scopes, |scope| realm::check_scope(wanted, dialect, scope))?;
    check(file, API, &wanted.apis, |api| realm::check_api(wanted, dialect, api))?;

    check(file, ORGANIZATION, &wanted.organizations, |it| realm::check_organization(wanted, it))?;
    check(file, PROVIDER, &wanted.providers, upstream::check)?;
    check(file, DIRECTORY, &wanted.directories, |it| directory::check(wanted, it))?;
    check(file, RULE, &wanted.rules, |rule| detection::check_rule(wanted, rule))?;
    let has_locations = ledger.runtime.search.geo().is_some();
    check(file, POLICY, &wanted.policies, |it| {
        policy::check(wanted.policies.len(), it)?;
        policy::check_sources(wanted, has_locations, it)
    })?;

    let mut events = realm::reconcile(live, wanted, ledger.now);
    if live.is_none() && !ledger.options.dry_run {
        events.extend(keys::first(ledger.runtime, &name).await?);
    }
    ledger.write(&name, state, events)?;
    Ok(())
}
