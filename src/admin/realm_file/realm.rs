//! Plans a file's `[realm]` table and all that it defines besides clients and users.

use std::collections::BTreeMap;

use annalist_events::{EventId, Secret, change::Fields};
use annalist_projections::realm::Realm;

use super::{
    ledger::{Ledger, Live, Merged},
    parse::{API, CLAIM, EID, Entry, GROUP, Kind, ORGANIZATION, PROVIDER, RealmFile, SCOPE},
};
use crate::{
    admin::{Problem, keys, settings::Settings},
    domain::{Mistake, client::check_secret, realm},
    signin::{eid, upstream},
};

fn merge<T: Settings>(
    ledger: &mut Ledger<'_>,
    entry: &Entry,
    live: Option<&T>,
    live_secret: Option<&Secret>,
) -> Result<Merged<T>, Problem> {
    entry
        .secret
        .iter()
        .try_for_each(|secret| check_secret(entry.kind.secret, secret))
        .map_err(|fault| entry.locate(fault))?;
    let last = ledger.recall(entry.kind, &entry.name);
    let has_applied_secret = live_secret == entry.secret.as_ref();
    let live = live.map(|settings| Live { settings, disabled: false, has_applied_secret });
    let merged = ledger.merge(entry, (last.as_ref().and_then(|last| last.baseline.as_ref()), &entry.secret), live)?;
    let id = last.as_ref().map_or_else(|| EventId::new(ledger.now).0, |last| last.id);
    ledger.remember(entry, (&entry.name, id), last.as_ref(), entry.secret.clone());
    Ok(merged)
}

fn define<T: Settings>(
    ledger: &mut Ledger<'_>,
    (file, kind): (&RealmFile, Kind),
    definitions: &mut BTreeMap<String, T>,
    secrets: &mut BTreeMap<String, Secret>,
) -> Result<(), Problem> {
    for entry in file.of(kind) {
        let merged = merge(ledger, entry, definitions.get(&entry.name), secrets.get(&entry.name))?;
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

fn check<T>(
    (file, kind): (&RealmFile, Kind),
    definitions: &BTreeMap<String, T>,
    rule: impl Fn(&T) -> Result<(), Mistake>,
) -> Result<(), Problem> {
    file.of(kind)
        .try_for_each(|entry| definitions.get(&entry.name).map_or(Ok(()), &rule).map_err(|fault| entry.locate(fault)))
}

/// Gives the realm as it will be.
pub(super) async fn plan(ledger: &mut Ledger<'_>, file: &RealmFile) -> Result<Realm, Problem> {
    let name = ledger.report.realm.clone();
    let state = ledger.app.states.get::<Realm>(&name).await?;
    let live = state.as_ref().map(|state| &state.entity);
    let mut wanted = live.cloned().unwrap_or_default();

    let merged = merge(ledger, &file.realm, live.map(|realm| &realm.settings), wanted.initial_access_token.as_ref())?;
    wanted.settings = merged.settings;
    wanted.initial_access_token = merged.secret.unwrap_or(wanted.initial_access_token);
    if ledger.options.keeps_url && live.is_none_or(|live| live.settings.url != wanted.settings.url) {
        return Err(Problem::new(403, super::URL_IS_GLOBAL));
    }
    if let Some(clash) = ledger.app.directory.clash(&wanted.settings).await? {
        return Err(file.realm.locate(Mistake::new("url", clash)));
    }
    define(ledger, (file, CLAIM), &mut wanted.claims, &mut BTreeMap::new())?;
    define(ledger, (file, SCOPE), &mut wanted.scopes, &mut BTreeMap::new())?;
    define(ledger, (file, GROUP), &mut wanted.groups, &mut BTreeMap::new())?;
    define(ledger, (file, ORGANIZATION), &mut wanted.organizations, &mut BTreeMap::new())?;
    define(ledger, (file, PROVIDER), &mut wanted.providers, &mut wanted.provider_secrets)?;
    let mut services = wanted.provider_secrets.keys().map(|name| (name.clone(), Fields::new())).collect();
    define::<Fields>(ledger, (file, EID), &mut services, &mut wanted.provider_secrets)?;
    let held = std::mem::take(&mut wanted.api_secrets).into_iter();
    let mut api_secrets: BTreeMap<_, _> = held.filter_map(|(api, secret)| Some((api, secret.value?))).collect();
    define(ledger, (file, API), &mut wanted.apis, &mut api_secrets)?;
    api_secrets
        .into_iter()
        .for_each(|(api, secret)| realm::set_api_secret(&mut wanted, &api, Some(secret), ledger.now));

    let dialect = realm::dialect_of(&wanted.settings)?;
    realm::check_registration(&wanted).map_err(|fault| file.realm.locate(fault))?;
    eid::check(&wanted).map_err(|fault| file.realm.locate(fault))?;
    check((file, CLAIM), &wanted.claims, realm::check_claim)?;
    check((file, SCOPE), &wanted.scopes, |scope| realm::check_scope(&wanted, dialect, scope))?;
    check((file, API), &wanted.apis, |api| realm::check_api(&wanted, dialect, api))?;
    check((file, GROUP), &wanted.groups, realm::check_group)?;
    check((file, ORGANIZATION), &wanted.organizations, |it| realm::check_organization(&wanted, it))?;
    check((file, PROVIDER), &wanted.providers, upstream::check)?;

    let mut events = realm::reconcile(live, &wanted, ledger.now);
    if live.is_none() && !ledger.options.dry_run {
        events.extend(keys::first(ledger.app).await?);
    }
    ledger.write(&name, state.as_deref(), events)?;
    Ok(wanted)
}
