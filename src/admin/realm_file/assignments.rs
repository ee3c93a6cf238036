//! Gives an id to each user that a file assigns, those that it is about to create included.

use std::collections::HashSet;

use annalist_events::UserId;
use annalist_projections::user::User;
use uuid::Uuid;

use super::{
    ledger::Ledger,
    parse::{API, CLIENT, RealmFile, USER},
};
use crate::admin::{Problem, assignments};

/// It stands in for a user who has gone, so that a list of one does not become empty and admit everyone.
const NOBODY: UserId = UserId(Uuid::nil());

pub(super) async fn resolve(ledger: &mut Ledger<'_>, file: &mut RealmFile) -> Result<(), Problem> {
    let (app, realm) = (ledger.app, ledger.report.realm.clone());
    let key_of = |typed: &str| app.log.name_hash(&User::spelling(&realm, typed));
    let in_file: HashSet<String> = file.of(USER).map(|entry| key_of(&entry.name)).collect();
    for entry in file.entries.iter_mut().filter(|entry| [CLIENT, API].contains(&entry.kind)) {
        let mut object = entry.object.clone();
        for named in assignments::named_in(&mut object).map_err(|mistake| entry.locate(mistake))? {
            let key = key_of(named);
            let id = match (ledger.id_of(USER, &key), assignments::find(app, &realm, named).await?) {
                (Some(applied), _) => UserId(applied),
                (None, Some(live)) => live,
                (None, None) if in_file.contains(&key) => ledger.new_user_id(&key),
                // A restart must not fail because an assigned user was removed meanwhile.
                (None, None) if ledger.id_of(entry.kind, &entry.name).is_some() => {
                    ledger.drift(entry.kind, &entry.name, "assigns a user that the realm does not have");
                    NOBODY
                }
                (None, None) => return Err(entry.locate(assignments::unknown(named))),
            };
            *named = id.to_string();
        }
        entry.object = object;
    }
    Ok(())
}
