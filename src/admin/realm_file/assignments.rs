//! Gives an id to each user that a file assigns, those that it is about to create included. A name goes on meaning the
//! user that it first meant.

use std::collections::HashSet;

use annalist_events::{UserId, file::Baseline};
use annalist_projections::user::User;

use super::{
    ledger::Ledger,
    parse::{API, CLIENT, Entry, RealmFile, USER},
};
use crate::{
    directory::{
        Problem,
        references::{self, NOBODY},
    },
    domain::user,
    runtime::Store,
};

/// Whom the name meant when the table was last applied. Format 1 kept only the ids, so there it is told by their names.
async fn first_meant(store: &Store, baseline: Option<&Baseline>, key: &str) -> Result<Option<UserId>, Problem> {
    let Some(baseline) = baseline else { return Ok(None) };
    if !baseline.assignees.is_empty() {
        return Ok(baseline.assignees.get(key).copied());
    }
    let mut fields = baseline.fields.clone();
    let ids: Vec<UserId> = references::users_in(&mut fields)?.into_iter().filter_map(|id| id.parse().ok()).collect();
    let is_called_so = |user: &User| store.log.name_hash(&User::spelling(&user.realm, &user.profile.username)) == key;
    Ok(store.states.get_all::<User>(&ids).await?.into_iter().flatten().find(|it| is_called_so(it)).map(|it| it.id))
}

async fn identify(
    ledger: &mut Ledger<'_>,
    entry: &Entry,
    typed: &str,
    in_file: bool,
    key: &str,
) -> Result<UserId, Problem> {
    let (runtime, last) = (ledger.runtime, ledger.last(entry.kind, &entry.name).cloned());
    let earlier = first_meant(runtime, last.as_ref().and_then(|last| last.baseline.as_ref()), key).await?;
    if let Some(id) = earlier.or(ledger.last(USER, key).map(|applied| UserId(applied.id))) {
        if user::present(runtime.states.get::<User>(&id).await?.as_ref().map(|user| &user.entity)).is_err() {
            ledger.drift(entry.kind, &entry.name, "assigns a user who was removed");
        }
        return Ok(id);
    }
    let live = match runtime.realms.named(&ledger.report.realm).await? {
        Some(realm) => references::find_user(runtime, &realm, typed).await?.map_err(|why| entry.locate(why))?,
        None => None,
    };
    // In format 1 the user may have been renamed or erased since, and a restart must not fail for that.
    let may_be_gone = last.and_then(|last| last.baseline).is_some_and(|mut baseline| {
        baseline.assignees.is_empty() && references::users_in(&mut baseline.fields).is_ok_and(|ids| !ids.is_empty())
    });
    match live {
        Some(id) => Ok(id),
        None if in_file => Ok(ledger.new_user_id(key)),
        None if may_be_gone => {
            ledger.drift(entry.kind, &entry.name, "assigns a user that the realm does not have");
            Ok(NOBODY)
        }
        None => Err(entry.locate(references::unknown_user(typed))),
    }
}

pub(super) async fn identify_users(ledger: &mut Ledger<'_>, file: &mut RealmFile) -> Result<(), Problem> {
    let (runtime, realm) = (ledger.runtime, ledger.report.realm.clone());
    let key_of = |typed: &str| runtime.log.name_hash(&User::spelling(&realm, typed));
    let in_file: HashSet<String> = file.of(USER).map(|entry| key_of(&entry.name)).collect();

    for entry in file.entries.iter_mut().filter(|entry| [CLIENT, API].contains(&entry.kind)) {
        let mut object = entry.object.clone();
        for named in references::users_in(&mut object).map_err(|invalid| entry.locate(invalid))? {
            let key = key_of(named);
            let id = identify(ledger, entry, named, in_file.contains(&key), &key).await?;
            entry.assignees.insert(key, id);
            *named = id.to_string();
        }
        entry.object = object;
    }
    Ok(())
}
