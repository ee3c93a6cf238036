//! Gives an id to each group that a file names. A name goes on meaning the group that it first meant, whatever that is
//! called now, and does not bring back one that was deleted.

use std::collections::{BTreeMap, HashSet};

use annalist_projections::realm::Realm;

use super::{
    ledger::Ledger,
    parse::{API, CLIENT, GROUP, RealmFile, USER},
};
use crate::{
    directory::{Problem, references},
    domain::group,
};

/// The id of each group, by what the file calls it.
pub(super) type Named = BTreeMap<String, String>;

/// The groups that the file named when it was last applied, by id.
fn named_before(ledger: &Ledger<'_>) -> HashSet<String> {
    let mut named = HashSet::new();
    for (noun, key, baseline) in ledger.baselines() {
        named.extend((noun == GROUP.noun).then(|| key.to_owned()));
        named.extend(references::groups_in(&mut baseline.fields.clone()).into_iter().map(|(_, id)| id.clone()));
    }
    named
}

pub(super) fn identify(ledger: &mut Ledger<'_>, wanted: &mut Realm, file: &mut RealmFile) -> Result<Named, Problem> {
    let (before, exceptions) = (named_before(ledger), ledger.group_names());
    let (mut named, defined) = (Named::new(), Vec::from_iter(file.of(GROUP).map(|entry| entry.name.clone())));
    // A group's id is usually the name that the file gave it, so only the others are remembered.
    let earlier = |wanted: &Realm, name: &str| {
        let is_own_id = before.contains(name) && !exceptions.values().any(|id| id == name);
        exceptions.get(name).cloned().or((is_own_id && wanted.group_ids.get(name).is_some()).then(|| name.to_owned()))
    };
    for name in defined {
        let id = earlier(wanted, &name).unwrap_or_else(|| wanted.group_ids.id_for(&name));
        named.insert(name, id);
    }
    for entry in file.entries.iter_mut().filter(|entry| [USER, CLIENT, API, GROUP].contains(&entry.kind)) {
        let mut object = entry.object.clone();
        for (field, name) in references::groups_in(&mut object) {
            let id = match named.get(name).cloned().or_else(|| earlier(wanted, name)) {
                Some(id) => id,
                None => group::named(wanted, field, name).map_err(|invalid| entry.locate(invalid))?,
            };
            named.insert(std::mem::replace(name, id.clone()), id);
        }
        entry.object = object;
    }
    for (name, _) in named.iter().filter(|(_, id)| wanted.group_ids.name_of(id).is_none()) {
        ledger.drift(GROUP, name, "was removed, and is not created again; take it out of the file");
    }
    // A table that has left the file is still known by its name, until it is pruned.
    let unpruned = exceptions.iter().filter(|(name, _)| ledger.last(GROUP, name).is_some() && !ledger.options.prune);
    let remembered: Named =
        unpruned.chain(&named).filter(|(name, id)| name != id).map(|(name, id)| (name.clone(), id.clone())).collect();
    ledger.remember_group_names(remembered);
    Ok(named)
}
